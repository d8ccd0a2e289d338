"""Light travel times and clocks in TCB, and their place in a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import h5py
import numpy as np

from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import InputError, Rates, Seconds, put

#: The spacing of the TCB grid [s]. A straight line between two points misses an arm by under a millimetre.
TCB_STEP_S = 30.0


def tcb_grid(fs: float, first: int, stop: int) -> Seconds:
    """The points of the TCB grid that go with the samples ``first`` to ``stop``. Adjacent spans share none."""
    first_point = math.ceil(first / fs / TCB_STEP_S)
    stop_point = math.ceil(stop / fs / TCB_STEP_S)
    return TCB_STEP_S * np.arange(first_point, stop_point, dtype=np.float64)


@dataclass(frozen=True)
class TcbSeries:
    """Series on the TCB grid. ``ROWS`` gives each one's unit and the names of its rows."""

    ROWS: ClassVar[dict[str, tuple[str, tuple[str, ...]]]] = {
        "time": ("s", ()),
        "light_travel_time": ("s", LINKS),
        "clock_offset": ("s", SPACECRAFT),
    }

    time: Seconds
    light_travel_time: Seconds
    clock_offset: Seconds

    @classmethod
    def unknown(cls, time: Seconds) -> Self:
        """Series at these times that are NaN throughout."""
        series = {}
        for name, (_, rows) in cls.ROWS.items():
            shape = (len(rows), time.size) if rows else time.shape
            series[name] = np.full(shape, np.nan)
        series["time"] = time
        return cls(**series)

    def crop(self, fs: float, first: int, stop: int) -> Self:
        """What goes with the samples ``first`` to ``stop``, counted from the epoch."""
        kept = np.isin(self.time, tcb_grid(fs, first, stop))
        return type(self)(**{name: getattr(self, name)[..., kept] for name in self.ROWS})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The series of consecutive windows, end to end."""
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in cls.ROWS})

    def store(self, file: h5py.Group) -> None:
        """Write the group ``tcb`` of an open file."""
        for name, (unit, rows) in self.ROWS.items():
            for path, values in zip(_paths(name, rows), np.atleast_2d(getattr(self, name)), strict=True):
                put(file, path, values, unit, series=True)

    @classmethod
    def load(cls, file: h5py.Group) -> Self | None:
        """Read what :meth:`store` wrote; None from a file that holds no such result."""
        if "tcb" not in file:
            return None
        stored = {}
        for name, (_, rows) in cls.ROWS.items():
            stored[name] = [file[path][()] for path in _paths(name, rows)]
        shapes = {array.shape for arrays in stored.values() for array in arrays}
        if len(shapes) > 1:
            raise InputError("the series under /tcb have unequal lengths.")
        series = {name: np.array(stored[name]) if rows else stored[name][0] for name, (_, rows) in cls.ROWS.items()}
        return cls(**series)


def _paths(name: str, rows: tuple[str, ...]) -> list[str]:
    """Where a file holds a series: one dataset for each of its rows, or a single one if it has no rows."""
    return [f"tcb/{name}/{row}" for row in rows] or [f"tcb/{name}"]


@dataclass(frozen=True)
class TcbEstimate(TcbSeries):
    """The pseudoranges, split into light travel times and clocks. Series are NaN where there is no estimate.

    Attributes
    ----------
    time
        A uniform grid of TCB since the telemetry's epoch: shape (M,) [s].
    light_travel_time, light_travel_time_sigma
        At reception: shape (6, M) [s].
    clock_offset, clock_offset_sigma
        SCET less TCB: shape (3, M) [s]. Nearly all of the error is common to the three clocks.
    clock_rate
        The smooth part of the offset's derivative: shape (3, M) [s/s].
    clock_difference_sigma
        Of each link's receiving clock less its emitting one: shape (6, M) [s]. NaN where no range ties the two.
    closure, closure_sigma
        ``R12 + R23 + R31 - R13 - R32 - R21``, less what orbits and clocks explain: shape (M,) [s].
    """

    ROWS = TcbSeries.ROWS | {
        "light_travel_time_sigma": ("s", LINKS),
        "clock_offset_sigma": ("s", SPACECRAFT),
        "clock_rate": ("s/s", SPACECRAFT),
        "clock_difference_sigma": ("s", LINKS),
        "closure": ("s", ()),
        "closure_sigma": ("s", ()),
    }

    light_travel_time_sigma: Seconds
    clock_offset_sigma: Seconds
    clock_rate: Rates
    clock_difference_sigma: Seconds
    closure: Seconds
    closure_sigma: Seconds
