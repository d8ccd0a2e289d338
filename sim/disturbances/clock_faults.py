"""What befalls the clocks beyond their polynomials and noise: jumps of time and of frequency, and thermal wander.

Both engines get these alike, since they are applied to the bench signals: a clock that is ahead by ``x`` stamps them
later by ``x``, counts frequencies lower by ``ẋ``, and takes its sidebands along.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from fusion.numerics import EMITTER, RECEIVER, SPACECRAFT
from fusion.support import Integers, Seconds
from scenarios.instrument import Wander
from scenarios.schema import Fault

#: A frequency jump is an error function of this width, which keeps it below the Nyquist frequency [s].
_RISE_S = 0.5


def _whose(fault: Fault, spacecraft: Integers) -> Any:
    return (spacecraft == SPACECRAFT.index(fault.spacecraft))[:, None]


@dataclass(frozen=True)
class ClockFaults:
    """Methods take readings of the clocks of some ``spacecraft``, by default the receivers of the six links."""

    faults: list[Fault]
    wander: Wander

    @property
    def change_rate(self) -> bool:
        """Whether any clock's frequency is changed."""
        return any(self.wander.amplitude.values()) or bool(self._of_kind("frequency_jump"))

    def __bool__(self) -> bool:
        return self.change_rate or bool(self._of_kind("clock_jump"))

    def _of_kind(self, kind: str) -> list[Fault]:
        return [fault for fault in self.faults if fault.kind == kind]

    def _steps(self, time: Seconds, spacecraft: Integers) -> Any:
        return sum(each.size * (_whose(each, spacecraft) & (time >= each.at)) for each in self._of_kind("clock_jump"))

    def _smooth(self, time: Seconds, spacecraft: Integers) -> tuple[Any, Any]:
        """How far the changes of frequency have put a clock ahead [s], and the rate of that [s/s]."""
        ahead = rate = 0.0
        if any(self.wander.amplitude.values()):
            amplitude, pace = (
                np.array([*self.wander.amplitude.values()])[spacecraft, None],
                2 * np.pi / self.wander.period,
            )
            phase = pace * time + 2 * np.pi * spacecraft[:, None] / 3
            ahead, rate = amplitude / pace * np.sin(phase), amplitude * np.cos(phase)
        for fault in self._of_kind("frequency_jump"):
            change, z = fault.rate * _whose(fault, spacecraft), (time - fault.at) / _RISE_S
            ahead = ahead + change * _RISE_S * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
            rate = rate + change * ndtr(z)
        return ahead, rate

    def ahead(self, time: Seconds, spacecraft: Integers = RECEIVER) -> Any:
        """``x``: how far all of it has put each clock ahead [s]."""
        return self._steps(time, spacecraft) + self._smooth(time, spacecraft)[0]

    def rate(self, time: Seconds, spacecraft: Integers = RECEIVER) -> Any:
        """``ẋ`` [s/s]."""
        return self._smooth(time, spacecraft)[1]

    def emission(self, time: Seconds, pseudorange: Seconds) -> Seconds:
        """What the far clocks read when the light left them [s], given the ``pseudorange`` of faultless clocks."""
        faultless = time - self._smooth(time, RECEIVER)[0] - pseudorange
        return faultless + self._smooth(faultless, EMITTER)[0]

    def range_change(self, time: Seconds, pseudorange: Seconds) -> Any:
        """What they add to the pseudoranges [s]: the receiver's ``x`` at once, the emitter's when its light arrives."""
        return self.ahead(time) - self.ahead(self.emission(time, pseudorange), EMITTER)
