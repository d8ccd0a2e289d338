"""``fuse`` on long files and at every sampling rate."""

import json
import time

import h5py
import numpy as np
import pytest

import lisaranging
from fusion import LINKS, Telemetry, fuse
from fusion.readers.stock import StockFile
from fusion.windows import StoredRanges
from tests.stock_files import EPOCH, RATES, assert_right, at_rate, write_orbits, write_stock
from tests.support import C

DAY = 345_600


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    write_orbits(folder / "orbits.h5", size=20)
    return folder


def in_stock_layout(ours, path, orbits):
    """The fast engine's series under lisainstrument's names and metadata; it would need 15 minutes for ten days."""
    write_stock(path, orbits, size=8)
    with h5py.File(ours) as source, h5py.File(path, "r+") as file:
        stock, times = StockFile.from_file(file), source["ground/correlation_time"]
        for name, target in stock.datasets.items():
            del file[target]
            for link in LINKS:
                file[f"{target}/{link}"] = source[f"{name}/{link}"][()]
        del file["moc_time_correlations"], file["debug"]
        for number, row in enumerate(source["ground/clock_offset"], 1):
            file[f"moc_time_correlations/{number}"] = row
        start = EPOCH + source.attrs["epoch"]
        stated = {"size": source["prnr/12"].size, "t0": start, "aafilter_coeffs": [1.0], "physics_upsampling": 1}
        contacts = {"telemetry_t0": start + times[0], "telemetry_size": times.size}
        file.attrs["metadata_json"] = json.dumps(stock.meta | stated | contacts)


def simulated(folder, days, kind):
    """The arguments that name a file of some days, and the folder with its truth."""
    home, orbits = folder / f"{kind}-{days}", folder / "orbits.h5"
    if not home.exists():
        plain = ["onboard.constituents.all=0", "prn.noise=3e-9 s/sqrt(Hz)"] * (kind == "stock")
        lisaranging.simulate("paper-day", home, overrides=["engine=fast", f"duration={days} day", *plain])
        if kind == "stock":
            in_stock_layout(home / "telemetry.h5", home / "stock.h5", orbits)
    return ([home / "stock.h5", "--orbits", orbits] if kind == "stock" else [home / "telemetry.h5"]), home


@pytest.mark.parametrize("kind", ["ours", "stock"])
def test_ten_days_against_one(benchmark, ratio, measure, folder, kind):
    (short, _), (long, home) = simulated(folder, 1, kind), simulated(folder, 10, kind)
    one = min(measure("fuse", *short, "--out", folder / f"{kind}.h5") for _ in range(2))
    ten = benchmark.pedantic(measure, ("fuse", *long, "--out", home / "ranges.h5"), rounds=1)
    memory = ratio(f"fuse, {kind}: peak memory [GB], ten days over one", ten[1], one[1])
    assert ratio(f"fuse, {kind}: time, ten days over one", ten[0], one[0]) <= 11 and memory <= 1.3
    ranges = StoredRanges.read(home / "ranges.h5")
    assert ranges.crosschecks.warnings == []
    with h5py.File(home / "truth.h5") as file:
        for start in range(0, 10 * DAY, DAY):
            day = ranges.crop(start, start + DAY)
            truth = np.array([file[f"pseudorange/{link}"][start : start + DAY] for link in LINKS])
            assert np.nanmax(np.abs(day.pseudorange - truth) / day.sigma) < 6


def test_three_days_in_windows_against_whole(benchmark, ratio, folder):
    (path,), home = simulated(folder, 3, "ours")
    ranges = benchmark.pedantic(lisaranging.fuse_file, (path, home / "ranges.h5"), rounds=1)
    whole = fuse(Telemetry.read(path))
    for name in ("smoother", "sbr"):
        ours, theirs = ranges.estimates[name], whole.estimates[name]
        apart = np.abs(ours.pseudorange - theirs.pseudorange)
        scores = apart / theirs.sigma
        ratio(f"{name}: largest difference from the whole [mm]", np.nanmax(apart) * C, 1e-3)
        assert ratio(f"{name}: the same in sigmas", np.nanmax(scores), 1) < 0.5
        assert ratio(f"{name}: largest change of sigma", np.nanmax(np.abs(ours.sigma / theirs.sigma - 1)), 1) < 0.2


@pytest.mark.parametrize("days", [12, pytest.param(365, marks=pytest.mark.long)])
def test_the_adjustments_share_of_a_long_run(benchmark, ratio, tmp_path, days):
    first_seen = {}
    options = {
        "overrides": [f"duration={days} day", "expect=null"],
        "report": False,
        "progress": lambda step, done: first_seen.setdefault(step, time.perf_counter()),
    }
    benchmark.pedantic(lisaranging.run, ("paper-year", tmp_path), options, rounds=1)
    seconds = first_seen["Windows, with the constants of the whole record"] - first_seen["Adjustment"]
    assert ratio(f"The adjustment over a whole run of {days} days", seconds, benchmark.stats["median"]) < 0.1


@pytest.mark.parametrize("days", [12, pytest.param(60, marks=pytest.mark.long)])
def test_two_workers_against_one_on_windows(benchmark, ratio, measure, tmp_path, days):
    def run(workers, name):
        settings = (f"--set={each}" for each in ("engine=fast", f"duration={days} day", "streaming.series=none"))
        options = ("--set=expect=null", "--no-report", "--workers", workers)  # one process draws the report
        return measure("run", "paper-day", *settings, *options, "--out", tmp_path / name)[0]

    before, one, after = run(2, "before"), benchmark.pedantic(run, (1, "one"), rounds=1), run(2, "after")
    two = (before + after) / 2  # a machine's speed drifts within minutes
    metrics = [json.loads((tmp_path / name / "metrics.json").read_text())["metrics"] for name in ("one", "after")]
    assert metrics[0] == metrics[1]
    assert ratio(f"A run of {days} days, two workers' time over one worker's", two, one) <= 1 / 1.7


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("upsampling", [1, 4])
@pytest.mark.parametrize("fs", RATES)
def test_stock_files_at_every_rate(benchmark, ratio, folder, tmp_path, fs, upsampling, seed):
    orbits, path = folder / "orbits.h5", tmp_path / "in.h5"
    truth = write_stock(path, orbits, seed=seed, **at_rate(fs, upsampling))
    ranges = benchmark.pedantic(lisaranging.fuse_file, (path, tmp_path / "out.h5"), {"orbits": orbits}, rounds=1)
    error, name = np.abs(ranges.pseudorange - truth), f"{fs} Hz, upsampling {upsampling}, seed {seed}"
    ratio(f"{name}: largest error [cm]", np.nanmax(error) * C, 1e-2)
    ratio(f"{name}: the same in sigmas", np.nanmax(error / ranges.sigma), 1)
    assert_right(ranges, truth, 0.1)
    assert ranges.crosschecks.offsets is not None
