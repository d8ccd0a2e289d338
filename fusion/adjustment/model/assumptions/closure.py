"""What is assumed of the orbits and the clocks: they predict the closure as well as the ground data state."""

from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.assumptions.assumption import Assumption, FalseAlarmRates
from fusion.adjustment.model.priors import UNCALIBRATED_M
from fusion.adjustment.model.unknowns import ClosureError
from fusion.data import ClosurePoints
from fusion.numerics import Key, Row
from fusion.support import C_M_PER_S


@dataclass(frozen=True)
class ClosureModelHolds(Assumption):
    """At one ``point``, the closure's model errs within its sigma, and has changed no faster than its drift.

    Its fall costs the ranges no precision, so the user is told of it here only if it has rivals.
    """

    sigma_if_unknown = UNCALIBRATED_M
    explanation = "an error of {size:.3g} m in what orbits and clocks predict for the closure near {time:.0f} s"

    point: int

    def row(self, points: ClosurePoints, before: int | None, fs: float) -> Row:
        """One step of a Gauss-Markov process from the point ``before``: ``w − ρ w_before = 0 ± σ √(1 − ρ²)``."""
        sigma = float(points.sigma[self.point]) * C_M_PER_S
        terms: dict[Key, float] = {ClosureError(self.point): 1.0}
        if before is None:
            return Row(terms, 0.0, sigma, self)
        drift = points.drift[before : self.point + 1].max() * C_M_PER_S
        elapsed = points.sample[self.point].max() - points.sample[before].max()
        change = min(drift * elapsed / fs, sigma)
        terms[ClosureError(before)] = -np.sqrt(1 - (change / sigma) ** 2)
        return Row(terms, 0.0, change, self)

    def false_alarm_rate(self, rates: FalseAlarmRates) -> float:
        return rates.of_a_moment
