"""The names of the delay kernel's filters. Settings are checked against them without loading the kernel."""

import re

from fusion.support import InputError

DEFAULT_INTERPOLATION = "kaiser-32"


def read_interpolation(interpolation: str) -> tuple[str, int]:
    """The kind and the number of taps of ``kaiser-N``, a windowed sinc, or ``lagrange-N``, a polynomial of order N."""
    match = re.fullmatch(r"(kaiser|lagrange)-(\d{1,3})", interpolation)
    count = int(match[2]) + (match[1] == "lagrange") if match else 0
    if not match or count % 2 or not 2 <= count <= 128:
        raise InputError(
            f"'{interpolation}' is no interpolation. Use kaiser-N with an even number of taps, "
            "or lagrange-N with an odd order, up to 128."
        )
    return match[1], count
