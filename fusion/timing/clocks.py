"""The three clocks against TCB: proper time, a cubic and jumps."""

from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import BSpline

from fusion.support import DAY_S, Floats, Integers, Mask, Seconds


@dataclass(frozen=True)
class Jump:
    """A step of one clock, at some time between two of its measurements [s]."""

    spacecraft: int
    after: float
    before: float


def _powers(time: Seconds, centre: float, derivative: int = 0) -> Floats:
    days, order = ((time - centre) / DAY_S)[..., None], np.arange(4)
    return order * days ** np.maximum(order - 1, 0) / DAY_S if derivative else days**order


def jump_design(jumps: list[Jump], time: Seconds, sign: Floats) -> Floats:
    middle = np.array([(jump.after + jump.before) / 2 for jump in jumps])
    return sign[..., [jump.spacecraft for jump in jumps]] * (time[..., None] > middle)


@dataclass(frozen=True)
class Clocks:
    """SCET less TCB as functions of TCB. Each takes times of shape (time, k) and ``k`` spacecraft.

    Attributes
    ----------
    wander
        How far the measured rates stray from the cubics [s/s].
    excess_scatter
        The time correlations' scatter over their stated sigma, if it is significantly more than one; else one.
    doubt
        By clock, the size of a jump that may as well be an error of the time correlations [s].
    """

    centre: float
    level: Seconds
    proper: BSpline
    jumps: list[Jump]
    value: Floats
    root: Floats
    wander: float = 0.0
    excess_scatter: float = 1.0
    doubt: Seconds = field(default_factory=lambda: np.zeros(3))

    def known(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The part that is not fitted: proper time, and a level that keeps the fitted numbers small."""
        proper = self.proper(time, derivative)[:, np.arange(spacecraft.size), spacecraft]
        return proper if derivative else proper + (self.level - self.proper(self.centre))[spacecraft]

    def design(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The derivatives by the parameters, the cubics' twelve first: shape (time, k, parameter)."""
        sign = np.eye(3)[spacecraft]
        cubic = sign[:, :, None] * _powers(time, self.centre, derivative)[:, :, None]
        return np.concatenate(
            [cubic.reshape(*time.shape, 12), jump_design(self.jumps, time, sign) * (not derivative)], 2
        )

    def __call__(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The offsets [s] or their rates [s/s]."""
        return self.known(time, spacecraft, derivative) + self.design(time, spacecraft, derivative) @ self.value

    def errors(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """How independent errors of unit variance move them: shape (time, k, error)."""
        return self.design(time, spacecraft, derivative) @ self.root

    def maybe_jumped(self, time: Seconds) -> Mask:
        """Where it is unknown whether a clock's jump has happened yet: shape (time, spacecraft)."""
        unclear = np.zeros((time.size, 3), dtype=bool)
        for jump in self.jumps:
            unclear[:, jump.spacecraft] |= (time > jump.after) & (time < jump.before)
        return unclear


def for_each(time: Seconds, spacecraft: Integers) -> tuple[Seconds, Integers]:
    """The arguments with which :class:`Clocks` gives several spacecraft at the same times."""
    return np.broadcast_to(time[:, None], (time.size, spacecraft.size)), spacecraft


ALL = np.arange(3)
