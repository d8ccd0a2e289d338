"""The results of runs and sweeps as they are stored, judged and printed."""
