"""A file that lisainstrument wrote by itself, held against its own clocks and its orbit file."""

import h5py
import lisaorbits
import numpy as np
import pytest
from lisainstrument import Instrument
from lisainstrument.instru.instru_store import SimResultsNumpyCore, store_instru_hdf5
from scipy.interpolate import make_interp_spline

import lisaranging
from fusion.readers import MeasurementOptions, open_measurements
from fusion.timing.disentangling import disentangle
from tests.support import C

EPOCH = 2e9
START = 2e7
SIZE = 4800


def stock_case(folder, seed, size=SIZE):
    """The two files, late in the year; the true light travel times and clocks as functions of time since the start."""
    paths = folder / "measurements.h5", folder / "orbits.h5"
    lisaorbits.KeplerianOrbits(t_init=EPOCH).write(str(paths[1]), dt=1e5, size=220, mode="w")
    offsets = {"1": 1.0, "2": -1.2, "3": 0.6}
    instrument = Instrument(orbits=str(paths[1]), t0=EPOCH + START, size=size, seed=seed, clock_offsets=offsets)
    bundle = instrument.stream_bundle()
    wanted = SimResultsNumpyCore.dataset_identifier_set()
    wanted |= {key for key in bundle.output_ids if "scet_wrt_tcb_withinitial" in key}
    store_instru_hdf5(str(paths[0]), bundle, instrument.metadata_dict(), datasets=wanted, overwrite=True)
    with h5py.File(paths[0]) as file, h5py.File(paths[1]) as orbits:
        clocks = np.array([file[f"debug/scet_wrt_tcb_withinitial/{number}"][::480] for number in "123"])
        travel = make_interp_spline(np.arange(220) * 1e5 - START, orbits["tcb/ltt"][()].T, k=5, axis=1)
    return paths, travel, clocks


@pytest.fixture(scope="module")
def stock(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock")
    paths, travel, clocks = stock_case(folder, seed=3)
    ranges = lisaranging.fuse_file(paths[0], folder / "ranges.h5", orbits=paths[1], report=folder / "report.html")
    return paths, ranges, travel(ranges.tcb.time), clocks


def test_with_its_default_time_correlations_the_errors_lie_within_sigma(stock):
    paths, ranges, travel, clocks = stock
    tcb = ranges.tcb
    assert "In TCB" in paths[0].with_name("report.html").read_text()
    assert np.isfinite(tcb.light_travel_time[:, 1:]).all()
    assert np.nanmax(np.abs(tcb.light_travel_time - travel) / tcb.light_travel_time_sigma) < 4
    assert np.nanmax(np.abs(tcb.clock_offset - clocks[:, : tcb.time.size]) / tcb.clock_offset_sigma) < 4


def test_with_its_true_orbits_the_clock_differences_are_right_to_a_metre(stock):
    paths, ranges, _, clocks = stock
    telemetry = open_measurements(paths[0], paths[1], MeasurementOptions(orbit_sigma=0.0)).read(0, SIZE)
    tcb, warnings = disentangle(ranges, telemetry.ground, telemetry.latency)
    error = tcb.clock_offset - clocks[:, : tcb.time.size]
    difference = (error - error[[1, 2, 0]])[:, 1:]
    sigma = tcb.clock_difference_sigma[:3, 1:]
    # The ranges keep the filter's delay of 4.5 s, and the time correlations do not: that would be a kilometre.
    assert np.abs(difference / sigma).max() < 4 and sigma.max() * C < 1 and not warnings
