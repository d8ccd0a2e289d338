"""What the reference engine adds to the paper's instrument: gravitational waves, glitches and a frequency plan."""
