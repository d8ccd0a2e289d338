"""Arrays as people hold them, turned into plain float64 in SI units with NaN for what is missing."""

from typing import Any

import numpy as np

from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, Floats, InputError


def _in_unit(quantity: Any, unit: str, name: str) -> Any:
    """The numbers of an astropy quantity. A length may stand for a time, and a bare number for cycles."""
    targets = {"s": {"s": 1.0, "m": C_M_PER_S}, "cycle": {"cycle": 1.0, "": 1.0}}.get(unit, {unit: 1.0})
    for target, divisor in targets.items():
        if quantity.unit.is_equivalent(target):
            return as_floats(quantity.value, unit, name) * quantity.unit.to(target) / divisor
    raise InputError(f"{name} is in '{quantity.unit}', which cannot be converted to '{unit}'.")


def as_floats(given: Any, unit: str, name: str) -> Floats:
    """Convert numbers of any type, masked arrays, astropy quantities, and lists of those. Float64 is not copied."""
    if isinstance(given, list | tuple) and any(np.ndim(row) or hasattr(row, "unit") for row in given[:6]):
        rows = [as_floats(row, unit, name) for row in given]
        if len({row.shape for row in rows}) > 1:
            raise InputError(f"the rows of {name} have unequal lengths: {[row.size for row in rows]}.")
        return np.array(rows)
    if hasattr(getattr(given, "unit", None), "is_equivalent"):
        return _in_unit(given if hasattr(given, "value") else given.quantity, unit, name)
    if hasattr(given, "m_as"):  # pint, whose unit numpy would strip
        raise InputError(f"{name} is a pint quantity. Pass its magnitude in '{unit}'.")
    if isinstance(given, np.ndarray) and hasattr(given, "mask"):
        bare = given.unmasked if hasattr(given, "unmasked") else given.data
        return np.where(given.mask, np.nan, as_floats(bare, unit, name))
    try:
        array = np.asarray(given)
        if array.dtype.kind == "m" and unit == "s":
            return array / np.timedelta64(1, "s")
        if array.dtype == np.float64 and array.ndim == 2 and array[:1].flags.c_contiguous:  # as after a crop
            return array
        if array.dtype.kind in "fiuO":
            return array.astype(np.float64, order="C", copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}.") from None
    raise InputError(f"{name} must hold real numbers, not {array.dtype}.")


def as_number(given: Any, unit: str, name: str) -> float:
    """Convert a single value."""
    value = as_floats(given, unit, name)
    if value.size != 1:
        raise InputError(f"{name} must be a single number, not an array of shape {value.shape}.")
    return float(value.item())


def as_rows(given: Any, unit: str, name: str, keys: tuple[str, ...] = LINKS) -> Floats:
    """Convert an array with a link axis, which may come last, or a mapping or table with an entry for each link."""
    labels = getattr(getattr(given, "dtype", None), "names", None) or (given.keys() if hasattr(given, "keys") else ())
    named = {str(label): label for label in labels}
    if named and list(named) != [str(number) for number in range(len(named))]:
        if missing := [key for key in keys if key not in named]:
            raise InputError(f"{name} has no entry '{missing[0]}'. It needs {', '.join(keys)}.")
        given = [given[named[key]] for key in keys]
    rows = as_floats(given, unit, name)
    return np.ascontiguousarray(rows.T) if rows.ndim == 2 and len(rows) != len(keys) == rows.shape[1] else rows


def convert_fields(record: Any, convert: Any, units: dict[str, str]) -> None:
    """Convert some fields of a frozen dataclass, from its ``__post_init__``."""
    for name, unit in units.items():
        object.__setattr__(record, name, convert(getattr(record, name), unit, name))


def put_in_order(record: Any, time: str, others: tuple[str, ...], axis: int) -> None:
    """Sort a frozen record by its times, dropping entries that have none or repeat one."""
    stamps = getattr(record, time)
    if not (np.all(np.diff(stamps) > 0) and np.isfinite(stamps).all()):
        ordered, index = np.unique(stamps, return_index=True)
        for name in (time, *others):
            object.__setattr__(record, name, getattr(record, name).take(index[np.isfinite(ordered)], axis))
