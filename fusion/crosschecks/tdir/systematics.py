"""The errors of TDIR that no amount of data averages out."""

import numpy as np

from fusion.numerics import ADJACENT, DISTANT
from fusion.support import Rates, Seconds


def flexing_residual(delay: Seconds, rate: Rates, fs: float) -> tuple[float, Seconds]:
    """By how much the two paths of X2, Y2 or Z2 differ at the most, and the round trips that are known [s].

    The second generation cancels the arms' velocities, but not their accelerations. That leaves a few millimetres.
    """
    stride = max(delay.shape[1] // 1000, 1)
    time, delay, rate = np.arange(0, delay.shape[1], stride) / fs, delay[:, ::stride], rate[:, ::stride]
    length, speed, acceleration = np.full((3, 6), np.nan)
    for k, known in enumerate(np.isfinite(delay + rate)):
        if known.sum() > 2:
            length[k] = delay[k, known].mean()
            acceleration[k], speed[k] = np.polyfit(time[known] - time.mean(), rate[k, known], 1)

    def flexing(links: list[int]) -> float:
        """What a path through some links gains as each is passed earlier than the one before."""
        earlier = gained = 0.0
        for k in links:
            change = -speed[k] * earlier + acceleration[k] * earlier**2 / 2
            earlier, gained = earlier + length[k] + change, gained + change
        return gained

    trips = [([left, DISTANT[left]], [ADJACENT[left], DISTANT[ADJACENT[left]]]) for left in range(3)]
    differences = [flexing(a + b + b + a) - flexing(b + a + a + b) for a, b in trips]
    round_trips = length[:3] + length[DISTANT[:3]]
    return float(np.abs(np.nan_to_num(differences)).max()), round_trips[np.isfinite(round_trips)]
