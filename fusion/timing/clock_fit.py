"""The fit of the three clocks to the time correlations and the ranges together.

The ranges tie the clocks to one another, so every time correlation informs on all three. That matters for the common
rate, which no range can see and which scales every light travel time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from fusion.data import GroundData
from fusion.numerics import DISTANT, EMITTER, RECEIVER
from fusion.support import DAY_S, Floats, Mask, Seconds
from fusion.timing.clock_solver import Equations, Solution, find_jumps, solve
from fusion.timing.clocks import ALL, CLOCK_DIFFERENCE, CUBIC_PARAMETERS, Clocks, Jump, for_each
from fusion.timing.geometry import OrbitModel, proper_time
from fusion.timing.sampling import Readings

# The data that enter.
#: Time correlations are used up to this far from a day [s], and the nearest few in any case.
CONTACT_REACH_S = 10 * DAY_S
_FEWEST_CONTACTS = 3
#: Of the ranges, this many times enter the fit, and those on either side of every gap and step.
_RANGED_TIMES = 48

# Their errors.
#: How far a clock may stray from its cubic [s]. Jumps of this size are not modelled; the ranges take them up.
STRAY_S = 2e-6
#: The least scatter that a single range rate is credited with [s/s].
_RATE_NOISE = 2e-12
#: The chance that time correlations which are as good as stated are taken to be noisier.
_FALSE_MISFIT = 1e-3
#: Their sigmas are raised at most this many times.
_MOST_ROUNDS = 30


def contacts_near(ground: GroundData, time: float) -> Mask:
    """The time correlations that a fit around some time [s] takes."""
    distance = np.abs(ground.correlation_time - time)
    nearest = np.sort(distance)[:_FEWEST_CONTACTS]
    return distance <= max(CONTACT_REACH_S, nearest[-1])


def _correlation_equations(unfitted: Clocks, ground: GroundData, near: Mask, wander: float) -> Equations:
    """The time correlations ``near``, each of which measures all three offsets [s].

    Their sigmas allow for a clock that strays from its cubic, and the more so the further they lie from the ranges.
    """
    time, spacecraft = for_each(ground.correlation_time[near], ALL)
    stray = np.hypot(STRAY_S, wander * (time - unfitted.centre))
    bias = np.empty((3, 0)) if ground.clock_bias_sigma is None else np.diag(ground.clock_bias_sigma)
    return Equations(
        time=time.ravel(),
        cubic=unfitted.design(time, spacecraft).reshape(-1, CUBIC_PARAMETERS),
        sign=np.tile(np.eye(3), (len(time), 1)),
        value=(ground.clock_offset[:, near].T - unfitted.known(time, spacecraft)).ravel(),
        sigma=np.hypot(ground.clock_sigma, stray).ravel(),
        shared=np.tile(bias, (len(time), 1)),
    )


def _half_difference(by_link: Floats) -> Floats:
    """Half of each left-handed link less its opposite, in which the arm cancels: from (time, link) to (time, arm)."""
    return (by_link - by_link[:, DISTANT])[:, :3] / 2


def _telling_times(readings: Readings, orbits: OrbitModel) -> Mask:
    """An even share of the times at which an arm is ranged, and both sides of its gaps and steps."""
    chosen = np.zeros(len(readings.value), dtype=bool)
    for clock_difference in _half_difference(readings.value - orbits.travel).T:
        is_ranged = np.isfinite(clock_difference)
        ranged = np.flatnonzero(is_ranged)
        if not ranged.size:
            continue
        stride = math.ceil(ranged.size / _RANGED_TIMES)
        chosen[ranged[::stride]] = True
        # The bend is NaN next to a gap and at both ends, so those times count as not smooth.
        bend = np.abs(np.diff(clock_difference, 2, prepend=np.nan, append=np.nan))
        is_smooth = bend < STRAY_S / 2
        chosen |= is_ranged & ~is_smooth
    return chosen


def _arm_equations(time: Seconds, cubic: Floats, sign: Floats, value: Floats, sigma: Floats) -> Equations:
    """Equations from half the difference of opposite links, at each time at which both have a ``value``.

    ``cubic`` and ``value`` are by time and link, ``sign`` is by arm and spacecraft, and ``sigma`` by time and arm.
    """
    value = _half_difference(value)
    cubic = _half_difference(cubic)
    when, arm = np.nonzero(np.isfinite(value))
    return Equations(
        time[when], cubic[when, arm], sign[arm], value[when, arm], sigma[when, arm], np.empty((when.size, 0))
    )


def _ranging_equations(
    unfitted: Clocks, time: Seconds, readings: Readings, orbits: OrbitModel
) -> tuple[Equations, Equations]:
    """What the ranges ``R`` say of the differences of the clocks ``δ`` [s], and what their rates say [s/s].

    With the light travel times ``d``, the offsets obey ``δ_i(t) - δ_j(t - d) = R - d``; Reinhardt et al. (2024),
    Eq. A4. The rates obey ``(1 - Ṙ) δ̇_i(t) - (1 - ḋ) δ̇_j(t - d) = Ṙ - ḋ``, and no jump enters them.
    """
    chosen = _telling_times(readings, orbits)
    time = time[chosen]
    travel = orbits.travel[chosen]
    received = for_each(time, RECEIVER)
    sent = (time[:, None] - np.nan_to_num(travel), EMITTER)

    link_sigma = readings.sigma[chosen]
    arm_sigma = np.hypot(link_sigma, link_sigma[:, DISTANT])[:, :3] / 2
    offsets = _arm_equations(
        time,
        cubic=unfitted.design(*received) - unfitted.design(*sent),
        sign=CLOCK_DIFFERENCE[:3],
        value=readings.value[chosen] - travel - unfitted.known(*received) + unfitted.known(*sent),
        sigma=np.hypot(arm_sigma, STRAY_S / 2),
    )

    range_rate = readings.rate[chosen]
    travel_rate = orbits.rate[chosen]
    near = 1 - range_rate
    far = 1 - travel_rate
    rates = _arm_equations(
        time,
        cubic=near[..., None] * unfitted.design(*received, 1) - far[..., None] * unfitted.design(*sent, 1),
        sign=np.zeros((3, 3)),
        value=range_rate - travel_rate - near * unfitted.known(*received, 1) + far * unfitted.known(*sent, 1),
        sigma=np.full(arm_sigma.shape, _RATE_NOISE),
    )
    return offsets, rates


def _wander(rates: Equations) -> float:
    """The rms by which the measured rates miss the best cubics [s/s]."""
    residual = solve(rates, []).residual * rates.sigma
    freedom = max(residual.size - 6, 1)  # the rates fix three coefficients of each of two clock differences
    return float(np.sqrt(residual @ residual / freedom))


@dataclass(frozen=True)
class _Fit:
    """The jumps found, the solution with them, and the factor by which the time correlations' sigmas were raised."""

    jumps: list[Jump]
    solution: Solution
    excess_scatter: float


def _fit_with_excess_scatter(correlations: Equations, ranging: Equations, ranged_times: Seconds) -> _Fit:
    """Fit cubics and jumps, and raise the time correlations' sigmas until the fit no longer contradicts them.

    Time correlations that are noisier than stated show as a misfit, or as a multitude of jumps that do not lie between
    two of the ``ranged_times`` [s].
    """
    count = correlations.time.size
    excess = 1.0
    for _ in range(_MOST_ROUNDS):
        equations = replace(correlations, sigma=correlations.sigma * excess) + ranging
        jumps = find_jumps(equations)
        solution = solve(equations, jumps)

        unranged_jumps = sum(not np.isin([jump.after, jump.before], ranged_times).all() for jump in jumps)
        freedom = count - np.sum(solution.basis[:count] ** 2)
        misfit = np.sum(solution.residual[:count] ** 2)
        if unranged_jumps > max(count / 4, 3):
            excess *= 2
        elif freedom > 0.5 and misfit > chdtri(freedom, _FALSE_MISFIT):
            excess *= float(np.sqrt(misfit / freedom))
        else:
            break
    return _Fit(jumps, solution, excess)


def _unchecked_jumps(fit: _Fit, contacts: Seconds, offsets: Equations) -> Seconds:
    """By clock, the largest jump that it makes together with all the clocks to which the ranges tie it [s].

    Jumps between the same two ``contacts`` [s] count as made together. No range can see such a jump, so the time
    correlations on either side of it may be wrong.
    """
    share_an_arm = np.abs(offsets.sign.T) @ np.abs(offsets.sign) + np.eye(3)
    tied = share_an_arm @ share_an_arm > 0  # directly, or by way of the third clock

    steps = np.zeros((contacts.size + 1, 3))
    for jump, size in zip(fit.jumps, fit.solution.value[CUBIC_PARAMETERS:], strict=True):
        steps[np.searchsorted(contacts, jump.middle), jump.spacecraft] += size
    shared_steps = [np.abs(steps[:, group]).min(axis=1) for group in tied]
    return np.max(shared_steps, axis=1)


def fit_clocks(ground: GroundData, near: Mask, time: Seconds, readings: Readings, orbits: OrbitModel) -> Clocks:
    """Fit the clocks to the time correlations ``near``, and to the ranges at ``time`` [s]."""
    centre = float(time[0] + time[-1]) / 2
    nearest_contact = np.argmin(np.abs(ground.correlation_time - centre))
    proper = proper_time(ground, time[0] - CONTACT_REACH_S - DAY_S, time[-1] + CONTACT_REACH_S + DAY_S)
    unfitted = Clocks(centre, ground.clock_offset[:, nearest_contact], proper)

    # What the rates miss of a cubic widens every sigma.
    offsets, rates = _ranging_equations(unfitted, time, readings, orbits)
    wander = _wander(rates)
    offsets = replace(offsets, sigma=np.hypot(offsets.sigma, wander * (time[-1] - time[0]) / 4))
    rates = replace(rates, sigma=np.maximum(rates.sigma, wander))
    correlations = _correlation_equations(unfitted, ground, near, wander)

    fit = _fit_with_excess_scatter(correlations, offsets + rates, offsets.time)
    return replace(
        unfitted,
        jumps=fit.jumps,
        value=fit.solution.value,
        root=fit.solution.root,
        wander=wander,
        excess_scatter=fit.excess_scatter,
        unchecked_jump=_unchecked_jumps(fit, ground.correlation_time, offsets),
    )
