"""The tables in which a window sums itself up for the adjustment. Samples count from the epoch.

``S`` is a link's shape: the integral of its rates, corrected with ΔM. ``J`` is the modulation jitter that this
correction has taken out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fusion.data.offsets import BLOCK_S
from fusion.support import Floats, Integers, Rates, Seconds, Variances

#: The lengths that a cell may have [s]. The shortest lies beyond the anti-aliasing filter. Each divides the next, so
#: that the cells of a growing record can be merged.
_CELL_DURATIONS_S = (4.0, 8.0, 24.0, 72.0, 360.0, BLOCK_S)
#: A record is cut into about this many cells at most. Longer records get longer cells, up to the length of a block.
_CELLS = 4096
#: The rates' bias may change at knots this far apart, which count from the epoch [s]. It lies far below the band.
KNOT_SPACING_S = 6 * 3600.0


def cell_duration(record_duration: float) -> float:
    """The cells' length for a record of this length [s]. It divides the half hours on which windows meet."""
    return next((length for length in _CELL_DURATIONS_S if length * _CELLS >= record_duration), BLOCK_S)


class Table:
    """A dataclass of arrays that share their first axis."""

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of several tables."""
        by_table = [vars(part).values() for part in parts]
        by_column = zip(*by_table, strict=True)
        return cls(*(np.concatenate(column) for column in by_column))


@dataclass(frozen=True)
class Cells(Table):
    """One link's short spans of unbroken rates, each from the sample ``start`` to before ``stop``.

    Attributes
    ----------
    weight, centre
        The total weight of a cell's PRNR samples, 1 for each usual one, and their mean place. It may be zero.
    residual, scatter
        The mean of the PRNR less ``S`` [s], and the weighted sum of squares about it [s²]. Without a PRNR, the
        provisional range stands in for it.
    first_shape, last_shape
        ``S`` at its first and last sample [s].
    jitter
        The mean of ``J`` [s].
    """

    start: Integers
    stop: Integers
    weight: Floats
    centre: Floats
    residual: Seconds
    scatter: Variances
    first_shape: Seconds
    last_shape: Seconds
    jitter: Seconds


@dataclass(frozen=True)
class AnchorResiduals(Table):
    """One link's phase anchors.

    Attributes
    ----------
    sample
        Where each anchor lies, in samples that need not be whole.
    residual
        The integration constant that it measures: its range less ``S + J``, modulo a cycle [s].
    rate
        The range rate there [s/s].
    """

    sample: Floats
    residual: Seconds
    rate: Rates


@dataclass(frozen=True)
class ClosurePoints(Table):
    """``Σ ± S`` round the triangle, less what orbits and clocks explain [s].

    Attributes
    ----------
    sample
        Where each link was read: shape (point, link).
    sigma
        The error that the orbit determination leaves in ``value`` [s].
    drift
        How fast that error may change there [s/s].
    """

    sample: Floats
    value: Seconds
    sigma: Seconds
    drift: Rates

    @classmethod
    def none(cls) -> Self:
        """A table without a point."""
        return cls(np.empty((0, 6)), np.empty(0), np.empty(0), np.empty(0))
