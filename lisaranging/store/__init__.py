"""Output folders, stored trials, and the digests that tell one result from another."""
