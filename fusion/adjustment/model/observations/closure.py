"""The closure around the triangle as an observation of the six ranges together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fusion.adjustment.model.assumptions.closure import ClosureModelHolds
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.model.observations.observation import Observable, PlacedRow, runs_in_the_same_subarcs
from fusion.adjustment.model.unknowns import ClosureError
from fusion.adjustment.summaries.products import WindowProducts
from fusion.data import ClosurePoints
from fusion.integrity import jitter_variance
from fusion.numerics import AROUND, Key, Row, Span
from fusion.support import C_M_PER_S
from fusion.timing import measure_closure


class Closure(Observable):
    """``−Σ ± (S + guess) + orbits and clocks = Σ ± (c + β (t − t_a)) + model's error``.

    The sum is ``R12 + R23 + R31 − R13 − R32 − R21``, in which the arms and the clocks' offsets cancel. It is observed
    at the first and the last point that lie in the same six sub-arcs. Its noise is the six links' modulation jitter.
    """

    @staticmethod
    def measure(products: WindowProducts, span: Span) -> ClosurePoints:
        ranges = products.provisional
        treated = products.treated
        points = measure_closure(ranges.shape, ranges.value, ranges.rate, products.usable, treated.grid, treated.ground)
        return points[(points.sample[:, 0] >= span[0]) & (points.sample[:, 0] < span[1])]

    def _points(self) -> ClosurePoints:
        """The points of all windows, referred to the record's shapes."""
        return ClosurePoints.join(
            [replace(each.table, value=each.table.value + each.shape_offset @ AROUND) for each in self.windows]
        )

    def rows(self, layout: Layout) -> Iterator[PlacedRow]:
        points = self._points()
        subarcs = layout.subarcs_at(points.sample, np.ones(6, bool))
        chosen = sorted({point for first, stop in runs_in_the_same_subarcs(subarcs) for point in (first, stop - 1)})
        jitter = sum(jitter_variance(link.noise.uncorrected, link.noise.knee) for link in layout.links)
        sigma = float(np.sqrt(jitter + layout.record.errors.leak.sum())) * C_M_PER_S
        before = None
        for point in chosen:
            sample = float(points.sample[point].max())
            yield PlacedRow(sample, ClosureModelHolds(point).row(points, before, layout.record.fs))
            terms: dict[Key, float] = {ClosureError(point): 1.0}
            for link, sign in zip(layout.links, AROUND, strict=True):
                own = link.range_terms(int(subarcs[point, link.k]), float(points.sample[point, link.k]))
                terms |= {unknown: sign * factor for unknown, factor in own.items()}
            value = -(points.value[point] + AROUND @ layout.guesses(subarcs[point]))
            yield PlacedRow(sample, Row(terms, value * C_M_PER_S, sigma))
            before = point
