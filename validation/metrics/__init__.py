"""Ranges held against the truth: the sums over each window, and the metrics and curves that follow."""
