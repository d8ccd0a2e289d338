"""The least-squares problem: its unknowns, its observations and its assumptions."""
