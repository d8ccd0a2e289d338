"""Arrays as people hold them, turned into plain float64 in SI units with NaN for what is missing."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, Floats, InputError

#: By unit, the units that may stand for it and their divisors: a length for a time, and a bare number for cycles.
_STAND_INS = {"s": {"m": C_M_PER_S}, "cycle": {"": 1.0}}


def _in_unit(quantity: Any, unit: str, name: str) -> Any:
    """The numbers of an astropy quantity, in ``unit``."""
    targets = {unit: 1.0, **_STAND_INS.get(unit, {})}
    for target, divisor in targets.items():
        if quantity.unit.is_equivalent(target):
            return as_floats(quantity.value, unit, name) * quantity.unit.to(target) / divisor
    raise InputError(f"{name} is in '{quantity.unit}', which cannot be converted to '{unit}'.")


def _holds_rows(given: Any) -> bool:
    """Whether this is a list of arrays or quantities, to be converted one by one. Its first six entries tell."""
    return isinstance(given, list | tuple) and any(np.ndim(row) or hasattr(row, "unit") for row in given[:6])


def _plain_floats(given: Any, unit: str, name: str) -> Floats:
    """Convert numbers that have neither a unit nor a mask."""
    try:
        array = np.asarray(given)
        if array.dtype.kind == "m" and unit == "s":  # numpy's durations
            return array / np.timedelta64(1, "s")
        has_contiguous_rows = array.ndim == 2 and array[:1].flags.c_contiguous
        if array.dtype == np.float64 and has_contiguous_rows:  # as after a crop, which should make no copy
            return array
        if array.dtype.kind in "fiuO":  # floats, signed and unsigned integers, and Python objects
            return array.astype(np.float64, order="C", copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}.") from None
    raise InputError(f"{name} must hold real numbers, not {array.dtype}.")


def as_floats(given: Any, unit: str, name: str) -> Floats:
    """Convert numbers of any type, masked arrays, astropy quantities, and lists of those. Float64 is not copied.

    The result is in ``unit``, and ``name`` is what an error calls the value. Other libraries' types are told by their
    attributes, so that none of those libraries is imported.
    """
    if _holds_rows(given):
        rows = [as_floats(row, unit, name) for row in given]
        if len({row.shape for row in rows}) > 1:
            raise InputError(f"the rows of {name} have unequal lengths: {[row.size for row in rows]}.")
        return np.array(rows)
    if hasattr(getattr(given, "unit", None), "is_equivalent"):  # astropy
        quantity = given if hasattr(given, "value") else given.quantity
        return _in_unit(quantity, unit, name)
    if hasattr(given, "m_as"):  # pint, whose unit numpy would strip
        raise InputError(f"{name} is a pint quantity. Pass its magnitude in '{unit}'.")
    if isinstance(given, np.ndarray) and hasattr(given, "mask"):
        bare = given.unmasked if hasattr(given, "unmasked") else given.data  # astropy's masks, or numpy's
        return np.where(given.mask, np.nan, as_floats(bare, unit, name))
    return _plain_floats(given, unit, name)


def as_number(given: Any, unit: str, name: str) -> float:
    """Convert a single value."""
    value = as_floats(given, unit, name)
    if value.size != 1:
        raise InputError(f"{name} must be a single number, not an array of shape {value.shape}.")
    return float(value.item())


def _labels(given: Any) -> dict[str, Any]:
    """The labels of a mapping's entries or a table's columns, by their text. Labels that only count from 0 are none."""
    labels = getattr(getattr(given, "dtype", None), "names", None)
    if not labels:
        labels = given.keys() if hasattr(given, "keys") else ()
    by_text = {str(label): label for label in labels}
    only_count = list(by_text) == [str(number) for number in range(len(by_text))]
    return {} if only_count else by_text


def as_rows(given: Any, unit: str, name: str, keys: tuple[str, ...] = LINKS) -> Floats:
    """Convert an array with a link axis, which may come last, or a mapping or table with an entry for each link."""
    labels = _labels(given)
    if labels:
        missing = [key for key in keys if key not in labels]
        if missing:
            raise InputError(f"{name} has no entry '{missing[0]}'. It needs {', '.join(keys)}.")
        given = [given[labels[key]] for key in keys]
    rows = as_floats(given, unit, name)
    links_come_last = rows.ndim == 2 and rows.shape[0] != len(keys) and rows.shape[1] == len(keys)
    return np.ascontiguousarray(rows.T) if links_come_last else rows


def convert_fields(record: Any, convert: Callable[[Any, str, str], Any], units: dict[str, str]) -> None:
    """Convert some fields of a frozen dataclass, from its ``__post_init__``."""
    for name, unit in units.items():
        object.__setattr__(record, name, convert(getattr(record, name), unit, name))


def put_in_order(record: Any, time: str, others: tuple[str, ...], axis: int) -> None:
    """Sort a frozen dataclass by its field ``time``, from its ``__post_init__``.

    The fields ``others`` follow along their ``axis``. Entries that have no time, or repeat one, are dropped.
    """
    stamps = getattr(record, time)
    if np.all(np.diff(stamps) > 0) and np.isfinite(stamps).all():
        return
    ordered, places = np.unique(stamps, return_index=True)
    kept = places[np.isfinite(ordered)]
    for name in (time, *others):
        object.__setattr__(record, name, getattr(record, name).take(kept, axis))
