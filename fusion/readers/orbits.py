"""Orbit files."""

import numpy as np

from fusion.support import Floats, InputError, PathLike, open_hdf5


def read_orbit_file(path: PathLike) -> tuple[float, Floats, Floats, Floats]:
    """A lisaorbits file's start [s], times since then [s], positions [m] and velocities [m/s]."""
    with open_hdf5(path) as file:
        if "tcb/x" not in file:
            raise InputError("this is not an orbit file of lisaorbits 2 or 3: it has no dataset tcb/x.")
        position, velocity = file["tcb/x"][()], file["tcb/v"][()]
        if position.shape[1:] != (3, 3) or velocity.shape != position.shape or not np.isfinite(position).all():
            raise InputError("tcb/x and tcb/v must be finite, and of shape (time, 3, 3).")
        return (
            float(file.attrs["t0"]),
            np.arange(len(position), dtype=float) * float(file.attrs["dt"]),
            position,
            velocity,
        )
