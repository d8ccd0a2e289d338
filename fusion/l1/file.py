"""The layout of an L1 file, written one window at a time."""

import glob
import logging
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from fusion.data import TCB_STEP_S, Crosschecks, Grid, GroundData, tcb_grid
from fusion.l1.geometry import Orbits, uniform_orbits, without_holes
from fusion.l1.noise import LOWEST_BIN, cross_spectra
from fusion.l1.variables import L1Window
from fusion.numerics import LINKS, SPACECRAFT, clean_band_edge
from fusion.support import DAY_S, Floats, Hertz, Provenance, Seconds, create_hdf5, put, put_json, reserve

#: The lasers' frequency in lisainstrument, and in our simulator [Hz].
LASER_FREQUENCY_HZ = 2.816e14
#: The user is warned if a smaller share of the TDI samples than this is left unflagged.
_LEAST_UNFLAGGED = 0.5

# The noise estimates.

#: Their frequencies lie on a logarithmic grid with this many points in a decade.
_FREQUENCIES_PER_DECADE = 200
#: The grid starts at this many times the lowest frequency that a day without gaps speaks for.
_ABOVE_LOWEST_BIN = 1.25
#: It ends this factor below the clean band's edge, with the low-pass filter's pass band.
_BELOW_EDGE = 1.1
#: A remainder of under this part of a day joins the last day.
_SHORTEST_DAY = 0.1

# The datasets.

_ETA_NAMES = tuple(f"eta_{link}" for link in LINKS)
_XYZ_NAMES = ("X2", "Y2", "Z2")
_AET_NAMES = ("A2", "E2", "T2")
#: The matrix that gives A, E and T from X, Y and Z.
_AET = np.array([[-1, 0, 1], [1, -2, 1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
#: By our series on the TCB grid, the dataset of each of its rows. What the consortium's layout has no place for goes
#: into the group ``lisaranging``.
_ON_TCB_GRID = {
    "light_travel_time": [f"ltts/ltt_{link}" for link in LINKS],
    "light_travel_time_sigma": [f"lisaranging/ltt_sigma_{link}" for link in LINKS],
    "clock_offset": [f"lisaranging/clock_offset_{name}" for name in SPACECRAFT],
    "clock_offset_sigma": [f"lisaranging/clock_offset_sigma_{name}" for name in SPACECRAFT],
}

_LOG = logging.getLogger("lisaranging")


class _Written(NamedTuple):
    """The windows' ground data, and the number of samples whose Michelson variables are not flagged."""

    ground: GroundData
    unflagged: int


def _write_sampling(file: h5py.File, group: str, start: float, step: float, size: int) -> None:
    """Describe a group's uniform times: the first [s], the step [s] and their number."""
    sampling = file.require_group(f"{group}/sampling")
    sampling.attrs.update(t0=float(start), dt=float(step), size=size, fs=1 / step, duration=float(size * step))


def _reserve_series(file: h5py.File, size: int, tcb_size: int) -> None:
    """Create the datasets that the windows fill: TDI with ``size`` samples, and others with ``tcb_size``."""
    tdis = file.create_group("tdis")
    for name in (*_ETA_NAMES, *_XYZ_NAMES, *_AET_NAMES):
        reserve(tdis, name, size, np.float64, "Hz")
    for name in ("eta_flags", "tdi_flags"):
        reserve(tdis, name, size, np.uint8, "1")
    for names in _ON_TCB_GRID.values():
        for name in names:
            reserve(file, name, tcb_size, np.float64, "s")


def _write_rows(group: h5py.Group, names: Iterable[str], place: slice, rows: Floats) -> None:
    """Write each row into a ``place`` of the dataset with its name."""
    for name, row in zip(names, rows, strict=True):
        group[name][place] = row


def _write_windows(file: h5py.File, windows: Iterable[L1Window], size: int, tcb_size: int) -> _Written:
    """Write the windows one after the other. Together they have ``size`` samples, and ``tcb_size`` on the TCB grid."""
    _reserve_series(file, size, tcb_size)
    tdis = file["tdis"]
    ground = None
    unflagged = 0
    samples = slice(0, 0)
    tcb_samples = slice(0, 0)
    for window in windows:
        ground = ground or window.ground
        samples = slice(samples.stop, samples.stop + window.eta.shape[1])
        _write_rows(tdis, _ETA_NAMES, samples, window.eta)
        _write_rows(tdis, _XYZ_NAMES, samples, window.xyz)
        _write_rows(tdis, _AET_NAMES, samples, _AET @ window.xyz)

        has_eta = np.isfinite(window.eta).all(axis=0)
        has_xyz = np.isfinite(window.xyz).all(axis=0)
        tdis["eta_flags"][samples] = ~has_eta
        tdis["tdi_flags"][samples] = ~has_xyz
        unflagged += int(np.count_nonzero(has_xyz))

        tcb_samples = slice(tcb_samples.stop, tcb_samples.stop + window.tcb.time.size)
        for series, names in _ON_TCB_GRID.items():
            _write_rows(file, names, tcb_samples, getattr(window.tcb, series))
    assert ground and samples.stop == size and tcb_samples.stop == tcb_size
    return _Written(ground, unflagged)


def _complete_travel_times(file: h5py.File, ground: GroundData, time: Seconds) -> None:
    """Fill the holes in the file's light travel times, and add their rates."""
    for number, link in enumerate(LINKS):
        stored_value = file[f"ltts/ltt_{link}"]
        stored_sigma = file[f"lisaranging/ltt_sigma_{link}"]
        travel = without_holes(ground, number, time, stored_value[()], stored_sigma[()])
        stored_value[:] = travel.value
        stored_sigma[:] = travel.sigma
        put(file, f"ltts/ltt_derivative_{link}", travel.rate, "s/s", series=True)


def _write_orbits(file: h5py.File, orbits: Orbits, epoch: float) -> None:
    """Write the orbits, whose times count from an ``epoch`` in TCB [s]."""
    time = orbits.time
    step = (time[-1] - time[0]) / (time.size - 1)
    _write_sampling(file, "orbits", epoch + time[0], step, time.size)
    for number, name in enumerate(SPACECRAFT):
        put(file, f"orbits/sc_position_{name}", orbits.position[:, number], "m")
        put(file, f"orbits/sc_velocity_{name}", orbits.velocity[:, number], "m/s")
        put(file, f"lisaranging/sc_position_covariance_{name}", orbits.position_covariance[:, number], "m^2")


def _read_tdi(file: h5py.File, names: Iterable[str], samples: slice) -> Hertz:
    return np.array([file["tdis"][name][samples] for name in names])


def _write_noise(file: h5py.File, grid: Grid, start: float) -> None:
    """Measure the cross-spectra of the file's TDI variables, for each day from the first sample at ``start`` [s]."""
    day = round(DAY_S * grid.fs)
    days = max(math.ceil(grid.size / day - _SHORTEST_DAY), 1)
    _write_sampling(file, "noise_estimates", start, DAY_S, days)
    noise = file["noise_estimates"]

    highest = clean_band_edge(grid.fs) / _BELOW_EDGE
    lowest = min(_ABOVE_LOWEST_BIN * LOWEST_BIN * grid.fs / min(grid.size, day), highest / 2)
    decades = math.log10(highest / lowest)
    frequency = np.geomspace(lowest, highest, math.ceil(_FREQUENCIES_PER_DECADE * decades))
    noise.create_group("log_frequency_sampling").attrs.update(fmin=lowest, fmax=highest, size=frequency.size)

    for name, rows in (("XYZ", 3), ("AET", 3), ("eta", 6)):
        dataset = noise.create_dataset(name, (days, frequency.size, rows, rows), complex)
        dataset.attrs["unit"] = "Hz^2/Hz"
    averages = file.create_dataset("lisaranging/noise_averages", (days, frequency.size), np.int32)
    for number in range(days):
        stop = grid.size if number == days - 1 else (number + 1) * day
        samples = slice(number * day, stop)
        xyz = cross_spectra(_read_tdi(file, _XYZ_NAMES, samples), grid.fs, frequency)
        eta = cross_spectra(_read_tdi(file, _ETA_NAMES, samples), grid.fs, frequency)
        noise["XYZ"][number] = xyz.matrix
        noise["AET"][number] = _AET @ xyz.matrix @ _AET.T
        noise["eta"][number] = eta.matrix
        averages[number] = xyz.bins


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
    stop_sample = grid.first_sample + grid.size
    start = grid.first_sample / grid.fs
    stop = stop_sample / grid.fs
    tcb_time = tcb_grid(grid.fs, grid.first_sample, stop_sample)

    with create_hdf5(path, "l1", provenance) as file:
        file.attrs.update(pipeline_name="lisaranging", laser_frequency=laser_frequency, lolipops_version="not used")
        ground, unflagged = _write_windows(file, windows, grid.size, tcb_time.size)
        epoch = ground.tcb_epoch
        assert epoch is not None
        _write_sampling(file, "tdis", epoch + start, 1 / grid.fs, grid.size)
        _write_sampling(file, "ltts", epoch + tcb_time[0], TCB_STEP_S, tcb_time.size)
        _complete_travel_times(file, ground, tcb_time)
        _write_orbits(file, uniform_orbits(ground, start, stop), epoch)
        _write_noise(file, grid, epoch + start)
        put_json(file, "lisaranging/warnings", checks.warnings)

    if unflagged < _LEAST_UNFLAGGED * grid.size:
        _LOG.warning(
            "Warning: %.0f %% of the TDI samples in %s are flagged. TDI needs all five beatnotes and a trusted PRN "
            "integer on every link; fusion's warnings tell what is missing.",
            100 * (1 - unflagged / grid.size),
            path,
        )
