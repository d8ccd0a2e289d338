"""Data as they arrive: many files, appends, kills, and what was known when."""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import lisaranging
from fusion import Ranges
from scenarios import load_scenario
from sim.simulation import observe, start_engine
from tests.deliveries import sigmas_apart, write_segment, write_segments
from tests.hard_cases import faults, gaps, jump
from tests.support import fast, rms, simulated
from validation.metrics.as_of import follow_in_time, in_memory

DAY = 345_600
FAULTS = faults(
    *gaps(20_000, 60_000, 30_000),
    *gaps(35_000, 35_001, 1, 900, [23]),
    jump(65_000, 3),
    "{kind: cycle_slip, at: 12000 s, links: [31]}",
    "{kind: outliers, at: 43000 s, duration: 2 s, size: 50 m}",
)


def realistic_day(seed):
    return simulated("realistic", "engine=fast", FAULTS, f"seed={seed}").telemetry


def test_a_day_in_288_shuffled_files(benchmark, measure, ratio, tmp_path):
    telemetry = realistic_day(101)
    telemetry.write(tmp_path / "day.h5")
    paths = np.random.default_rng(1).permutation(write_segments(telemetry, tmp_path, overlap_every=10))

    def in_turns():
        one = measure("fuse", tmp_path / "day.h5", "--out", tmp_path / "one.h5")
        return one, measure("fuse", *paths, "--out", tmp_path / "many.h5")

    one, many = np.min([in_turns(), benchmark.pedantic(in_turns, rounds=1)], axis=0)
    assert sigmas_apart(Ranges.read(tmp_path / "many.h5"), Ranges.read(tmp_path / "one.h5")) == (0, 0)
    assert ratio("288 files over one, memory", many[1], one[1]) <= 1.1
    assert ratio("288 files over one, time", many[0], one[0]) <= 1.5


@pytest.mark.long
@pytest.mark.parametrize("window", ["1 day", "3 h"])
def test_a_day_in_deliveries_with_late_segments(tmp_path, window):
    """One segment in twelve comes with the next delivery. With windows of a day, every append fuses all anew."""
    paths = write_segments(realistic_day(102), tmp_path, overlap_every=10, hindsight=False)
    is_late = np.random.default_rng(2).random(288) < 1 / 12
    delivery = np.arange(288) // 72 + (is_late & (np.arange(288) > 0))
    overrides = [f"streaming.window={window}"]
    found = []
    for number in range(5):
        new = [path for path, own in zip(paths, delivery, strict=True) if own == number]
        grown = lisaranging.fuse_file(new, tmp_path / "grown.h5", append=True, overrides=overrides)
        so_far = [path for path, own in zip(paths, delivery, strict=True) if own <= number]
        once = lisaranging.fuse_file(so_far, tmp_path / "once.h5", overrides=overrides, force=True)
        found.append(sigmas_apart(grown, once))
    print(f"\nWindows of {window}: sigmas apart, and the share that only one has: {np.round(found, 4).tolist()}")
    assert np.max(found, axis=0)[0] < 0.5


@pytest.mark.long
def test_a_day_appended_to_a_month(benchmark, measure, ratio, tmp_path):
    scenario = load_scenario("realistic", ["engine=fast", "duration=31 day", "seed=103"])
    bench = start_engine(scenario)
    for day in range(31):
        telemetry, _ = observe(scenario, bench, day * DAY, (day + 1) * DAY)
        telemetry.until(telemetry.time[-1]).write(tmp_path / f"day-{day:02d}.h5")
    *month, last = sorted(tmp_path.glob("day-*.h5"))
    measure("fuse", *month, "--out", tmp_path / "month.h5", "--append")
    alone = np.min([measure("fuse", last, "--out", tmp_path / "day.h5") for _ in range(2)], axis=0)
    appended = benchmark.pedantic(measure, ("fuse", last, "--out", tmp_path / "month.h5", "--append"), rounds=1)
    memory = ratio("a day appended to a month over that day alone, memory", appended[1], alone[1])
    assert ratio("a day appended to a month over that day alone, time", appended[0], alone[0]) <= 2 and memory <= 1


@pytest.mark.long
def test_an_append_that_is_killed_twenty_times(tmp_path):
    telemetry = fast("duration=3 h", "seed=104").telemetry
    first, second = (write_segment(telemetry, tmp_path, *span) for span in ((0, 5400), (5400, 10800)))
    window = "streaming.window=30 min"

    def start(folder):
        arguments = ["fuse", second, "--out", folder / "ranges.h5", "--append", "--set", window]
        shutil.copytree(tmp_path / "earlier", folder)
        process = subprocess.Popen(
            [sys.executable, "-m", "lisaranging", *map(str, arguments)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        process.stderr.readline()  # the first step of its work, after the imports
        return process

    earlier = lisaranging.fuse_file(first, tmp_path / "earlier/ranges.h5", append=True, overrides=[window]).pseudorange
    with start(tmp_path / "calm") as process:
        began = time.perf_counter()
        process.communicate()
    seconds = time.perf_counter() - began
    calm = Ranges.read(tmp_path / "calm/ranges.h5").pseudorange

    unfinished = 0
    for number, share in enumerate(np.random.default_rng(4).random(20)):
        out = tmp_path / f"{number}/ranges.h5"
        with start(out.parent) as process:
            time.sleep(share * seconds)
            process.kill()
        found = Ranges.read(out).pseudorange
        unfinished += found.shape == earlier.shape
        np.testing.assert_array_equal(found, earlier if found.shape == earlier.shape else calm)
        repeated = lisaranging.fuse_file(second, out, append=True, overrides=[window])
        np.testing.assert_array_equal(repeated.pseudorange, calm)
    print(f"\n{unfinished} of 20 kills came before the result was replaced")
    assert unfinished >= 10


@pytest.mark.parametrize("more", [[], [FAULTS]], ids=["without gaps", "with three gaps"])
def test_as_of_on_a_day(benchmark, measure, ratio, tmp_path, more):
    run = ["run", "realistic", *(f"--set={each}" for each in ("engine=fast", "expect.all=null", *more))]
    plain, _ = measure(*run, "--out", tmp_path / "plain")
    as_of, _ = benchmark.pedantic(measure, (*run, "--set=validation.as_of=true", "--out", tmp_path / "as-of"), rounds=1)
    assert ratio(f"as_of on a day over the plain run, {len(more)} lists of faults", as_of, plain) <= 4


def followed(scenario, seed):
    case = simulated(scenario, "engine=fast", "duration=100 min", faults(*gaps(3700, 3701, 1, 600)), f"seed={seed}")
    return follow_in_time(case.scenario, {}, in_memory(case.telemetry, case.truth), figure=True)


@pytest.mark.long
@pytest.mark.parametrize("scenario", ["paper-day", "realistic"])
def test_the_errors_as_of_each_time_match_their_sigmas(scenario):
    """Prints the manual's table. In a record's first minutes, the prior of slow noise may leave sigma too large."""
    with ProcessPoolExecutor(2) as pool:
        runs = list(pool.map(followed, [scenario] * 20, range(200, 220)))
    errors = {name: np.array([run.estimates[name].error for run in runs]) for name in runs[0].estimates}
    sigma = np.array([run.estimates["best"].sigma for run in runs])
    scores = errors["best"] / sigma
    print()
    for point, (origin, elapsed) in enumerate(zip(runs[0].origin, runs[0].elapsed, strict=True)):
        sizes = ", ".join(
            f"{name} {rms(rows[..., point].ravel()):.2g} m"
            for name, rows in errors.items()
            if np.isfinite(rows[..., point]).any()
        )
        with_sbr = np.mean(sigma[..., point] < 1.5e-3)
        score = rms(scores[..., point].ravel())
        print(f"{elapsed:.0f} s after {origin:.0f} s: {sizes}; SBR {with_sbr:.0%}; error over sigma {score:.2f}")
    assert np.abs(scores).max() < 6  # and none is missing
    over_sigma = rms(scores.reshape(120, -1), axis=0)
    assert over_sigma.max() < 1.35 and over_sigma[runs[0].origin + runs[0].elapsed >= 600].min() > 0.65
