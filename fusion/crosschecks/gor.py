"""Ground-observation based ranging (GOR), from orbit determinations and MOC time correlations."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import chdtri

from fusion.data import Grid, GroundData
from fusion.numerics import EMITTER, RECEIVER
from fusion.support import C_M_PER_S, DAY_S, Floats, InputError, Seconds

#: Time correlations this close are fitted by a parabola; a clock's cubic term stays below a microsecond.
_FIT_SPAN_S, _PARABOLA_ERROR = 6 * DAY_S, 1e-6
_FALSE_MISFIT = 1e-6


def _fit_clocks(ground: GroundData, time: float) -> tuple[Floats, Floats, Floats]:
    """Each clock's offset [s], rate [s/s] and offset variance [s²] at one time."""
    lag = (ground.correlation_time - time) / DAY_S
    near = np.abs(lag) <= max(_FIT_SPAN_S / DAY_S, np.sort(np.abs(lag))[:3][-1])
    design = np.vander(lag[near], min(3, int(near.sum())), increasing=True)
    solver, offsets = np.linalg.pinv(design), ground.clock_offset[:, near].T
    fit, variance = solver @ offsets, ground.clock_sigma**2 * (solver[0] @ solver[0])
    if freedom := len(design) - len(fit):
        squares = np.sum((offsets - design @ fit) ** 2, axis=0)
        misfit = squares > chdtri(freedom, _FALSE_MISFIT) * (ground.clock_sigma**2 + _PARABOLA_ERROR**2)
        # Such a clock has jumped. The parabola misses by half of a jump, and its residuals by a quarter.
        variance = np.where(misfit, np.maximum(variance, 4 * squares / freedom), variance)
    return fit[0], fit[1] / DAY_S if len(fit) > 1 else np.zeros(3), variance


def ground_ranges(ground: GroundData, time: float) -> tuple[Seconds, Seconds]:
    """The six pseudoranges at one time, and their standard uncertainties [s].

    ``R_ij = (1 + y_j) (L / c + L·v_j / c²) + δτ_i - δτ_j``; the terms left out are near 10 m.
    """
    if not ground.orbit_time[0] <= time <= ground.orbit_time[-1]:
        span = f"{ground.orbit_time[0]:.0f} s to {ground.orbit_time[-1]:.0f} s"
        raise InputError(f"The data at {time:.0f} s lie outside the orbits' span, {span} from the data's epoch.")
    after = int(np.clip(np.searchsorted(ground.orbit_time, time), 1, ground.orbit_time.size - 1))
    pair = slice(after - 1, after + 1)
    orbit = CubicHermiteSpline(ground.orbit_time[pair], ground.position[pair], ground.velocity[pair])
    position, velocity, covariance = orbit(time), orbit(time, 1), ground.position_covariance[after]
    arm = position[RECEIVER] - position[EMITTER]
    length = np.linalg.norm(arm, axis=1)
    travel = (length + np.sum(arm * velocity[EMITTER], axis=1) / C_M_PER_S) / C_M_PER_S
    direction = arm / length[:, None]
    spread = np.einsum("li,lij,lj->l", direction, covariance[RECEIVER] + covariance[EMITTER], direction)
    offset, rate, variance = _fit_clocks(ground, time)
    value = (1 + rate[EMITTER]) * travel + offset[RECEIVER] - offset[EMITTER]
    return value, np.sqrt(spread / C_M_PER_S**2 + variance[RECEIVER] + variance[EMITTER])


def coarse_ranges(prnr: Seconds, code_length: float | None, ground: GroundData | None, grid: Grid) -> Seconds:
    """The six pseudoranges [s], well enough to tell when a link's light was sent."""
    if code_length is None:
        return np.nan_to_num(prnr[np.arange(6), np.isfinite(prnr).argmax(axis=1)])
    if ground is None:
        raise InputError(
            "The PRNR is wrapped, and resolving its ambiguity needs ground data: orbits (--orbits) and MOC time "
            "correlations. TDIR needs them too, for its starting values."
        )
    return ground_ranges(ground, (grid.first_sample + grid.size // 2) / grid.fs)[0]
