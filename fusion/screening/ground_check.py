"""Ground data held against the measured range rates. Those of another time or constellation would mislead GOR."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from fusion.data import GroundData
from fusion.numerics import DISTANT, EMITTER, RECEIVER
from fusion.support import C_M_PER_S, Floats, InputError, Rates

#: What arm rates may differ by for other reasons than the orbits' errors [m/s].
_ARM_RATE_FLOOR = 0.5
#: An error in position turns into one in velocity no faster than this [1/s].
_TURNING = 1e-6
#: The usual bound on the change of a clock's rate [1/s], and on what else parts it from the time correlations [s/s].
_CLOCK_DRIFT, _CLOCK_RATE_FLOOR = 2e-13, 2e-9
#: LISA's arms stay within this of one another [m].
_ARM_SPREAD = 1e8
_SIGMAS = 6.0


def _check_units(ground: GroundData) -> None:
    arms = np.linalg.norm(ground.position[:, RECEIVER] - ground.position[:, EMITTER], axis=2)
    if not 3e7 < np.median(arms) < 1e11:
        raise InputError(f"The ground data give arms of {np.median(arms):.3g} m. Positions must be in metres.")
    moved = np.linalg.norm(np.diff(ground.position, axis=0), axis=2) / np.diff(ground.orbit_time)[:, None]
    speed, seen = np.median(np.linalg.norm(ground.velocity, axis=2)), np.median(moved)
    if abs(speed - seen) > 0.5 * max(speed, seen) > 100:
        raise InputError(
            f"The ground data's velocities are near {speed:.3g}, but their positions move at {seen:.3g} m/s. "
            "Velocities must be in m/s, and times in seconds."
        )


def _arm_rate_misfit(ground: GroundData, rates: Rates, time: float) -> float:
    """The largest misfit beyond the allowed [m/s], or zero. Clocks cancel in the mean of an arm's two links."""
    after = int(np.clip(np.searchsorted(ground.orbit_time, time), 1, ground.orbit_time.size - 1))
    pair = slice(after - 1, after + 1)
    position = CubicHermiteSpline(ground.orbit_time[pair], ground.position[pair], ground.velocity[pair])(time)
    # The slope between two samples would hold the step from one orbit determination to the next.
    share = (time - ground.orbit_time[after - 1]) / np.diff(ground.orbit_time[pair])[0]
    velocity = (1 - share) * ground.velocity[after - 1] + share * ground.velocity[after]
    arm = position[RECEIVER] - position[EMITTER]
    expected = np.sum(arm * (velocity[RECEIVER] - velocity[EMITTER]), axis=1) / np.linalg.norm(arm, axis=1)
    variance = np.trace(ground.position_covariance, axis1=2, axis2=3).max(axis=1)
    growth = np.diff(variance) / np.diff(ground.orbit_time) ** 2
    speed = np.sqrt(growth[growth > 1e-9].min()) if (growth > 1e-9).any() else 0.0
    if ground.velocity_covariance is not None:  # else the growth of the positions' variance must tell
        speed = np.sqrt(np.trace(ground.velocity_covariance[after], axis1=1, axis2=2).max())
    allowed = _ARM_RATE_FLOOR + _SIGMAS * (speed + _TURNING * np.sqrt(variance[after]))
    misfit = np.abs((rates + rates[DISTANT]) / 2 * C_M_PER_S - expected)
    return float(misfit[misfit > allowed].max(initial=0.0))


def _clocks_disagree(ground: GroundData, rates: Rates, time: float) -> bool:
    """Whether no interval between nearby contacts shows the measured clock rates. A jump spoils only one."""
    spans = np.diff(ground.correlation_time)
    distance = np.abs(ground.correlation_time[:-1] + spans / 2 - time)
    near = np.argsort(distance)[:6]
    every: Floats = np.diff(ground.clock_offset, axis=1) / spans
    slopes, bends = every[:, near], np.abs(np.diff(every, axis=1)) / spans[1:]
    drift = _CLOCK_DRIFT + (2 * np.median(bends, axis=1).max() if bends.size else 0.0)
    noise = np.sqrt(2) * np.hypot(ground.clock_sigma[RECEIVER], ground.clock_sigma[EMITTER])[:, None] / spans[near]
    misfit = np.abs(slopes[RECEIVER] - slopes[EMITTER] - (rates - rates[DISTANT])[:, None] / 2)
    allowed = _SIGMAS * noise + drift * distance[near] + _CLOCK_RATE_FLOOR
    return bool(near.size and (misfit > allowed).all(axis=1).any())


def check_ground(ground: GroundData, rates: Rates, time: float) -> tuple[GroundData, list[str]]:
    """The ground data, with uncertainties that cover what the ``rates`` [s/s] at ``time`` [s] refute; and warnings."""
    _check_units(ground)
    warnings, consequence = [], "They are given no weight, so only TDIR can fix the PRN integers."
    if ground.orbit_time[0] <= time <= ground.orbit_time[-1] and (misfit := _arm_rate_misfit(ground, rates, time)):
        warnings.append(
            f"The orbits miss the measured arm rates by {misfit:.2g} m/s: they are of another time or constellation, "
            f"or the spacecraft are in another order. {consequence}"
        )
        ground = replace(ground, position_covariance=ground.position_covariance + np.eye(3) * _ARM_SPREAD**2)
    if _clocks_disagree(ground, rates, time):
        warnings.append(
            "The time correlations miss the measured clock rates. They must be SCET less TCB, in seconds, for "
            f"spacecraft 1, 2, 3. {consequence}"
        )
        ground = replace(ground, clock_sigma=ground.clock_sigma + max(2 * np.abs(ground.clock_offset).max(), 1.0))
    return ground, warnings
