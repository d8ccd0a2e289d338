"""What ties a link's unknowns together in time: the range runs on, and the offset steps only where it was seen to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.assumptions.offsets import NoStep, step_size_terms
from fusion.adjustment.model.assumptions.rates import BridgeHolds, SlopeIsUsual
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.model.observations.observation import Observation, PlacedRow
from fusion.adjustment.model.priors import EXACT_M, FREE_M, MEASURED_STEP_MARGIN
from fusion.adjustment.model.unknowns import Constant
from fusion.numerics import Row
from fusion.support import C_M_PER_S


@dataclass(frozen=True)
class Continuity(Observation):
    """Link ``k``'s range runs on through a knot, and across a gap as the bridge says. After a jump it is free."""

    k: int

    def rows(self, layout: Layout) -> Iterator[PlacedRow]:
        link = layout.links[self.k]
        for subarc, (start, arc) in enumerate(zip(link.start.tolist(), link.arc.tolist(), strict=True)):
            slope = link.slope(subarc)
            if subarc == 0 or slope != link.slope(subarc - 1):
                yield PlacedRow(start, SlopeIsUsual(self.k, slope.knot).row(link))
            if subarc > 0 and arc == link.arc[subarc - 1]:
                at_knot = link.range_terms(subarc - 1, start) | {Constant(self.k, subarc): -1.0}
                yield PlacedRow(start, Row(at_knot, 0.0, EXACT_M))
            elif np.isfinite(link.arcs.bridge_sigma[arc]):
                yield PlacedRow(start, BridgeHolds(self.k, arc).row(link))
            else:
                yield PlacedRow(start, Row({Constant(self.k, subarc): -1.0}, 0.0, FREE_M))


@dataclass(frozen=True)
class OffsetSteps(Observation):
    """The size of each step of link ``k``'s PRNR offset.

    One that was seen has loosely its measured size. One that may as well be a jump of the range is zero within that
    size. Where none was seen, the offset is assumed not to step.
    """

    k: int

    def rows(self, layout: Layout) -> Iterator[PlacedRow]:
        link = layout.links[self.k]
        for interval, possible in enumerate(link.possible_steps, 1):
            step = possible.seen
            terms = step_size_terms(link, interval)
            if step is None:
                row = NoStep(self.k, interval).row(link)
            elif step.cause == "prnr":
                row = Row(terms, step.size * C_M_PER_S, MEASURED_STEP_MARGIN * step.sigma * C_M_PER_S + EXACT_M)
            else:
                row = Row(terms, 0.0, abs(step.size) * C_M_PER_S)
            yield PlacedRow(possible.span[1], row)  # only the data after it can show a step
