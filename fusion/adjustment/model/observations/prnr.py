"""The PRNR as an observation of a link's range and of its own offset."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.inputs import PrnrOf
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.model.observations.observation import Observation, PlacedRow
from fusion.adjustment.model.unknowns import SlowNoise
from fusion.numerics import decorrelated, plateaus
from fusion.support import C_M_PER_S

#: The PRNR gives about this many means in a batch, and more where sub-arcs or intervals part them.
_MEANS_IN_A_BATCH = 8


@dataclass(frozen=True)
class Prnr(Observation):
    """``PRNR − S − guess = c + β (t − t_a) + b(t) + slow noise`` on link ``k`` (Eq. 22).

    It enters as a few means, with the covariance that its measured spectrum gives them. Means in different batches
    are taken to be independent, but for the slow noise.
    """

    k: int

    def rows(self, layout: Layout) -> Iterator[PlacedRow]:
        link = layout.links[self.k]
        used = link.arcs.cells.weight > 0
        cells = link.arcs.cells[used]
        residual = link.arcs.residual[used] * C_M_PER_S
        subarc = link.subarc_at(cells.start)
        interval = link.interval_at(cells.centre)
        # The spectrum was measured with the short gaps closed up, so only those between its groups have a length.
        opens_group = np.diff(link.history.group[used], prepend=0) > 0
        gap = np.where(opens_group, cells.start - np.roll(cells.stop, 1), 0)
        end = np.cumsum(cells.weight + np.maximum(gap, 0))
        for low, high in plateaus(layout.batch_at(cells.start)):
            share = _MEANS_IN_A_BATCH * np.arange(high - low) // (high - low)
            opens_mean = np.diff([subarc[low:high], interval[low:high], share], prepend=-1).any(axis=0)
            first = low + np.flatnonzero(opens_mean)
            last = np.append(first[1:], high) - 1
            weight = np.add.reduceat(cells.weight[:high], first)
            mean = np.add.reduceat((cells.weight * residual)[:high], first) / weight
            centre = np.add.reduceat((cells.weight * cells.centre)[:high], first) / weight
            terms = [
                link.range_terms(int(subarc[cell]), sample)
                | link.offset_terms(int(interval[cell]), sample)
                | {SlowNoise(self.k): 1.0}
                for cell, sample in zip(first, centre.tolist(), strict=True)
            ]
            covariance = link.noise.spectrum.covariance_of_means(end[last] - weight, end[last]) * C_M_PER_S**2
            for row in decorrelated(terms, mean, covariance, PrnrOf(self.k)):
                yield PlacedRow(cells.start[first[-1]], row)
