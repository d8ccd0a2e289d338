"""The figures, each drawn from stored results."""
