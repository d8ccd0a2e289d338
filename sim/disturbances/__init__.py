"""What a scenario adds to the paper's instrument: waves, glitches, a frequency plan, and unmodelled errors."""
