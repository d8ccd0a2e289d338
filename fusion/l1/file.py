"""The layout of an L1 file, written one window at a time."""

import glob
import logging
import math
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from fusion.data import TCB_STEP_S, Crosschecks, Grid, GroundData, tcb_grid
from fusion.l1.geometry import uniform_orbits, without_holes
from fusion.l1.noise import LOWEST_BIN, cross_spectra
from fusion.l1.variables import L1Window
from fusion.numerics import LINKS, SPACECRAFT, clean_band_edge
from fusion.support import DAY_S, Floats, Provenance, create_hdf5, put, put_json, reserve

#: That of lisainstrument, and of our simulator.
LASER_FREQUENCY_HZ = 2.816e14
#: A, E and T from X, Y and Z.
_AET = np.array([[-1, 0, 1], [1, -2, 1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
_ETA_NAMES, _XYZ_NAMES = tuple(f"eta_{link}" for link in LINKS), ("X2", "Y2", "Z2")
_FREQUENCIES_PER_DECADE = 200
#: What the layout has no place for: by our series on the TCB grid, its name in the file and its rows.
_ON_TCB_GRID = {
    "light_travel_time": ("ltts/ltt", LINKS),
    "light_travel_time_sigma": ("lisaranging/ltt_sigma", LINKS),
    "clock_offset": ("lisaranging/clock_offset", SPACECRAFT),
    "clock_offset_sigma": ("lisaranging/clock_offset_sigma", SPACECRAFT),
}
_LOG = logging.getLogger("lisaranging")


def _sampling(file: h5py.File, group: str, start: float, step: float, size: int) -> None:
    found = {"t0": float(start), "dt": float(step), "size": size, "fs": 1 / step, "duration": float(size * step)}
    file.require_group(f"{group}/sampling").attrs.update(found)


def _write_windows(file: h5py.File, windows: Iterable[L1Window], size: int, points: int) -> tuple[GroundData, int]:
    """Returns the ground data, and the number of samples whose Michelson variables are not flagged."""
    tdis, ground, start, point, good = file.create_group("tdis"), None, 0, 0, 0
    for name in (*_ETA_NAMES, *_XYZ_NAMES, "A2", "E2", "T2"):
        reserve(tdis, name, size, np.float64, "Hz")
    for name in ("eta_flags", "tdi_flags"):
        reserve(tdis, name, size, np.uint8, "1")
    for prefix, rows in _ON_TCB_GRID.values():
        for row in rows:
            reserve(file, f"{prefix}_{row}", points, np.float64, "s")
    for window in windows:
        samples, on_grid = slice(start, start + window.eta.shape[1]), slice(point, point + window.tcb.time.size)
        variables = (*window.eta, *window.xyz, *(_AET @ window.xyz))
        for name, values in zip((*_ETA_NAMES, *_XYZ_NAMES, "A2", "E2", "T2"), variables, strict=True):
            tdis[name][samples] = values
        tdis["eta_flags"][samples] = ~np.isfinite(window.eta).all(axis=0)
        tdis["tdi_flags"][samples] = flagged = ~np.isfinite(window.xyz).all(axis=0)
        for series, (prefix, rows) in _ON_TCB_GRID.items():
            for row, values in zip(rows, getattr(window.tcb, series), strict=True):
                file[f"{prefix}_{row}"][on_grid] = values
        ground = ground or window.ground
        start, point, good = samples.stop, on_grid.stop, good + int(np.count_nonzero(~flagged))
    assert ground and (start, point) == (size, points)
    return ground, good


def _complete_travel_times(file: h5py.File, ground: GroundData, time: Floats) -> None:
    for number, link in enumerate(LINKS):
        value, sigma = file[f"ltts/ltt_{link}"], file[f"lisaranging/ltt_sigma_{link}"]
        value[:], rate, sigma[:] = without_holes(ground, number, time, value[()], sigma[()])
        put(file, f"ltts/ltt_derivative_{link}", rate, "s/s", series=True)


def _write_orbits(file: h5py.File, ground: GroundData, origin: float, start: float, stop: float) -> None:
    time, position, velocity, covariance = uniform_orbits(ground, start, stop)
    _sampling(file, "orbits", origin + time[0], (time[-1] - time[0]) / (time.size - 1), time.size)
    for number, name in enumerate(SPACECRAFT):
        put(file, f"orbits/sc_position_{name}", position[:, number], "m")
        put(file, f"orbits/sc_velocity_{name}", velocity[:, number], "m/s")
        put(file, f"lisaranging/sc_position_covariance_{name}", covariance[:, number], "m^2")


def _write_noise(file: h5py.File, grid: Grid, start: float) -> None:
    """By day from the first sample. A remainder of under a tenth of a day joins the last."""
    day = round(DAY_S * grid.fs)
    count = max(math.ceil(grid.size / day - 0.1), 1)
    highest = clean_band_edge(grid.fs) / 1.1
    lowest = min(1.25 * LOWEST_BIN * grid.fs / min(grid.size, day), highest / 2)
    frequency = np.geomspace(lowest, highest, math.ceil(_FREQUENCIES_PER_DECADE * math.log10(highest / lowest)))
    _sampling(file, "noise_estimates", start, DAY_S, count)
    noise = file["noise_estimates"]
    noise.create_group("log_frequency_sampling").attrs.update(fmin=lowest, fmax=highest, size=frequency.size)
    for name, rows in (("XYZ", 3), ("AET", 3), ("eta", 6)):
        noise.create_dataset(name, (count, frequency.size, rows, rows), complex).attrs["unit"] = "Hz^2/Hz"
    averages = file.create_dataset("lisaranging/noise_averages", (count, frequency.size), np.int32)
    for number in range(count):
        samples = slice(number * day, (number + 1) * day if number < count - 1 else None)
        xyz, eta = (np.array([file["tdis"][name][samples] for name in names]) for names in (_XYZ_NAMES, _ETA_NAMES))
        of_xyz, averages[number] = cross_spectra(xyz, grid.fs, frequency)
        noise["XYZ"][number] = of_xyz
        noise["AET"][number] = _AET @ of_xyz @ _AET.T
        noise["eta"][number] = cross_spectra(eta, grid.fs, frequency)[0]


def write_l1(
    path: Path,
    windows: Iterable[L1Window],
    grid: Grid,
    checks: Crosschecks,
    provenance: Provenance,
    laser_frequency: float = LASER_FREQUENCY_HZ,
) -> None:
    """Write a record's windows, which cover the ``grid``. The file takes its name when it is complete."""
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.????????.tmp"):  # of a process that was killed
        leftover.unlink()
    start, stop = grid.first_sample / grid.fs, (grid.first_sample + grid.size) / grid.fs
    time = tcb_grid(grid.fs, grid.first_sample, grid.first_sample + grid.size)
    with create_hdf5(path, "l1", provenance) as file:
        file.attrs.update(pipeline_name="lisaranging", laser_frequency=laser_frequency, lolipops_version="not used")
        ground, good = _write_windows(file, windows, grid.size, time.size)
        assert ground.tcb_epoch is not None
        _sampling(file, "tdis", ground.tcb_epoch + start, 1 / grid.fs, grid.size)
        _sampling(file, "ltts", ground.tcb_epoch + time[0], TCB_STEP_S, time.size)
        _complete_travel_times(file, ground, time)
        _write_orbits(file, ground, ground.tcb_epoch, start, stop)
        _write_noise(file, grid, ground.tcb_epoch + start)
        put_json(file, "lisaranging/warnings", checks.warnings)
    if good < grid.size / 2:
        _LOG.warning(
            "Warning: %.0f %% of the TDI samples in %s are flagged. TDI needs all five beatnotes and a trusted PRN "
            "integer on every link; fusion's warnings tell what is missing.",
            *(100 * (1 - good / grid.size), path),
        )
