"""Whole commands against the first release, taken in turns; and what a sweep's own process spends on a trial."""

import itertools
import os
import subprocess
import sys
import time

import numpy as np
import pytest

import lisaranging
from tests.support import ROOT

FUSE = """
import time, fusion, scenarios, sim
telemetry = sim.simulate(scenarios.load_scenario("paper-day", ["engine=fast", "duration={duration}"]))[0]
seconds = []
for _ in range(4):
    start = time.perf_counter()
    fusion.fuse(telemetry)
    seconds.append(time.perf_counter() - start)
print(min(seconds))
"""


@pytest.fixture
def both(benchmark, measure, released, tmp_path):
    """Of some commands: the least seconds and GB of each, by source (the release, then ours) and command."""
    folders = (tmp_path / str(number) for number in itertools.count())

    def once(*commands):
        outs = [[] if command[0] == "check" else ["--out"] for command in commands]
        return [
            [
                measure(*command, *out, *(next(folders) for _ in out), source=source)
                for command, out in zip(commands, outs, strict=True)
            ]
            for source in (released, ROOT)
        ]

    def both(*commands, rounds=1):
        if commands[0][0] != "check" and not list(released.rglob("*.nbi")):
            once(("run", "ambiguity", "--set=engine=fast"))  # compiles the loops
        found = [once(*commands) for _ in range(rounds - 1)] + [benchmark.pedantic(once, commands, rounds=1)]
        return np.moveaxis(np.min(found, axis=0), -1, 0)

    return both


def test_check(both, ratio):
    seconds, _ = both(("check", "demo"), rounds=5)
    assert ratio("check demo, the first release over ours", *seconds[:, 0]) >= 3


def test_two_hours(both, ratio):
    seconds, _ = both(("run", "paper-day", "--set=engine=fast", "--set=duration=2 h"), rounds=5)
    assert ratio("A run of two hours, the first release over ours", *seconds[:, 0]) >= 2


def test_a_further_day_of_the_year(both, ratio):
    seconds, _ = both(
        *(("run", "paper-year", f"--set=duration={days} day", "--set=expect=null") for days in (2, 12)), rounds=2
    )
    assert ratio("A further day of paper-year, the first release over ours", *np.diff(seconds)[:, 0] / 10) >= 2


def test_a_further_trial(both, ratio):
    seconds, _ = both(*(("sweep", "paper-datasets", "--trials", trials) for trials in (20, 620)), rounds=2)
    assert ratio("A further trial of paper-datasets, the first release over ours", *np.diff(seconds)[:, 0] / 600) >= 2


def test_memory_of_a_day(both, ratio):
    _, peak = both(("run", "paper-day", "--set=engine=fast"))
    assert ratio("Peak memory of a day's run [GB], ours over the first release", *peak[::-1, 0]) <= 0.6


@pytest.mark.parametrize("duration", ["3 h", "1 day"])
def test_fuse_in_memory(benchmark, ratio, released, duration):
    def seconds(source):
        command = [sys.executable, "-c", FUSE.format(duration=duration)]
        return float(subprocess.check_output(command, cwd=source, env=os.environ | {"PYTHONPATH": str(source)}))

    theirs, ours = seconds(released), benchmark.pedantic(seconds, (ROOT,), rounds=1)
    assert ratio(f"fuse on {duration}, ours over the first release", ours, theirs) <= 1.2


def test_workers_that_one_sweep_keeps_busy(benchmark, ratio, tmp_path):
    """A local cluster's scheduler runs in the sweep's own process, so that process's CPU time covers both."""
    marks = []

    def progress(step, done):
        if step == "Trials" and done:
            marks.append((time.perf_counter(), time.process_time()))

    options = {"trials": 424, "workers": 1, "progress": progress}
    benchmark.pedantic(lisaranging.sweep, ("paper-datasets", tmp_path), options, rounds=1)
    trial, own = np.subtract(marks[-1], marks[23]) / 400
    assert ratio("A trial of 150 s over the scheduler's and the collector's share of it", trial, own) > 2
