"""Ground-observation based ranging (GOR): orbit determinations and MOC time correlations."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import chdtri

from fusion.errors import InputError
from fusion.links import C_M_PER_S, DAY_S, EMITTER, RECEIVER, Array
from fusion.storage import ArrayRecord, PathLike, open_hdf5

_UNITS = {
    "orbit_time": "s",
    "position": "m",
    "velocity": "m/s",
    "position_covariance": "m^2",
    "correlation_time": "s",
    "clock_offset": "s",
    "clock_sigma": "s",
}
#: Time correlations this close are fitted by a parabola; a clock's cubic term stays below a microsecond.
_FIT_SPAN_S, _PARABOLA_ERROR = 6 * DAY_S, 1e-6
_FALSE_MISFIT = 1e-6


@dataclass(frozen=True)
class GroundData(ArrayRecord):
    """What the mission operations centre knows. Times are TCB since the telemetry's epoch.

    Attributes
    ----------
    orbit_time, position, velocity, position_covariance
        The orbit determination: shapes (M,), (M, spacecraft, 3), the same, and (M, spacecraft, 3, 3).
    correlation_time, clock_offset, clock_sigma
        SCET minus TCB at each contact, and its standard error: shapes (K,), (spacecraft, K) and (spacecraft,).
    """

    UNITS = _UNITS

    orbit_time: Array
    position: Array
    velocity: Array
    position_covariance: Array
    correlation_time: Array
    clock_offset: Array
    clock_sigma: Array

    def __post_init__(self) -> None:
        m, k = self.orbit_time.size, self.correlation_time.size
        shapes = ((m,), (m, 3, 3), (m, 3, 3), (m, 3, 3, 3), (k,), (3, k), (3,))
        for field, shape in zip(fields(self), shapes, strict=True):
            value = getattr(self, field.name)
            if value.shape != shape or not np.isfinite(value).all():
                raise InputError(f"ground data: '{field.name}' must be finite and of shape {shape}, not {value.shape}.")
        if m < 2 or k < 1:
            raise InputError("ground data need two or more orbit samples, and a time correlation.")


def _fit_clocks(ground: GroundData, time: float) -> tuple[Array, Array, Array]:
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


def ground_ranges(ground: GroundData, time: float) -> tuple[Array, Array]:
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


def read_orbit_file(path: PathLike) -> tuple[float, Array, Array, Array]:
    """A lisaorbits file's start [s], times since then [s], positions [m] and velocities [m/s]."""
    with open_hdf5(path) as file:
        if "tcb/x" not in file:
            raise InputError("this is not an orbit file of lisaorbits 2 or 3: it has no dataset tcb/x.")
        position, velocity = file["tcb/x"][()], file["tcb/v"][()]
        if position.shape[1:] != (3, 3) or velocity.shape != position.shape or not np.isfinite(position).all():
            raise InputError("tcb/x and tcb/v must be finite, and of shape (time, 3, 3).")
        return float(file.attrs["t0"]), np.arange(len(position)) * float(file.attrs["dt"]), position, velocity
