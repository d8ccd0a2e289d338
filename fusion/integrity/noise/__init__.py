"""Each link's noise, as it is stated and as the data show it."""
