"""The noise-free constellation, its on-board delays, and the laboratory that calibrates them."""
