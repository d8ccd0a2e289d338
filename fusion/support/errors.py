"""The one exception that stands for bad input."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, key or value cannot be used. The message names the cause and is fit to show to a user."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Offer the choice nearest to a mistyped word, or else all choices."""
    known = list(choices)
    close = difflib.get_close_matches(word, known, n=1, cutoff=0.6)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."
