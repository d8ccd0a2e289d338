"""The assumptions that the data can contradict. ``assumption.py`` says what each of them declares."""
