"""The three clocks against TCB: proper time, a cubic and jumps, fitted to time correlations and ranges together.

The ranges tie the clocks to one another, so every time correlation informs on all three. That matters for the common
rate, which no range can see and which scales every light travel time.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from fusion.data import GroundData
from fusion.numerics import DISTANT, EMITTER, RECEIVER
from fusion.support import DAY_S, Mask, Seconds
from fusion.timing.clock_solver import Equations, find_jumps, solve
from fusion.timing.clocks import ALL, Clocks, Jump, for_each
from fusion.timing.geometry import OrbitModel, proper_time
from fusion.timing.sampling import Readings

#: Time correlations are used up to this far from a day [s], and the nearest three in any case.
_REACH_S = 10 * DAY_S
#: How far a clock may stray from its cubic [s]. Jumps of this size are not modelled; the ranges take them up.
STRAY_S = 2e-6
#: The least scatter that a single range rate is credited with [s/s].
_RATE_NOISE = 2e-12
#: Of the ranges, this many times enter the fit, and those on either side of every gap and step.
_RANGED_TIMES = 48
_MOST_ROUNDS = 30
_FALSE_MISFIT = 1e-3


def contacts_near(ground: GroundData, time: float) -> Mask:
    """The time correlations that a fit around some time takes."""
    distance = np.abs(ground.correlation_time - time)
    return distance <= max(_REACH_S, np.sort(distance)[:3][-1])


def _correlation_rows(blank: Clocks, ground: GroundData, near: Mask, wander: float) -> Equations:
    when = for_each(ground.correlation_time[near], ALL)
    stray = np.hypot(STRAY_S, wander * (when[0] - blank.centre))
    return Equations(
        when[0].ravel(),
        blank.design(*when).reshape(-1, 12),
        np.tile(np.eye(3), (int(near.sum()), 1)),
        (ground.clock_offset[:, near].T - blank.known(*when)).ravel(),
        np.hypot(ground.clock_sigma, stray).ravel(),
    )


def _telling_times(readings: Readings, orbits: OrbitModel) -> Mask:
    """An even share of the times at which an arm is ranged, and both sides of its gaps and steps."""
    asymmetry = readings.value - orbits.travel
    asymmetry = (asymmetry - asymmetry[:, DISTANT])[:, :3] / 2
    chosen = np.zeros(asymmetry.shape, dtype=bool)
    for arm, row in enumerate(asymmetry.T):
        if (ranged := np.flatnonzero(np.isfinite(row))).size:
            chosen[ranged[:: -(-ranged.size // _RANGED_TIMES)], arm] = chosen[ranged[-1], arm] = True
            bend = np.abs(np.diff(row, 2, prepend=np.nan, append=np.nan))
            chosen[ranged[~(bend[ranged] < STRAY_S / 2)], arm] = True
    return np.asarray(chosen.any(axis=1))


def _ranging_rows(blank: Clocks, time: Seconds, readings: Readings, orbits: OrbitModel, derivative: int) -> Equations:
    """Half the difference of opposite links, in which the arm cancels, of one of these:

    ``δ_i(t) - δ_j(t - d) = R - d`` and ``(1 - Ṙ) δ̇_i(t) - (1 - ḋ) δ̇_j(t - d) = Ṙ - ḋ``.
    """
    chosen = _telling_times(readings, orbits)
    time, travel, rate = time[chosen], orbits.travel[chosen], readings.rate[chosen]
    received, sent = for_each(time, RECEIVER), (time[:, None] - np.nan_to_num(travel), EMITTER)
    near, far = (1 - rate, 1 - orbits.rate[chosen]) if derivative else np.ones((2, *travel.shape))
    value = rate - orbits.rate[chosen] if derivative else readings.value[chosen] - travel
    value = value - near * blank.known(*received, derivative) + far * blank.known(*sent, derivative)
    cubic = near[..., None] * blank.design(*received, derivative) - far[..., None] * blank.design(*sent, derivative)
    value, cubic = ((rows - rows[:, DISTANT])[:, :3] / 2 for rows in (value, cubic))
    when, arm = np.nonzero(np.isfinite(value))
    sign = (np.eye(3)[RECEIVER] - np.eye(3)[EMITTER])[arm] * (not derivative)
    sigma = np.hypot(readings.sigma[chosen][when, arm], readings.sigma[chosen][when, DISTANT[arm]]) / 2
    sigma = np.full(when.size, _RATE_NOISE) if derivative else np.hypot(sigma, STRAY_S / 2)
    return Equations(time[when], cubic[when, arm], sign, value[when, arm], sigma)


def _wander(rates: Equations) -> float:
    """The rms by which the measured rates miss the best cubics [s/s]."""
    residual = solve(rates, []).residual * rates.sigma
    return float(np.sqrt(residual @ residual / max(residual.size - 6, 1)))


def _doubt(jumps: list[Jump], sizes: Seconds, contacts: Seconds, offsets: Equations) -> Seconds:
    """By clock, the largest jump between two contacts that all clocks share which the ranges tie to it [s].

    No range can see it, so the time correlations on either side of it may be wrong.
    """
    linked = np.abs(offsets.sign.T) @ np.abs(offsets.sign) + np.eye(3)
    tied, steps = linked @ linked > 0, np.zeros((contacts.size + 1, 3))
    for jump, size in zip(jumps, sizes, strict=True):
        steps[np.searchsorted(contacts, (jump.after + jump.before) / 2), jump.spacecraft] += size
    return np.array([np.abs(steps[:, group]).min(axis=1).max() for group in tied])


def fit_clocks(ground: GroundData, near: Mask, time: Seconds, readings: Readings, orbits: OrbitModel) -> Clocks:
    """Fit the clocks to the time correlations ``near``, and to the ranges at ``time`` [s]."""
    centre = float(time[0] + time[-1]) / 2
    level = ground.clock_offset[:, np.argmin(np.abs(ground.correlation_time - centre))]
    proper = proper_time(ground, time[0] - _REACH_S - DAY_S, time[-1] + _REACH_S + DAY_S)
    blank = Clocks(centre, level, proper, [], np.zeros(12), np.zeros((12, 12)))

    offsets, rates = (_ranging_rows(blank, time, readings, orbits, derivative) for derivative in (0, 1))
    wander = _wander(rates)
    ranged = replace(offsets, sigma=np.hypot(offsets.sigma, wander * (time[-1] - time[0]) / 4))
    ranged += replace(rates, sigma=np.maximum(rates.sigma, wander))
    stated, excess = _correlation_rows(blank, ground, near, wander), 1.0
    count = stated.time.size

    for _ in range(_MOST_ROUNDS):
        rows = replace(stated, sigma=stated.sigma * excess) + ranged
        jumps = find_jumps(rows)
        solution = solve(rows, jumps)
        # Time correlations that are noisier than stated show as a misfit, or as a multitude of jumps.
        unranged = sum(not np.isin([jump.after, jump.before], offsets.time).all() for jump in jumps)
        freedom, misfit = count - np.sum(solution.design[:count] ** 2), np.sum(solution.residual[:count] ** 2)
        if unranged > max(count / 4, 3):
            excess *= 2
        elif freedom > 0.5 and misfit > chdtri(freedom, _FALSE_MISFIT):
            excess *= float(np.sqrt(misfit / freedom))
        else:
            break
    fitted = replace(blank, jumps=jumps, value=solution.value, root=solution.root, wander=wander, excess_scatter=excess)
    return replace(fitted, doubt=_doubt(jumps, solution.value[12:], ground.correlation_time, offsets))
