"""What every observation is: an equation between measured values and the unknowns, with its noise."""

import abc
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.adjustment.model.layout import Layout
from fusion.adjustment.summaries.joining import Measured
from fusion.adjustment.summaries.products import WindowProducts
from fusion.data import Table
from fusion.numerics import Row, Span, plateaus
from fusion.support import Integers

#: Anchors and TDIR each give this many means in a sub-arc. Two fix its constant and slope, and the third tests them.
MEANS_IN_A_SUBARC = 3


class PlacedRow(NamedTuple):
    """A row of the least-squares problem, and the sample at which it belongs, which decides its batch."""

    sample: float
    row: Row


class Observation(abc.ABC):
    """One kind of measurement. It holds its data, its equation and its noise, as a factor does in a factor graph."""

    @abc.abstractmethod
    def rows(self, layout: Layout) -> Iterator[PlacedRow]:
        """Its equations with independent errors, and the priors of its own unknowns. Lengths are in metres."""


@dataclass(frozen=True)
class Observable(Observation):
    """An observation that also takes its own data from each window, so that no other step need know of it.

    ``windows`` holds the tables that :meth:`measure` has made, in the order of time. A subclass takes part once it is
    listed in ``OBSERVABLES``.
    """

    windows: Sequence[Measured]

    @staticmethod
    @abc.abstractmethod
    def measure(products: WindowProducts, span: Span) -> Table | None:
        """What one window says within the samples ``span``, which count from the epoch; None if it says nothing.

        The table should be small, and hold ranges less the window's shapes, ``products.provisional.shape``.
        """


def runs_in_the_same_subarcs(subarcs: Integers) -> list[Span]:
    """The runs of usable measurements that lie in the same sub-arcs, from the result of ``Layout.subarcs_at``."""
    number = np.cumsum(np.diff(subarcs, axis=0, prepend=-2).any(axis=1), dtype=int)
    return [(first, stop) for first, stop in plateaus(number) if subarcs[first].max() >= 0]


def split_for_means(first: int, stop: int) -> list[Integers]:
    """The measurements ``first`` to ``stop`` of one sub-arc, in the groups that each give one mean."""
    return np.array_split(np.arange(first, stop), min(MEANS_IN_A_SUBARC, stop - first))
