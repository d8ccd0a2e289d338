"""Reading L1 files in the tests, and the secondary noise in closed form."""

import h5py
import numpy as np

from fusion import LINKS
from tests.support import C


def read(path, group, names):
    """The group's time stamps, and some of its datasets."""
    with h5py.File(path) as file:
        sampling = file[f"{group}/sampling"].attrs
        time = sampling["t0"] + sampling["dt"] * np.arange(sampling["size"])
        return time, np.array([file[name if "/" in name else f"{group}/{name}"][()] for name in names])


def travel_times(path):
    """Time stamps, light travel times, their rates and their sigmas."""
    prefixes = ("ltt", "ltt_derivative", "lisaranging/ltt_sigma")
    time, rows = read(path, "ltts", [f"{prefix}_{link}" for prefix in prefixes for link in LINKS])
    return time, *rows.reshape(3, 6, -1)


def noise_estimates(path, name):
    with h5py.File(path) as file:
        grid = file["noise_estimates/log_frequency_sampling"].attrs
        return np.geomspace(grid["fmin"], grid["fmax"], grid["size"]), file[f"noise_estimates/{name}"][()]


def secondary_psds(frequency, arm=8.32):
    """X2's PSD and its cross-spectrum with Y2 [Hz²/Hz], for equal arms and the noise levels of ``paper-day``."""
    phase, per_metre = 2 * np.pi * frequency * arm, 2 * np.pi * frequency * 2.816e14 / C
    readout = per_metre**2 * (1 + (2e-3 / frequency) ** 4)
    test_mass = 4 * 2.4e-15**2 * (1 + (4e-4 / frequency) ** 2) * (2.816e14 / C / (2 * np.pi * frequency)) ** 2
    single, local = readout * (6.35e-12**2 + 3.32e-12**2), (test_mass * 4 + readout * 1.42e-12**2) / 4
    common = 16 * np.sin(phase) ** 2 * np.sin(2 * phase) ** 2
    return 4 * common * (single + (3 + np.cos(2 * phase)) * local), -2 * common * np.cos(phase) * (single + 4 * local)
