"""The fast engine, long runs and sweeps."""

import itertools
import time

import numpy as np
import pytest

import lisaranging
from scenarios import load_scenario
from sim import simulate

#: The peak memory of a run with the fast engine and windows of a day [GB].
MOST_MEMORY = 1.3


def once(benchmark, function, *arguments, **options):
    return benchmark.pedantic(function, arguments, options, rounds=1)


def around(benchmark, run, outer, inner):
    """``run`` of ``inner``, and the mean of ``outer`` before and after it: a machine's speed drifts within minutes."""
    before, middle, after = run(outer, "before"), once(benchmark, run, inner, "middle"), run(outer, "after")
    return np.mean([before, after], axis=0), middle


def test_a_day(benchmark, ratio, reference_day):
    seconds, case = reference_day
    benchmark.pedantic(simulate, [load_scenario(case.scenario, ["engine=fast"])], rounds=5, warmup_rounds=1)
    assert ratio("lisainstrument over the fast engine, one day", seconds, benchmark.stats["median"]) >= 30


def test_a_short_dataset(benchmark, ratio, orbits, short_baseline):
    from fusion.support.execution import single_threaded

    scenario, seeds = load_scenario("paper-day", [orbits, "duration=150 s", "engine=fast"]), itertools.count()
    with single_threaded():  # as in a sweep's worker
        benchmark.pedantic(
            lambda: simulate(scenario.model_copy(update={"seed": next(seeds)})), rounds=50, warmup_rounds=2
        )
    assert ratio("lisainstrument over the fast engine, 150 s", short_baseline, benchmark.stats["median"]) >= 100


def test_memory_of_the_papers_day(benchmark, ratio, measure, orbits, tmp_path):
    _, peak = once(benchmark, measure, "run", "paper-day", "--set", orbits, "--set=engine=fast", "--out", tmp_path)
    assert ratio("Peak memory of paper-day over its target [GB]", peak, MOST_MEMORY) < 1


def test_ten_days_against_three(benchmark, ratio, measure, orbits, tmp_path):
    def run(days):
        settings = (orbits, "engine=fast", f"duration={days} day", "streaming.series=best")
        return measure("run", "paper-day", *(f"--set={each}" for each in settings), "--out", tmp_path / str(days))

    three, ten = run(3), once(benchmark, run, 10)
    assert ratio("Time, ten days over three", ten[0], three[0]) <= 10 / 3
    assert ratio("Peak memory [GB], ten days over three", ten[1], three[1]) <= 1.1
    assert ratio("Peak memory of ten days over the target [GB]", ten[1], MOST_MEMORY) < 1


def test_a_thousand_trials(benchmark, ratio, measure, orbits, short_baseline, tmp_path):
    seconds, _ = once(benchmark, measure, "sweep", "paper-datasets", "--set", orbits, "--out", tmp_path)
    assert ratio("1000 trials over 30 lisainstrument datasets", seconds, 30 * short_baseline) < 1


@pytest.mark.parametrize(("engine", "duration", "trials"), [("lisainstrument", "150 s", 26), ("fast", "12 h", 60)])
def test_two_workers_against_one(benchmark, ratio, measure, tmp_path, engine, duration, trials):
    def run(workers, name):
        settings = (f"--set=engine={engine}", f"--set=duration={duration}", "--set=expect=null", f"--trials={trials}")
        return measure("sweep", "paper-day", *settings, "--workers", workers, "--out", tmp_path / name)[0]

    two, one = around(benchmark, run, 2, 1)
    assert ratio(f"One worker's time over two workers', {engine}", one, two) >= 1.7
    assert (tmp_path / "before/results.csv").read_bytes() == (tmp_path / "middle/results.csv").read_bytes()


@pytest.mark.long
def test_ten_thousand_trials(benchmark, ratio, measure, tmp_path):
    def run(trials, name):
        return measure("sweep", "paper-datasets", "--trials", trials, "--out", tmp_path / name)

    few, many = around(benchmark, run, 1000, 10_000)
    assert ratio("Time, 10,000 trials over 1000", many[0], few[0]) <= 11
    assert ratio("Peak memory [GB], 10,000 trials over 1000", many[1], few[1]) <= 1.2


@pytest.mark.long
def test_the_paper_and_its_year(benchmark, ratio, reference_day, orbits):
    """The results stay under runs/, for the figures of the docs."""
    day, seen = reference_day[0], []

    def progress(step, done):
        if step.startswith("year"):
            seen.append(time.perf_counter())

    folder = f"runs/paper-{time.strftime('%Y%m%d-%H%M%S')}"
    once(benchmark, lisaranging.paper, folder, overrides=[orbits], progress=progress)
    assert ratio("The year over 30 days of lisainstrument", seen[-1] - seen[0], 30 * day) < 1
    assert ratio("The whole paper over 10 days of lisainstrument", benchmark.stats["median"], 10 * day) <= 1
