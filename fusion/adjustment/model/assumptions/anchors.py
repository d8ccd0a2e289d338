"""What is assumed of the phase anchors: their time tags are right, they agree with TDIR, and they follow the rates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.adjustment.model.assumptions.assumption import (
    MARGIN,
    SUSPICION,
    Assumption,
    Evidence,
    FalseAlarmRates,
    LinkAssumption,
    Remark,
    Test,
)
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.model.priors import EXACT_M, EXACT_S, UNKNOWN_TIME_TAG_S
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
    needs_integers = True
    hides_in_cycles = True
    hides_calibrations = 2

    def row(self) -> Row:
        """``τ = 0`` [s]."""
        return Row({TimeTagError(): 1.0}, 0.0, EXACT_S, self)

    def excess_with_integers(self, excess: float, evidence: Evidence) -> float:
        """With whole cycles, a wrong tag can mimic wrong calibrations. So it falls only if it is clearly likelier."""
        if excess > 0 and not 2 * (evidence.given_up - evidence.of_offsets()) > MARGIN:
            return -np.inf
        return excess

    def once_fallen(self, size: float, alone: bool, layout: Layout) -> dict[Key, float]:
        """It becomes unknown even among rivals, since whole cycles hide the size of its error."""
        return super().once_fallen(size, True, layout)

    def remark(self, size: float, time: float, alone: bool) -> Remark:
        return Remark("The phase anchors' time tags seem to be wrong. Their error was estimated, which widens sigma.")


@dataclass(frozen=True)
class PathsAreCalibrated(LinkAssumption):
    """TDIR's further error is only that of aliasing and interpolation: the carriers' paths are as calibrated."""

    needs_integers = True
    tested_once = True  # its test is the most ready to fail

    def row(self, layout: Layout) -> Row:
        """``further error = 0``, within the systematic error that TDIR states."""
        tdir = layout.record.tdir
        variance = common_variance(tdir)[self.link] if tdir else 0.0
        return Row({TdirError(self.link): 1.0}, 0.0, np.sqrt(variance) * C_M_PER_S + EXACT_M, self)

    @classmethod
    def tests(cls, places: Mapping[Self, float], layout: Layout, rates: FalseAlarmRates) -> Iterator[Test]:
        """One wrong path moves TDIR on every link, so all six are tested together, and at the rate ``SUSPICION``."""
        yield Test.at_rate(tuple(places), SUSPICION)

    def excess_with_integers(self, excess: float, evidence: Evidence) -> float:
        """Some integers lie near any measurement, so it also falls if the data are likelier without it."""
        return max(excess, 2 * (evidence.given_up - evidence.kept))

    def once_fallen(self, size: float, alone: bool, layout: Layout) -> dict[Key, float]:
        """TDIR is then trusted only to half a cycle, and can decide no SBR integer."""
        return {self: float(layout.record.period.mean()) * C_M_PER_S / 2}

    def remark(self, size: float, time: float, alone: bool) -> Remark:
        return Remark(
            "TDIR and the anchors disagree, as if an optical path or a carrier's delay were miscalibrated. "
            "TDIR was trusted only to half a cycle."
        )


@dataclass(frozen=True)
class AnchorsFollowTheRates(LinkAssumption):
    """The integrated rates count the cycles from one of the link's anchors to the next.

    Its rows are the anchors' own equations. It has no test, and falls only with an assumption about the rates.
    """

    #: Why no SBR integer is applied without it.
    no_sbr_because = "its anchors disagree with the integrated rates"

    @classmethod
    def tests(cls, places: Mapping[Self, float], layout: Layout, rates: FalseAlarmRates) -> Iterator[Test]:
        return iter(())
