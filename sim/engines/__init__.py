"""The two engines, which make the signals on the optical benches."""
