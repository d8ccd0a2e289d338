"""The three clocks against TCB: proper time, a cubic and jumps."""

from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import BSpline

from fusion.numerics import EMITTER, RECEIVER
from fusion.support import DAY_S, Floats, Integers, Mask, Seconds

#: The indices of all three spacecraft.
ALL = np.arange(3)
#: Takes three clocks to the receiver's less the emitter's: shape (link, spacecraft).
CLOCK_DIFFERENCE = np.eye(3)[RECEIVER] - np.eye(3)[EMITTER]
#: The parameters begin with the four coefficients of each clock's cubic. The sizes of the jumps follow.
CUBIC_PARAMETERS = 12


@dataclass(frozen=True)
class Jump:
    """A step of one clock, ``after`` one of its measurements and ``before`` the next [s]."""

    spacecraft: int
    after: float
    before: float

    @property
    def middle(self) -> float:
        """The time at which the step is taken to happen [s]."""
        return (self.after + self.before) / 2


def for_each(time: Seconds, spacecraft: Integers) -> tuple[Seconds, Integers]:
    """The arguments with which :class:`Clocks` gives several spacecraft at the same times."""
    return np.broadcast_to(time[:, None], (time.size, spacecraft.size)), spacecraft


def _powers(time: Seconds, centre: float, derivative: int) -> Floats:
    """Powers 0 to 3 of the days since ``centre`` [s], or their first derivatives [1/s], along a new last axis."""
    days = ((time - centre) / DAY_S)[..., None]
    order = np.arange(4)
    if derivative:
        return order * days ** np.maximum(order - 1, 0) / DAY_S
    return days**order


def jump_design(jumps: list[Jump], time: Seconds, sign: Floats) -> Floats:
    """How each jump's size enters some values at ``time`` [s], along a new last axis.

    The last axis of ``sign`` tells how each of the three clocks enters them.
    """
    has_happened = time[..., None] > np.array([jump.middle for jump in jumps])
    return np.where(has_happened, sign[..., [jump.spacecraft for jump in jumps]], 0.0)


@dataclass(frozen=True)
class Clocks:
    """SCET less TCB as functions of TCB. Each takes times of shape (time, k) and ``k`` spacecraft.

    With ``derivative=1`` a method gives the rates [s/s] in place of the offsets [s].

    Attributes
    ----------
    centre
        The time from which the cubics count [s].
    reference
        By clock, a rough offset at ``centre``, which keeps the fitted numbers small [s].
    proper
        Each spacecraft's proper time less TCB, up to a constant [s].
    value, root
        The fitted parameters [s], and a root of their covariance.
    wander
        How far the measured rates stray from the cubics [s/s].
    excess_scatter
        The time correlations' scatter over their stated sigma, if it is significantly more than one; else one.
    unchecked_jump
        By clock, the size of a jump that may as well be an error of the time correlations [s].
    """

    centre: float
    reference: Seconds
    proper: BSpline
    jumps: list[Jump] = field(default_factory=list)
    value: Floats = field(default_factory=lambda: np.zeros(CUBIC_PARAMETERS))
    root: Floats = field(default_factory=lambda: np.zeros((CUBIC_PARAMETERS, CUBIC_PARAMETERS)))
    wander: float = 0.0
    excess_scatter: float = 1.0
    unchecked_jump: Seconds = field(default_factory=lambda: np.zeros(3))

    def known(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The part that is not fitted: the reference offset, and the proper time since ``centre``."""
        proper = self.proper(time, derivative)[:, np.arange(spacecraft.size), spacecraft]
        if derivative:
            return proper
        return proper + (self.reference - self.proper(self.centre))[spacecraft]

    def design(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The derivatives by the parameters: shape (time, k, parameter)."""
        own_clock = np.eye(3)[spacecraft]
        cubics = own_clock[:, :, None] * _powers(time, self.centre, derivative)[:, :, None]
        jumps = np.zeros((*time.shape, len(self.jumps))) if derivative else jump_design(self.jumps, time, own_clock)
        return np.concatenate([cubics.reshape(*time.shape, CUBIC_PARAMETERS), jumps], axis=2)

    def __call__(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The clocks' offsets from TCB [s]: shape (time, k)."""
        return self.known(time, spacecraft, derivative) + self.design(time, spacecraft, derivative) @ self.value

    def errors(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """How independent errors of unit variance move the offsets [s]: shape (time, k, error)."""
        return self.design(time, spacecraft, derivative) @ self.root

    def maybe_jumped(self, time: Seconds) -> Mask:
        """Where it is unknown whether a clock's jump has happened yet: shape (time, spacecraft)."""
        unclear = np.zeros((time.size, 3), dtype=bool)
        for jump in self.jumps:
            unclear[:, jump.spacecraft] |= (time > jump.after) & (time < jump.before)
        return unclear
