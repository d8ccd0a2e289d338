"""The errors of TDIR that no amount of data averages out: laser noise that the true delays do not cancel."""

from dataclasses import dataclass

import numpy as np

from fusion.crosschecks.tdir.band import CleanBand, rms_over_fractions
from fusion.numerics import ADJACENT, DISTANT
from fusion.support import Floats, Hertz, Integers, Rates, Seconds

#: The arms' motion is fitted to about this many samples.
_MOTION_SAMPLES = 1000
#: Deeper in a null of an arm than this value of ``|2 sin(π f × round trip)|``, the bias was found to grow no further.
_DEEPEST_NULL = 0.125


@dataclass(frozen=True)
class Flexing:
    """What the arms' accelerations leave in second-generation TDI, which cancels only their velocities.

    Attributes
    ----------
    path_difference
        By how much the two paths of X2, Y2 or Z2 differ at the most [s]. That is a few millimetres.
    round_trips
        The round trips of those arms whose delays are known [s].
    """

    path_difference: float
    round_trips: Seconds


@dataclass(frozen=True)
class _Motion:
    """Each link's mean delay [s], its rate [s/s] and its acceleration [1/s]; NaN on a link without data."""

    length: Seconds
    speed: Rates
    acceleration: Floats

    def gained_along(self, path: list[int]) -> float:
        """What a path through some links gains [s], as each link is passed earlier than the one before it."""
        earlier = 0.0
        gained = 0.0
        for link in path:
            change = -self.speed[link] * earlier + self.acceleration[link] * earlier**2 / 2
            earlier = earlier + self.length[link] + change
            gained += change
        return gained


def _fit_motion(delay: Seconds, rate: Rates, fs: float) -> _Motion:
    """Average each link's delay, and fit a straight line to its rate."""
    stride = max(delay.shape[1] // _MOTION_SAMPLES, 1)
    time = np.arange(0, delay.shape[1], stride) / fs
    delay = delay[:, ::stride]
    rate = rate[:, ::stride]
    length, speed, acceleration = np.full((3, 6), np.nan)
    for link, known in enumerate(np.isfinite(delay + rate)):
        if known.sum() > 2:
            length[link] = delay[link, known].mean()
            acceleration[link], speed[link] = np.polyfit(time[known] - time.mean(), rate[link, known], 1)
    return _Motion(length, speed, acceleration)


def estimate_flexing(delay: Seconds, rate: Rates, fs: float) -> Flexing:
    """Compare the two paths of each of X2, Y2 and Z2, from the six delays [s] and their rates [s/s].

    With the round trips ``a`` and ``b`` along a spacecraft's two arms, the paths are ``abba`` and ``baab``.
    """
    motion = _fit_motion(delay, rate, fs)
    differences = []
    for left_handed in range(3):
        right_handed = ADJACENT[left_handed]
        a = [left_handed, DISTANT[left_handed]]
        b = [right_handed, DISTANT[right_handed]]
        differences.append(motion.gained_along(a + b + b + a) - motion.gained_along(b + a + a + b))
    largest = np.abs(np.nan_to_num(differences)).max()
    round_trips = motion.length[:3] + motion.length[DISTANT[:3]]
    return Flexing(float(largest), round_trips[np.isfinite(round_trips)])


@dataclass(frozen=True)
class Systematics:
    """The sources of a fit's systematic error: the laser noise that is left within the band, and the arms' flexing."""

    band: CleanBand
    flexing: Flexing

    def bias(self, frequency: Hertz, weight: Floats, tones: Integers) -> float:
        """The size of a fit's systematic error [s].

        ``weight`` is the share that each bin at ``frequency`` has in the fit, and ``tones`` lists the bins with a tone.
        """
        from_residual = self._residual_bias(frequency, weight, tones)
        from_flexing = self._flexing_bias(frequency[tones], weight[tones])
        return float(np.hypot(from_residual, from_flexing))

    def _residual_bias(self, frequency: Hertz, weight: Floats, tones: Integers) -> float:
        """The bias [s] from interpolation and aliasing.

        The interpolator's ripple averages out across a band, but not between tones, which weigh on different links.
        """
        own = self.band.own_error
        place = np.searchsorted(own.frequency, frequency)
        all_weight = np.bincount(place, weight, own.frequency.size)
        tone_weight = np.bincount(place[tones], weight[tones], own.frequency.size)
        across_band = rms_over_fractions((all_weight - tone_weight) @ own.by_fraction)
        return float(across_band + tone_weight @ own.rms + all_weight @ self.band.other_error)

    def _flexing_bias(self, tone_frequency: Hertz, tone_weight: Floats) -> float:
        """The bias [s] from the flexing, which averages out across a band, but not between tones.

        Near a null of an arm, X2 shows the flexing in full, while a delay's error and the noise both vanish with
        ``2 sin(π f × round trip)``. So a tone there takes the flexing for an error that is larger by that factor.
        """
        gain_by_arm = np.abs(2 * np.sin(np.pi * np.outer(tone_frequency, self.flexing.round_trips)))
        gain = np.maximum(gain_by_arm.min(axis=1, initial=2.0), _DEEPEST_NULL)
        return float(self.flexing.path_difference * tone_weight @ (1 / gain))
