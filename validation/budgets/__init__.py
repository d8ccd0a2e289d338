"""The predicted error budget of the ranges and of TDI. It simulates nothing, and shares no code with the simulator."""
