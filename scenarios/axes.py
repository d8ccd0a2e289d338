"""Values along a key: ``linspace(1 m, 5 m, 9)``, ``geomspace(50 km, 1600 km, 6)``, and a range to search."""

import re
from typing import Any

import numpy as np

from fusion.support import InputError, in_common_unit, whole_number

_SPACED = re.compile(r"\s*(?P<function>linspace|geomspace)\s*\((?P<arguments>.*)\)\s*")
#: The most values that one axis may have.
_MOST_VALUES = 10_000


def read_ends(low: str, high: str) -> tuple[float, float, str]:
    """Two values as numbers in the unit of the first, and that unit."""
    found = in_common_unit([low.strip(), high.strip()])
    if found:
        (first, last), unit = found
        if np.isfinite([first, last]).all() and first != last:
            return first, last, unit
    raise InputError(f"'{low.strip()}' and '{high.strip()}' must be two different numbers of one dimension.")


def with_unit(number: float, unit: str) -> Any:
    """A value as a scenario takes it, to six digits."""
    if unit:
        return f"{number:.6g} {unit}"
    rounded = float(f"{number:.6g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e6 else rounded


def spaced(values: Any) -> Any:
    """The list that ``linspace(...)`` or ``geomspace(...)`` stands for. Anything else is returned as it is."""
    match = _SPACED.fullmatch(values) if isinstance(values, str) else None
    if match is None:
        return values
    function = match["function"]
    arguments = match["arguments"].split(",")
    if len(arguments) != 3:
        raise InputError(f"{function} takes the first value, the last and their number, as in {function}(1 m, 5 m, 9).")
    first, last, unit = read_ends(*arguments[:2])
    try:
        count = whole_number(arguments[2].strip())
    except InputError as error:
        raise InputError(f"{values}: the number of values {error}") from None
    if not 2 <= count <= _MOST_VALUES:
        raise InputError(f"{values}: the number of values must lie between 2 and {_MOST_VALUES}.")
    if function == "geomspace" and first * last <= 0:
        raise InputError(f"{values}: both ends must have the same sign, and neither be zero.")
    spacing = np.geomspace if function == "geomspace" else np.linspace
    return [with_unit(number, unit) for number in spacing(first, last, count)]
