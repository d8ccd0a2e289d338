"""What is assumed of the phase anchors: their time tags are right, and they agree with TDIR."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.adjustment.model.assumptions.assumption import NEGLIGIBLE, Assumption, FalseAlarmRates, Fault
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.model.priors import EXACT_M, EXACT_S, UNCALIBRATED_M, UNKNOWN_TIME_TAG_S
from fusion.adjustment.model.unknowns import TdirError, TimeTagError
from fusion.data import common_variance
from fusion.numerics import Key, Row
from fusion.support import C_M_PER_S


@dataclass(frozen=True)
class TimeTagsAreRight(Assumption):
    """``τ = 0``: the anchors bear the times at which they were taken.

    A wrong tag moves each link by its own rate times ``τ``, and so by its own number of cycles.
    """

    sigma_if_unknown = UNKNOWN_TIME_TAG_S
    hides_in_cycles = True
    finding = "The phase anchors' time tags seem to be wrong. Their error was estimated, which widens sigma"
    explanation = "wrong time tags of the phase anchors"

    def row(self) -> Row:
        """``τ = 0`` [s]."""
        return Row({TimeTagError(): 1.0}, 0.0, EXACT_S, self)


@dataclass(frozen=True)
class PathsAreCalibrated(Assumption):
    """TDIR's further error on a ``link`` is only that of aliasing and interpolation: the carriers' paths are right."""

    sigma_if_unknown = UNCALIBRATED_M
    hides_in_cycles = True
    finding = (
        "TDIR and the anchors disagree, as if an optical path or a carrier's delay were miscalibrated. "
        "TDIR was trusted only to half a cycle"
    )
    explanation = "a miscalibrated optical path or delay of a carrier"

    link: int

    def row(self, layout: Layout) -> Row:
        """``further error = 0``, within the systematic error that TDIR states."""
        tdir = layout.record.tdir
        variance = common_variance(tdir)[self.link] if tdir else 0.0
        return Row({TdirError(self.link): 1.0}, 0.0, np.sqrt(variance) * C_M_PER_S + EXACT_M, self)

    @classmethod
    def faults(cls, places: Mapping[Self, float], layout: Layout, rates: FalseAlarmRates) -> Iterator[Fault]:
        """One wrong path moves TDIR on all six links. A false alarm costs little, so the rate is a high one."""
        yield Fault.at_rate(tuple(places), NEGLIGIBLE)

    def once_fallen(self, error: float, size: float, layout: Layout) -> dict[Key, float]:
        """TDIR is then trusted only to half a cycle, and can decide no SBR integer."""
        return {self: float(layout.record.period.mean()) * C_M_PER_S / 2}
