"""The clocks as a blend of fits around whole days, which does not depend on where a record is cut into windows.

Each fit takes the time correlations near its day. One fit for each window would step at the joins, as they drop out.
"""

from dataclasses import dataclass

import numpy as np

from fusion.data import GroundData
from fusion.support import DAY_S, Floats, Integers, Mask, Seconds
from fusion.timing.clock_fit import contacts_near, fit_clocks
from fusion.timing.clocks import Clocks
from fusion.timing.geometry import OrbitModel
from fusion.timing.sampling import Readings


@dataclass(frozen=True)
class BlendedClocks:
    """A weighted mean of several ``fits`` of the clocks, whose methods take the arguments of :class:`Clocks`.

    ``share`` has each fit's weight at each of the ``days`` [s]: shape (fit, day). It runs straight between them.
    """

    fits: list[Clocks]
    days: Seconds
    share: Floats

    def _weighted(self, time: Seconds) -> list[tuple[Floats, Clocks]]:
        """Each fit's weight at some times [s], with that fit."""
        return [(np.interp(time, self.days, row), fit) for row, fit in zip(self.share, self.fits, strict=True)]

    def __call__(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The clocks' offsets from TCB [s], or their rates [s/s]: shape (time, k)."""
        return np.sum([weight * fit(time, spacecraft, derivative) for weight, fit in self._weighted(time)], axis=0)

    def errors(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """How independent errors of unit variance move the offsets or rates. Variances blend as the values do."""
        parts = [
            np.sqrt(weight)[..., None] * fit.errors(time, spacecraft, derivative)
            for weight, fit in self._weighted(time)
        ]
        return np.concatenate(parts, axis=2)

    def maybe_jumped(self, time: Seconds) -> Mask:
        """Where it is unknown whether a clock's jump has happened yet: shape (time, spacecraft)."""
        return np.any([(weight > 0)[:, None] & fit.maybe_jumped(time) for weight, fit in self._weighted(time)], axis=0)

    @property
    def wander(self) -> float:
        """The most by which the measured rates stray from any fit's cubics [s/s]."""
        return max(fit.wander for fit in self.fits)

    @property
    def excess_scatter(self) -> float:
        """The largest factor by which any fit has raised the time correlations' sigmas."""
        return max(fit.excess_scatter for fit in self.fits)

    @property
    def unchecked_jump(self) -> Seconds:
        """By clock, the largest jump in any fit that may as well be an error of the time correlations [s]."""
        return np.max([fit.unchecked_jump for fit in self.fits], axis=0)


def blend_clocks(ground: GroundData, time: Seconds, readings: Readings, orbits: OrbitModel) -> BlendedClocks:
    """Fit the clocks to the ranges at ``time`` [s], once for each set of time correlations that its days have."""
    days = DAY_S * np.arange(np.floor(time[0] / DAY_S), np.floor(time[-1] / DAY_S) + 2)
    contact_sets, set_of_day = np.unique([contacts_near(ground, day) for day in days], axis=0, return_inverse=True)
    fits = [fit_clocks(ground, contacts, time, readings, orbits) for contacts in contact_sets]
    share = np.zeros((len(fits), days.size))
    share[set_of_day.ravel(), np.arange(days.size)] = 1.0
    return BlendedClocks(fits, days, share)
