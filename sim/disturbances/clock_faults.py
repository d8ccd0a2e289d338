"""What befalls the clocks beyond their polynomials and noise: jumps, thermal wander and a user's effects.

Both engines get these alike, since they are applied to the bench signals: a clock that is ahead by ``x`` stamps them
later by ``x``, counts frequencies lower by ``ẋ``, and takes its sidebands along.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from fusion.numerics import EMITTER, RECEIVER, SPACECRAFT
from fusion.support import Floats, Integers, Mask, Rates, Seconds
from scenarios.instrument import Wander
from scenarios.schema import Fault, Scenario
from sim.disturbances.effects import Added

#: A frequency jump is an error function of this width, which keeps it below the Nyquist frequency [s].
_RISE_S = 0.5


def _is_struck(fault: Fault, spacecraft: Integers) -> Mask:
    """For each of ``spacecraft``, whether the fault is that of its clock; as a column."""
    return (spacecraft == SPACECRAFT.index(fault.spacecraft))[:, None]


def _smooth_ramp(z: Floats) -> Floats:
    """The integral of the normal distribution function: 0 long before ``z = 0``, and ``z`` long after."""
    return z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class ClockFaults:
    """How far the faults and the wander put the clocks ahead.

    Methods take readings of the clocks of some ``spacecraft``, by default the receivers of the six links. Where nothing
    contributes, they return a plain zero and not an array.
    """

    faults: list[Fault]
    wander: Wander
    effects: Added

    @classmethod
    def of(cls, scenario: Scenario, faults: list[Fault]) -> Self:
        """Some faults, with a scenario's wander and its effects on the clocks."""
        return cls(faults, scenario.instrument.clocks.wander, Added(scenario, "clock"))

    @property
    def change_frequency(self) -> bool:
        """Whether any clock's frequency is changed."""
        return self._wanders or bool(self.effects) or bool(self._of_kind("frequency_jump"))

    @property
    def present(self) -> bool:
        """Whether any clock jumps or changes its frequency."""
        return self.change_frequency or bool(self._of_kind("clock_jump"))

    @property
    def _wanders(self) -> bool:
        return any(self.wander.amplitude.values())

    def _of_kind(self, kind: str) -> list[Fault]:
        return [fault for fault in self.faults if fault.kind == kind]

    def _wander_sine(self, time: Seconds, spacecraft: Integers) -> tuple[Rates, Floats]:
        """The wander's amplitude in fractional frequency, and its phase [rad], a third of a turn on for each clock."""
        amplitude = np.array(list(self.wander.amplitude.values()))[spacecraft, None]
        phase = 2 * np.pi / self.wander.period * time + 2 * np.pi * spacecraft[:, None] / 3
        return amplitude, phase

    def _ahead_by_jumps(self, time: Seconds, spacecraft: Integers) -> Any:
        """How far the jumps of time have put each clock ahead [s]."""
        ahead: Any = 0.0
        for fault in self._of_kind("clock_jump"):
            has_jumped = _is_struck(fault, spacecraft) & (time >= fault.at)
            ahead = ahead + np.where(has_jumped, fault.size, 0.0)
        return ahead

    def _ahead_by_frequency(self, time: Seconds, spacecraft: Integers) -> Any:
        """How far the changes of frequency have put each clock ahead [s]: the integral of :meth:`rate`."""
        ahead: Any = 0.0
        if self._wanders:
            amplitude, phase = self._wander_sine(time, spacecraft)
            angular_frequency = 2 * np.pi / self.wander.period
            ahead = amplitude / angular_frequency * np.sin(phase)
        for fault in self._of_kind("frequency_jump"):
            change = np.where(_is_struck(fault, spacecraft), fault.rate, 0.0)
            ahead = ahead + change * _RISE_S * _smooth_ramp((time - fault.at) / _RISE_S)
        if self.effects:
            ahead = ahead + self.effects.rows(spacecraft, time)
        return ahead

    def ahead(self, time: Seconds, spacecraft: Integers = RECEIVER) -> Any:
        """``x``: how far the jumps and the changes of frequency have put each clock ahead [s]."""
        return self._ahead_by_jumps(time, spacecraft) + self._ahead_by_frequency(time, spacecraft)

    def rate(self, time: Seconds, spacecraft: Integers = RECEIVER) -> Any:
        """``ẋ``: what wander, frequency jumps and effects add to each clock's fractional frequency [s/s]."""
        rate: Any = 0.0
        if self._wanders:
            amplitude, phase = self._wander_sine(time, spacecraft)
            rate = amplitude * np.cos(phase)
        for fault in self._of_kind("frequency_jump"):
            change = np.where(_is_struck(fault, spacecraft), fault.rate, 0.0)
            rate = rate + change * ndtr((time - fault.at) / _RISE_S)
        if self.effects:
            rate = rate + self.effects.rows(spacecraft, time, derivative=True)
        return rate

    def emission(self, time: Seconds, pseudorange: Seconds) -> Seconds:
        """What the far clocks read when the light left them [s], given the ``pseudorange`` of faultless clocks."""
        faultless = time - self._ahead_by_frequency(time, RECEIVER) - pseudorange
        return faultless + self._ahead_by_frequency(faultless, EMITTER)

    def range_change(self, time: Seconds, pseudorange: Seconds) -> Any:
        """What the faults add to the pseudoranges [s].

        The receiver's ``x`` enters at once. The emitter's is subtracted when its light arrives.
        """
        return self.ahead(time) - self.ahead(self.emission(time, pseudorange), EMITTER)
