"""Steps of the PRNR and jumps of the clocks, as the data show them."""
