"""Whole commands against the last release, taken in turns; and what a sweep's own process spends on a trial."""

import itertools
import os
import re
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import lisaranging
from tests.support import ROOT

#: No command may take longer than this, in units of the last release's time.
SLOWEST = 1.3
TWO_HOURS = ("run", "paper-day", "--set=engine=fast", "--set=duration=2 h")
#: By name: a command, and how often it is timed. Each source writes its own ``{out}``, and reads its own ``{stored}``.
COMMANDS = {
    "check": (("check", "demo"), 5),
    "scenarios": (("scenarios",), 5),
    "run of two hours": ((*TWO_HOURS, "--out={out}"), 2),
    "run of a day": (("run", "paper-day", "--set=engine=fast", "--no-report", "--out={out}"), 2),
    "simulate": (("simulate", "paper-day", "--set=engine=fast", "--out={out}"), 2),
    "fuse": (("fuse", "{stored}/data/telemetry.h5", "--out={out}.h5", "--l1={out}-l1.h5"), 2),
    "report": (("report", "{stored}/run"), 2),
    "compare": (("compare", "{stored}/run", "{stored}/run"), 3),
    "solve": (("solve", "code-length", "--for=prn.code_length=100 km..6400 km", "--out={out}"), 1),
    "budget": (("budget", "delay-budget", "--out={out}"), 2),
}


@pytest.fixture(scope="module")
def stored(released, measure, tmp_path_factory):
    """By source, a folder with a run and a day of telemetry. Making them also compiles the loops."""
    folders = {source: tmp_path_factory.mktemp("stored") for source in (released, ROOT)}
    for source, folder in folders.items():
        measure(*TWO_HOURS, "--out", folder / "run", source=source)
        measure("simulate", "paper-day", "--set=engine=fast", "--out", folder / "data", source=source)
    return folders


@pytest.fixture
def in_turns(benchmark, measure, stored, released, tmp_path):
    """Time some commands. Returns the least seconds of each, first with our source and then with the release's."""
    folders = (tmp_path / str(number) for number in itertools.count())

    def seconds(command, source):
        out = next(folders)
        return measure(*(word.format(out=out, stored=stored[source]) for word in command), source=source)[0]

    def once(*commands):
        return [[seconds(command, source) for command in commands] for source in (ROOT, released)]

    def in_turns(*commands, rounds=1):
        found = [once(*commands) for _ in range(rounds - 1)] + [benchmark.pedantic(once, commands, rounds=1)]
        return np.min(found, axis=0)

    return in_turns


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command(in_turns, ratio, name):
    command, rounds = COMMANDS[name]
    (ours,), (theirs,) = in_turns(command, rounds=rounds)
    assert ratio(f"{name}, ours over the last release", ours, theirs) <= SLOWEST


@pytest.mark.long
def test_the_quick_paper(in_turns, ratio):
    (ours,), (theirs,) = in_turns(("paper", "--quick", "--out={out}"))
    assert ratio("paper --quick, ours over the last release", ours, theirs) <= SLOWEST


def test_the_first_call_after_an_install(benchmark, ratio, measure, released, tmp_path, monkeypatch):
    def first_call(source):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / f"cache-{source.name}"))
        return measure(*TWO_HOURS, "--out", tmp_path / source.name, source=source)[0]

    theirs = first_call(released)
    ours = benchmark.pedantic(first_call, (ROOT,), rounds=1)
    assert ratio("A first run of two hours, with compiling, ours over the last release", ours, theirs) <= SLOWEST


def test_a_day_by_the_papers_method(benchmark, ratio, measure, tmp_path):
    def seconds(method, number):
        options = ("--set=engine=fast", f"--set=fusion.method={method}", "--set=expect=null", "--no-report")
        return measure("run", "paper-day", *options, "--out", tmp_path / f"{method}-{number}")[0]

    def in_turns():
        return [(seconds("paper", number), seconds("default", number)) for number in range(3)]

    paper, default = np.min(benchmark.pedantic(in_turns, rounds=1), axis=0)
    assert ratio("A run of a day, the paper's method over the default", paper, default) <= 1


def test_a_further_day_of_the_year(in_turns, ratio):
    command = ("run", "paper-year", "--set=expect=null", "--no-report", "--out={out}")
    seconds = in_turns((*command, "--set=duration=2 day"), (*command, "--set=duration=12 day"))
    ours, theirs = (seconds[:, 1] - seconds[:, 0]) / 10
    assert ratio("A further day of paper-year, ours over the last release", ours, theirs) <= SLOWEST


def test_a_further_trial(in_turns, ratio):
    command = ("sweep", "paper-datasets", "--no-report", "--out={out}")
    seconds = in_turns((*command, "--trials=20"), (*command, "--trials=620"))
    ours, theirs = (seconds[:, 1] - seconds[:, 0]) / 600
    assert ratio("A further trial, ours over the last release", ours, theirs) <= SLOWEST


def test_four_days_on_one_worker_of_2_gb(benchmark, ratio, tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(memory_limit="2GB", **options) as cluster, Client(cluster) as client:
        process = client.run(os.getpid)
        run = {"overrides": ["engine=fast", "duration=4 day"], "client": client, "report": False}
        assert benchmark.pedantic(lisaranging.run, ("paper-day", tmp_path), run, rounds=1).passed
        assert client.run(os.getpid) == process
        (status,) = client.run(lambda: Path("/proc/self/status").read_text()).values()
    ratio("Peak memory of that worker over its limit [GB]", int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024e-9, 2)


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
