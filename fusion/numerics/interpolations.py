"""The names of the delay kernel's filters. Settings are checked against them without loading the kernel."""

import re

from fusion.support import InputError

DEFAULT_INTERPOLATION = "kaiser-32"
_MOST_TAPS = 128


def read_interpolation(interpolation: str) -> tuple[str, int]:
    """The kind and the number of taps of ``kaiser-N``, a windowed sinc, or ``lagrange-N``, a polynomial of order N."""
    match = re.fullmatch(r"(kaiser|lagrange)-(\d{1,3})", interpolation)
    if match:
        kind = match[1]
        count = int(match[2]) + 1 if kind == "lagrange" else int(match[2])
        if count % 2 == 0 and 2 <= count <= _MOST_TAPS:
            return kind, count
    raise InputError(
        f"'{interpolation}' is no interpolation. Use kaiser-N with an even number of taps, "
        f"or lagrange-N with an odd order, up to {_MOST_TAPS}."
    )
