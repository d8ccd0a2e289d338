"""Ground-observation based ranging (GOR), from orbit determinations and MOC time correlations."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import chdtri

from fusion.data import GroundData
from fusion.numerics import EMITTER, RECEIVER
from fusion.support import C_M_PER_S, DAY_S, Floats, InputError, Seconds
from fusion.treatment import Treated

#: Time correlations this close are fitted by a parabola; a clock's cubic term stays below a microsecond.
_FIT_SPAN_S, _PARABOLA_ERROR = 6 * DAY_S, 1e-6
_FALSE_MISFIT = 1e-6
#: A time correlation this close to a jump may lie on either side, since the clocks are off TCB [s].
_CLOCKS_APART_S = 120.0

#: From one time to another [s].
Period = tuple[float, float]


def _fit_clocks(ground: GroundData, time: float, jumps: Sequence[Period]) -> tuple[Floats, Floats, Floats]:
    """Each clock's offset [s], rate [s/s] and offset variance [s²] at one time.

    The parabola has a constant of its own between any two ``jumps``. The variance is infinite if too few time
    correlations lie on the sides of those.
    """
    contacts = ground.correlation_time
    lag = (contacts - time) / DAY_S
    near = np.abs(lag) <= max(_FIT_SPAN_S / DAY_S, np.sort(np.abs(lag))[:3][-1])
    degree, side = min(2, int(near.sum()) - 1), np.zeros(contacts.size, int)
    for start, stop in jumps:
        near &= (contacts < start - _CLOCKS_APART_S) | (contacts > stop + _CLOCKS_APART_S)
        side += (contacts > stop) * 1 - (time > stop)
    sides = np.unique([0, *side[near]])
    design = np.column_stack([side[near, None] == sides, lag[near, None] ** np.arange(1, degree + 1)])
    if jumps and (not near.any() or np.linalg.matrix_rank(design) < design.shape[1]):
        return *_fit_clocks(ground, time, ())[:2], np.full(3, np.inf)
    solver, offsets, own = np.linalg.pinv(design), ground.clock_offset[:, near].T, int(np.searchsorted(sides, 0))
    fit, variance = solver @ offsets, ground.clock_sigma**2 * (solver[own] @ solver[own])
    if freedom := len(design) - len(fit):
        squares = np.sum((offsets - design @ fit) ** 2, axis=0)
        misfit = squares > chdtri(freedom, _FALSE_MISFIT) * (ground.clock_sigma**2 + _PARABOLA_ERROR**2)
        # Such a clock has jumped. The parabola misses by half of a jump, and its residuals by a quarter.
        variance = np.where(misfit, np.maximum(variance, 4 * squares / freedom), variance)
    return fit[own], fit[sides.size] / DAY_S if degree else np.zeros(3), variance


def ground_ranges(ground: GroundData, time: float, jumps: Sequence[Period] = ()) -> tuple[Seconds, Seconds]:
    """The six pseudoranges at one time, and their standard uncertainties [s].

    ``R_ij = (1 + y_j) (L / c + L·v_j / c²) + δτ_i - δτ_j``; the terms left out are near 10 m. In each of the periods
    ``jumps``, any clock may have jumped by any amount.

    ``GOR_ij = d_ij + δ_i − δ_j``, with the light travel time from the orbit determination and the clock offsets from
    the time correlations; Reinhardt et al. (2024), Eqs. 39 to 44.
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
    offset, rate, variance = _fit_clocks(ground, time, jumps)
    value = (1 + rate[EMITTER]) * travel + offset[RECEIVER] - offset[EMITTER]
    return value, np.sqrt(spread / C_M_PER_S**2 + variance[RECEIVER] + variance[EMITTER])


def coarse_ranges(treated: Treated, prnr: Seconds) -> Seconds:
    """The six pseudoranges [s], well enough to tell when a link's light was sent."""
    code_length = treated.code_length
    ground = treated.ground
    grid = treated.grid
    first = prnr[np.arange(6), np.isfinite(prnr).argmax(axis=1)]
    if code_length is None and np.isfinite(first).all():
        return first
    if ground is not None:
        gor = ground_ranges(ground, (grid.first_sample + grid.size // 2) / grid.fs)[0]
        return np.where(np.isnan(first) | (code_length is not None), gor, first)
    needed = "ground data: orbits (--orbits) and MOC time correlations."
    if np.isnan(first).all():
        raise InputError(f"No link has 20 seconds of usable PRNR, and TDIR takes its starting values from {needed}")
    if code_length is not None:
        raise InputError(
            f"The PRNR is wrapped, and resolving its ambiguity needs {needed} TDIR needs them too, for its starting "
            "values."
        )
    return np.nan_to_num(first)
