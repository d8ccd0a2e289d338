"""What the ground knows: orbit determinations and MOC time correlations."""

from dataclasses import dataclass, fields

import numpy as np

from fusion.support import ArrayRecord, Floats, InputError, Seconds

_UNITS = {
    "orbit_time": "s",
    "position": "m",
    "velocity": "m/s",
    "position_covariance": "m^2",
    "correlation_time": "s",
    "clock_offset": "s",
    "clock_sigma": "s",
}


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

    orbit_time: Seconds
    position: Floats
    velocity: Floats
    position_covariance: Floats
    correlation_time: Seconds
    clock_offset: Seconds
    clock_sigma: Seconds

    def __post_init__(self) -> None:
        m, k = self.orbit_time.size, self.correlation_time.size
        shapes = ((m,), (m, 3, 3), (m, 3, 3), (m, 3, 3, 3), (k,), (3, k), (3,))
        for field, shape in zip(fields(self), shapes, strict=True):
            value = getattr(self, field.name)
            if value.shape != shape or not np.isfinite(value).all():
                raise InputError(f"ground data: '{field.name}' must be finite and of shape {shape}, not {value.shape}.")
        if m < 2 or k < 1:
            raise InputError("ground data need two or more orbit samples, and a time correlation.")
