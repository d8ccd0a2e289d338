"""Ground data held against the measured range rates. Those of another time or constellation would mislead GOR.

The mean of an arm's two range rates is the rate of its length, and half their difference is that of its two clocks.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from fusion.data import GroundData
from fusion.numerics import DISTANT, EMITTER, RECEIVER
from fusion.support import C_M_PER_S, Floats, InputError, Rates

#: A misfit counts from so many sigmas. Gaussian errors exceed that with a chance of 2e-9.
_SIGMAS = 6.0

# Units
#: Arms outside these limits are unlike LISA's [m].
_SHORTEST_ARM = 3e7
_LONGEST_ARM = 1e11
#: The stated speed may differ from that of the positions by this part of the larger one.
_SPEED_TOLERANCE = 0.5
#: If that tolerance is below this, the spacecraft move too slowly for the check [m/s].
_LEAST_SPEED_TOLERANCE = 100

# Orbits
#: What arm rates may differ by for other reasons than the orbits' errors [m/s].
_ARM_RATE_FLOOR = 0.5
#: An error in position turns into one in velocity no faster than this [1/s].
_TURNING = 1e-6
#: The positions' variance tells of the velocities' only where it grows by more than this [m²/s²].
_LEAST_GROWTH = 1e-9
#: LISA's arms stay within this of one another [m]. It is the uncertainty that refuted orbits are given.
_ARM_SPREAD = 1e8

# Time correlations
#: The clock rates are taken from so many pairs of successive contacts, the nearest in time.
_NEAREST_PAIRS = 6
#: The usual bound on the change of a clock's rate [1/s].
_CLOCK_DRIFT = 2e-13
#: The bound on what else parts a clock's rate from the time correlations [s/s].
_CLOCK_RATE_FLOOR = 2e-9
#: Refuted time correlations are given an uncertainty of twice their largest value, and at least this [s].
_LEAST_REFUTED_SIGMA = 1.0

_CONSEQUENCE = "They are given no weight, so only TDIR can fix the PRN integers."


def _check_units(ground: GroundData) -> None:
    """Refuse positions that are not in metres, and velocities that are not their derivative."""
    arms = np.linalg.norm(ground.position[:, RECEIVER] - ground.position[:, EMITTER], axis=2)
    if not _SHORTEST_ARM < np.median(arms) < _LONGEST_ARM:
        raise InputError(f"The ground data give arms of {np.median(arms):.3g} m. Positions must be in metres.")
    distances = np.linalg.norm(np.diff(ground.position, axis=0), axis=2)
    seen_speed = np.median(distances / np.diff(ground.orbit_time)[:, None])
    stated_speed = np.median(np.linalg.norm(ground.velocity, axis=2))
    tolerance = _SPEED_TOLERANCE * max(stated_speed, seen_speed)
    if tolerance > _LEAST_SPEED_TOLERANCE and abs(stated_speed - seen_speed) > tolerance:
        raise InputError(
            f"The ground data's velocities are near {stated_speed:.3g}, but their positions move at "
            f"{seen_speed:.3g} m/s. Velocities must be in m/s, and times in seconds."
        )


def _orbit_arm_rates(ground: GroundData, time: float, after: int) -> Floats:
    """By link, the rate of the arm's length [m/s] at a ``time`` [s] just before the orbits' sample ``after``.

    ``(x_i - x_j) · (v_i - v_j) / |x_i - x_j|``
    """
    before = after - 1
    pair = slice(before, after + 1)
    position = CubicHermiteSpline(ground.orbit_time[pair], ground.position[pair], ground.velocity[pair])(time)
    # The slope between two samples would hold the step from one orbit determination to the next.
    share = (time - ground.orbit_time[before]) / (ground.orbit_time[after] - ground.orbit_time[before])
    velocity = (1 - share) * ground.velocity[before] + share * ground.velocity[after]
    arm = position[RECEIVER] - position[EMITTER]
    return np.sum(arm * (velocity[RECEIVER] - velocity[EMITTER]), axis=1) / np.linalg.norm(arm, axis=1)


def _arm_rate_sigma(ground: GroundData, sample: int) -> float:
    """The uncertainty of an arm's rate at one sample of the orbits, from the worst-known spacecraft [m/s]."""
    position_variance = np.trace(ground.position_covariance, axis1=2, axis2=3).max(axis=1)
    if ground.velocity_covariance is not None:
        velocity_variance = np.trace(ground.velocity_covariance[sample], axis1=1, axis2=2).max()
    else:
        growth = np.diff(position_variance) / np.diff(ground.orbit_time) ** 2
        growth = growth[growth > _LEAST_GROWTH]
        velocity_variance = growth.min() if growth.size else 0.0
    return np.sqrt(velocity_variance) + _TURNING * np.sqrt(position_variance[sample])


def _arm_rate_misfit(ground: GroundData, rates: Rates, time: float) -> float:
    """The largest misfit between the orbits' arm rates and the measured ones [m/s]; zero if all are allowed.

    It is also zero if the orbits do not cover the ``time`` [s].
    """
    if not ground.orbit_time[0] <= time <= ground.orbit_time[-1]:
        return 0.0
    after = int(np.clip(np.searchsorted(ground.orbit_time, time), 1, ground.orbit_time.size - 1))
    measured = (rates + rates[DISTANT]) / 2 * C_M_PER_S
    misfit = np.abs(measured - _orbit_arm_rates(ground, time, after))
    allowed = _ARM_RATE_FLOOR + _SIGMAS * _arm_rate_sigma(ground, after)
    return float(misfit[misfit > allowed].max(initial=0.0))


def _clocks_disagree(ground: GroundData, rates: Rates, time: float) -> bool:
    """Whether, on some link, no nearby pair of contacts shows the measured clock rates. A jump spoils only one pair."""
    durations = np.diff(ground.correlation_time)
    time_away = np.abs(ground.correlation_time[:-1] + durations / 2 - time)
    near = np.argsort(time_away)[:_NEAREST_PAIRS]
    if not near.size:
        return False
    clock_rates: Floats = np.diff(ground.clock_offset, axis=1) / durations
    stated = clock_rates[RECEIVER][:, near] - clock_rates[EMITTER][:, near]
    measured = (rates - rates[DISTANT]) / 2
    misfit = np.abs(stated - measured[:, None])

    drift = _CLOCK_DRIFT
    seen_drifts = np.abs(np.diff(clock_rates, axis=1)) / durations[1:]
    if seen_drifts.size:
        drift += 2 * np.median(seen_drifts, axis=1).max()
    link_sigma = np.hypot(ground.clock_sigma[RECEIVER], ground.clock_sigma[EMITTER])
    noise = np.sqrt(2) * link_sigma[:, None] / durations[near]
    allowed = _SIGMAS * noise + drift * time_away[near] + _CLOCK_RATE_FLOOR
    return bool((misfit > allowed).all(axis=1).any())


def check_ground(ground: GroundData, rates: Rates, time: float) -> tuple[GroundData, list[str]]:
    """Hold the ground data against the six range ``rates`` [s/s] that were measured at ``time`` [s].

    Returns the ground data, with uncertainties that cover whatever the rates refute, and a warning for each such part.
    """
    _check_units(ground)
    warnings = []
    if misfit := _arm_rate_misfit(ground, rates, time):
        warnings.append(
            f"The orbits miss the measured arm rates by {misfit:.2g} m/s: they are of another time or constellation, "
            f"or the spacecraft are in another order. {_CONSEQUENCE}"
        )
        ground = replace(ground, position_covariance=ground.position_covariance + np.eye(3) * _ARM_SPREAD**2)
    if _clocks_disagree(ground, rates, time):
        warnings.append(
            "The time correlations miss the measured clock rates. They must be SCET less TCB, in seconds, for "
            f"spacecraft 1, 2, 3. {_CONSEQUENCE}"
        )
        added_sigma = max(2 * np.abs(ground.clock_offset).max(), _LEAST_REFUTED_SIGMA)
        ground = replace(ground, clock_sigma=ground.clock_sigma + added_sigma)
    return ground, warnings
