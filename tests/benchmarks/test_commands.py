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
from tests.benchmarks.targets import at_most
from tests.support import ROOT

TWO_HOURS = ("run", "paper-day", "--set=engine=fast", "--set=duration=2 h")


@pytest.fixture
def both(benchmark, measure, released, tmp_path):
    """Of some commands: the least seconds and GB of each, by source (the release, then ours) and command."""
    folders = (tmp_path / str(number) for number in itertools.count())

    def run(command, source):
        arguments = [word for word in command if source == ROOT or word != "--no-report"]
        out = [] if command[0] == "check" else ["--out", next(folders)]
        return measure(*arguments, *out, source=source)

    def once(*commands):
        return [[run(command, source) for command in commands] for source in (released, ROOT)]

    def both(*commands, rounds=1):
        if commands[0][0] != "check" and not list(released.rglob("*.nbi")):
            once(TWO_HOURS)  # compiles the loops
        found = [once(*commands) for _ in range(rounds - 1)] + [benchmark.pedantic(once, commands, rounds=1)]
        return np.moveaxis(np.min(found, axis=0), -1, 0)

    return both


def test_the_first_call_after_an_install(benchmark, ratio, measure, released, tmp_path, monkeypatch):
    def first_call(source):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / f"cache-{source.name}"))
        return measure(*TWO_HOURS, "--out", tmp_path / source.name, source=source)[0]

    theirs, ours = first_call(released), benchmark.pedantic(first_call, (ROOT,), rounds=1)
    assert ratio("A first run of two hours, with compiling, ours over the last release", ours, theirs) < 1


def test_check(both, ratio):
    seconds, _ = both(("check", "demo"), rounds=5)
    assert ratio("check demo, ours over the last release", *seconds[::-1, 0]) <= 1.3


def test_two_hours(both, ratio):
    seconds, _ = both(TWO_HOURS, (*TWO_HOURS, "--no-report"), rounds=2)
    whole = ratio("A run of two hours, ours over the last release", *seconds[::-1, 0])
    assert ratio("The same, ours with --no-report", *seconds[::-1, 1]) <= 1
    at_most(whole, 2, 3.1, "matplotlib takes most of the time to draw the report")


def test_a_day_by_the_papers_method(benchmark, ratio, measure, tmp_path):
    def seconds(method, number):
        options = ("--set=engine=fast", f"--set=fusion.method={method}", "--set=expect=null", "--no-report")
        return measure("run", "paper-day", *options, "--out", tmp_path / f"{method}-{number}")[0]

    def in_turns():
        return [(seconds("paper", number), seconds("default", number)) for number in range(3)]

    paper, default = np.min(benchmark.pedantic(in_turns, rounds=1), axis=0)
    assert ratio("A run of a day, the paper's method over the default", paper, default) <= 1


def test_a_further_day_of_the_year(both, ratio):
    options = ("--set=expect=null", "--no-report")
    seconds, _ = both(*(("run", "paper-year", f"--set=duration={days} day", *options) for days in (2, 12)))
    found = ratio("A further day of paper-year, ours over the last release", *np.diff(seconds)[::-1, 0] / 10)
    at_most(found, 1.3, 2.4, "the adjustment needs a second pass over each window")


def test_a_further_trial(both, ratio):
    seconds, _ = both(*(("sweep", "paper-datasets", "--trials", trials, "--no-report") for trials in (20, 620)))
    found = ratio("A further trial, ours over the last release", *np.diff(seconds)[::-1, 0] / 600)
    at_most(found, 1.3, 2.1, "the adjustment takes a quarter of a short trial")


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
