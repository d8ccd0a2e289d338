"""How often ``compare`` catches a known loss, and how often it raises a false alarm.

Each comparison draws its trials from a pool of real ones, and judges every metric of a run.
"""

import numpy as np
import pytest
from scipy.stats import binom

import lisaranging
from tests.estimators import EQUALS, FAILURES, LOSSES, scaled
from tests.pools import Pool
from validation.regression.comparison import compare_pairs
from validation.regression.shifts import Pair

pytestmark = pytest.mark.long

POOL_SIZE, REPETITIONS, TOLERANCE = 720, 300, 0.02
NOISES = {"white": [], "correlated": ["unmodelled.prnr=[{kind: gauss_markov, size: 5 cm, time: 300 s}]"]}


@pytest.fixture(scope="module")
def pool_of(tmp_path_factory):
    pools = {}

    def pool_of(noise):
        if noise not in pools:
            folder = tmp_path_factory.mktemp(noise)
            overrides = ["engine=fast", "duration=20 min", "expect=null", *NOISES[noise]]
            plugins = {"mine": scaled, **EQUALS, **(LOSSES | FAILURES if noise == "white" else {})}
            lisaranging.sweep("demo", folder, overrides=overrides, trials=POOL_SIZE, plugins=plugins, report=False)
            pools[noise] = Pool.read(folder)
        return pools[noise]

    return pool_of


def comparisons(pool, old, new, trials, same_seeds, with_trials=True):
    random = np.random.default_rng(0)
    for _ in range(REPETITIONS):
        first, second = random.choice(len(pool.trials), (2, trials), replace=False)
        before = pool.sample(first, old, with_trials)
        after = pool.sample(first if same_seeds else second, new)
        yield compare_pairs([Pair(before, after, same_seeds)], TOLERANCE)


def describe(trials, same_seeds, with_trials):
    seeds = "same seeds" if same_seeds else "other seeds"
    return f"{trials} trials, {seeds}" + ("" if with_trials else ", a baseline without results.csv")


@pytest.mark.parametrize(
    ("loss", "metric", "size", "trials", "same_seeds", "with_trials", "target"),
    [
        ("errors_5", "rms", 1.05, 24, True, True, 0.95),
        ("one_link_20", "rms.23", 1.2, 24, True, True, 0.95),
        ("sigma_small", "sigma", 0.7, 24, True, True, 0.95),
        ("sigma_large", "sigma", 1.3, 24, True, True, 0.95),
        ("errors_100", "rms", 2.0, 1, True, True, 0.9),
        ("errors_100", "rms", 2.0, 24, False, True, 0.95),
        ("errors_100", "rms", 2.0, 24, True, False, 0.95),
    ],
)
def test_a_loss_is_caught(benchmark, ratio, pool_of, loss, metric, size, trials, same_seeds, with_trials, target):
    drawn = comparisons(pool_of("white"), "mine", loss, trials, same_seeds, with_trials)
    found = benchmark.pedantic(list, (drawn,), rounds=1)
    changes = [change for each in found for change in each.changes if change.metric == f"plugin_mine.{metric}"]
    name = f"{loss}, {describe(trials, same_seeds, with_trials)}"
    assert ratio(f"Caught: {name}", sum(not each.passed for each in found), REPETITIONS) >= target
    inside = sum(low - 1e-6 <= size <= high + 1e-6 for low, high in (change.interval for change in changes))
    assert ratio(f"Its size is inside the interval: {name}", inside, REPETITIONS) >= target


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_is_found_whenever_a_trial_has_it(benchmark, ratio, pool_of, failure):
    pool = pool_of("white")
    errors = np.array([getattr(trial.get(f"plugin_{failure}.rms.23"), "value", np.nan) for trial in pool.trials])
    has_failed = ~(errors < 1e3)
    random = np.random.default_rng(0)
    draws = [random.choice(len(pool.trials), 24, replace=False) for _ in range(REPETITIONS // 3)]
    pairs = (Pair(pool.sample(numbers, "mine"), pool.sample(numbers, failure), True) for numbers in draws)
    found = benchmark.pedantic(list, ((not compare_pairs([pair], TOLERANCE).passed for pair in pairs),), rounds=1)
    expected = [bool(has_failed[numbers].any()) for numbers in draws]
    ratio(f"Found: {failure}, of the comparisons that have it", sum(found), sum(expected))
    assert found == expected


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    ("old", "new", "trials", "same_seeds", "with_trials"),
    [
        ("mine", "mine", 1, False, True),
        ("mine", "mine", 6, False, True),
        ("mine", "mine", 24, False, True),
        ("mine", "mine", 24, False, False),
        ("first_half", "second_half", 1, True, True),
        ("first_half", "second_half", 24, True, True),
        ("early", "late", 1, True, True),
        ("early", "late", 24, True, True),
    ],
)
def test_false_alarms_are_rare(benchmark, ratio, pool_of, noise, old, new, trials, same_seeds, with_trials):
    drawn = comparisons(pool_of(noise), old, new, trials, same_seeds, with_trials)
    alarms = benchmark.pedantic(sum, ((not each.passed for each in drawn),), rounds=1)
    ratio(f"False alarms: {old} and {new}, {noise}, {describe(trials, same_seeds, with_trials)}", alarms, REPETITIONS)
    assert alarms <= binom.ppf(0.99, REPETITIONS, 0.01)  # what a true rate of 1 % exceeds once in a hundred
