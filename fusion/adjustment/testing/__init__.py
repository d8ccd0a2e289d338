"""The solve, and the tests that say which assumptions the data contradict."""
