"""Values along a key: ``linspace(1 m, 5 m, 9)``, ``geomspace(50 km, 1600 km, 6)``, and a range to search."""

import re
from typing import Any

import numpy as np

from fusion.support import InputError, in_common_unit, whole_number

_SPACED = re.compile(r"\s*(?P<function>linspace|geomspace)\s*\((?P<arguments>.*)\)\s*")
#: The most values that one axis may have.
_MOST_VALUES = 10_000
#: The relative error that a few steps of arithmetic leave in a float.
_ROUNDING = 2e-15


def read_ends(low: str, high: str) -> tuple[float, float, str]:
    """Two values as numbers in the unit of the first, and that unit."""
    found = in_common_unit([low.strip(), high.strip()])
    if found:
        (first, last), unit = found
        if np.isfinite([first, last]).all() and first != last:
            return first, last, unit
    hint = " Write decimal points, not commas." if "," in low + high else ""
    raise InputError(f"'{low.strip()}' and '{high.strip()}' must be two different numbers of one dimension.{hint}")


def _without_rounding_error(number: float, scale: float) -> float:
    """The number of fewest digits within the rounding of arithmetic on numbers of this ``scale``: 0.3 for 3 × 0.1."""
    candidates = [0.0, *(float(f"{number:.{digits}g}") for digits in range(1, 18))]
    return next(each for each in candidates if abs(each - number) <= _ROUNDING * abs(scale))


def with_unit(number: float, unit: str, scale: float | None = None) -> Any:
    """A computed value as a scenario takes it, to full precision. ``scale`` is that of the numbers it came from."""
    value = _without_rounding_error(number, scale or number)
    plain = int(value) if value.is_integer() and abs(value) < 2**53 else value
    return f"{plain} {unit}" if unit else plain


def spaced(values: Any) -> Any:
    """The list that ``linspace(...)`` or ``geomspace(...)`` stands for. Anything else is returned as it is."""
    match = _SPACED.fullmatch(values) if isinstance(values, str) else None
    if match is None:
        return values
    function = match["function"]
    arguments = match["arguments"].split(",")
    if len(arguments) != 3:
        usage = f"{function} takes the first value, the last and their number, as in {function}(1 m, 5 m, 9)."
        raise InputError(f"{usage} Write decimal points, not commas." if len(arguments) > 3 else usage)
    first, last, unit = read_ends(*arguments[:2])
    try:
        count = whole_number(arguments[2].strip())
    except InputError as error:
        raise InputError(f"{values}: the number of values {error}") from None
    if not 2 <= count <= _MOST_VALUES:
        raise InputError(f"{values}: the number of values must lie between 2 and {_MOST_VALUES}.")
    if function == "geomspace" and first * last <= 0:
        raise InputError(f"{values}: both ends must have the same sign, and neither be zero.")
    if function == "geomspace":
        return [with_unit(number, unit) for number in np.geomspace(first, last, count)]
    return [with_unit(number, unit, max(abs(first), abs(last))) for number in np.linspace(first, last, count)]
