"""What the ground knows: orbit determinations and MOC time correlations."""

import functools
from dataclasses import dataclass

import numpy as np

from fusion.data.conversion import as_floats, as_number, as_rows, convert_fields, put_in_order
from fusion.numerics import SPACECRAFT
from fusion.support import ArrayRecord, Floats, InputError, Seconds

_UNITS = {
    "orbit_time": "s",
    "position": "m",
    "velocity": "m/s",
    "position_covariance": "m^2",
    "correlation_time": "s",
    "clock_offset": "s",
    "clock_sigma": "s",
    "velocity_covariance": "m^2/s^2",
}
_OPTIONAL = "velocity_covariance"


@dataclass(frozen=True)
class GroundData(ArrayRecord):
    """What the mission operations centre knows. Times are TCB since the telemetry's epoch.

    Attributes
    ----------
    orbit_time, position, velocity, position_covariance
        The orbit determination: shapes (M,), (M, spacecraft, 3), the same, and (M, spacecraft, 3, 3).
    correlation_time, clock_offset, clock_sigma
        SCET minus TCB at each contact, and its standard error: shapes (K,), (spacecraft, K) and (spacecraft,).
    velocity_covariance
        Of the orbit determination, if it is known: shape (M, spacecraft, 3, 3).
    tcb_epoch
        The telemetry's epoch in TCB since the LISA epoch, the start of 2035 [s]. Only an L1 file needs it.
    """

    UNITS = _UNITS | {"tcb_epoch": "s"}

    orbit_time: Seconds
    position: Floats
    velocity: Floats
    position_covariance: Floats
    correlation_time: Seconds
    clock_offset: Seconds
    clock_sigma: Seconds
    velocity_covariance: Floats | None = None
    tcb_epoch: float | None = None

    def __post_init__(self) -> None:
        given = {name: unit for name, unit in _UNITS.items() if name != _OPTIONAL or getattr(self, name) is not None}
        by_clock = functools.partial(as_rows, keys=SPACECRAFT)
        for name, unit in given.items():
            convert_fields(self, by_clock if name.startswith("clock") else as_floats, {name: unit})
        if self.tcb_epoch is not None:
            convert_fields(self, as_number, {"tcb_epoch": "s"})
            if not np.isfinite(self.tcb_epoch):
                raise InputError("ground data: 'tcb_epoch' must be finite.")
        m, k = self.orbit_time.size, self.correlation_time.size
        shapes = ((m,), (m, 3, 3), (m, 3, 3), (m, 3, 3, 3), (k,), (3, k), (3,), (m, 3, 3, 3))
        for name, shape in zip(given, shapes, strict=False):
            value = getattr(self, name)
            if value.shape != shape or not np.isfinite(value).all():
                raise InputError(f"ground data: '{name}' must be finite and of shape {shape}, not {value.shape}.")
        put_in_order(self, "orbit_time", tuple(name for name in given if name.startswith(("position", "velocity"))), 0)
        put_in_order(self, "correlation_time", ("clock_offset",), -1)
        for name in (name for name in given if name.endswith("covariance")):
            variances = np.linalg.eigvalsh(getattr(self, name))
            if np.any(variances[..., 0] < -1e-9 * np.abs(variances[..., -1])):
                raise InputError(f"ground data: '{name}' gives a direction a negative variance, {variances.min():.3g}.")
        if np.any(self.clock_sigma < 0):
            raise InputError("ground data: 'clock_sigma' must not be negative.")
        if self.orbit_time.size < 2 or k < 1:
            raise InputError("ground data need two or more orbit samples, and a time correlation.")
