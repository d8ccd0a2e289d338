"""A run's plotted numbers as pandas tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fusion import LINKS, InputError
from fusion.numerics import SPACECRAFT
from fusion.support import Floats

if TYPE_CHECKING:
    import pandas

#: By table: the curve that is its first column, and how the names of its other curves begin.
TABLES = {
    "asd": ("frequency", ("asd/", "model/ranging", "model/left", "model/right")),
    "residuals": ("time", ("residual/", "sigma/")),
    "prnr": ("time", ("prnr/",)),
    "tdi": ("frequency", ("x2/", "tdi/", "laser_noise/", "model/x2", "model/tdi", "model/signal")),
    "offsets": ("offsets/paper/1/chunks/time", ("offsets/default/1/", "offsets/paper/1/")),
    "tcb": ("tcb/time", ("tcb/",)),
    "noise": ("noise/frequency", ("noise/",)),
    "availability": ("availability/time", ("availability/",)),
    "as_of": ("as_of/elapsed", ("as_of/",)),
}


def _row_names(curve: str, count: int) -> tuple[str, ...]:
    """The names of a curve's ``count`` rows: the links, the spacecraft or TDI's variables; none for a single row."""
    if count == len(LINKS):
        return LINKS
    if count == 1:
        return ("",)
    return SPACECRAFT if curve.startswith("tcb/") else ("X2", "Y2", "Z2")


def curve_table(curves: Mapping[str, tuple[Floats, str]], table: str) -> "pandas.DataFrame":
    """One of ``TABLES``. A column is named ``curve.row [unit]``, and ``attrs["units"]`` has the units by column."""
    import pandas

    available = [name for name, (axis, _) in TABLES.items() if axis in curves]
    if table not in available:
        raise InputError(f"These results have no table '{table}'. Choose from: {', '.join(['metrics', *available])}.")
    axis, prefixes = TABLES[table]
    others = [name for name in curves if name.startswith(prefixes) and name != axis and not name.endswith("/time")]
    columns = {}
    units = {}
    for curve in (axis, *others):
        values, unit = curves[curve]
        rows = np.atleast_2d(values)
        stem = curve.rpartition("/")[2] if curve == axis else curve
        for row, name in zip(rows, _row_names(curve, len(rows)), strict=True):
            title = f"{stem}.{name}" if name else stem
            if unit:
                title += f" [{unit}]"
            columns[title] = row
            units[title] = unit
    found = pandas.DataFrame(columns)
    found.attrs["units"] = units
    return found
