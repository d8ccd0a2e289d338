"""The value of a key at which a share of the trials meets the expectations."""
