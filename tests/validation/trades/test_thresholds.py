"""The search for a threshold, on trials whose chance to pass is known in closed form. The range is 1 to 32."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import erf

from validation.trades.thresholds import BATCH, FIRST_BATCH, PLACES, ThresholdSearch

RANGE = 32.0
REPEATS = 40
CHANCES = {
    "the worst of three Gaussian errors, in a limit": (lambda x: erf(x / 3 / np.sqrt(2)) ** 3, 0.9),
    "a size with a log-normal limit": (lambda x: stats.norm.sf(np.log(x / 9) / 0.25), 0.5),
}


def search(chance, share, seed, most=1000):
    """The status, the interval with its median, and the trials that it took for ±10 %."""
    rng = np.random.default_rng(seed)
    found = ThresholdSearch(share)
    status = "imprecise"
    while status == "imprecise" and found.places.size < most:
        places = found.next_places(BATCH if found.places.size else FIRST_BATCH)
        found.add(places, rng.random(places.size) < chance(RANGE ** (places / (PLACES - 1))))
        low, value, high = RANGE ** found.interval()
        status = found.status(max(value / low, high / value) < 1.1)
    return status, (low, value, high), found.places.size


def grid_errors(chance, share, truth, trials):
    """The log errors of 400 sweeps with so many trials on points 10 % apart, read off where the shares cross."""
    x = np.geomspace(1, RANGE, 37)
    x = x if chance(RANGE) > chance(1.0) else x[::-1]
    per_point = round(trials / x.size)
    shares = np.random.default_rng(0).binomial(per_point, chance(x), (400, x.size)) / per_point
    crossings = [np.interp(share, optimize.isotonic_regression(row).x, np.log(x)) for row in shares]
    return np.array(crossings) - np.log(truth)


@pytest.mark.parametrize("name", CHANCES)
def test_the_interval_holds_the_true_value_as_often_as_it_says_with_a_fifth_of_a_grids_trials(name):
    chance, share = CHANCES[name]
    truth = optimize.brentq(lambda x: chance(x) - share, 1, RANGE)
    statuses, intervals, trials = zip(*(search(chance, share, seed) for seed in range(REPEATS)), strict=True)
    low, value, high = np.log(np.array(intervals).T / truth)
    errors = grid_errors(chance, share, truth, 5 * np.mean(trials))
    held = np.sum((low < 0) & (high > 0))
    print(name, held, np.std(value), np.mean(high - low) / 3.92, np.mean(trials), np.sqrt(np.mean(errors**2)))
    assert set(statuses) == {"solved"} and held >= stats.binom.ppf(1e-3, REPEATS, 0.95)
    # The interval is no wider than it need be: three sigma of a scatter from 40 values are 34 %.
    assert np.std(value) > 0.66 * np.mean(high - low) / 3.92
    assert np.sqrt(np.mean(errors**2)) > np.sqrt(np.mean(value**2))


@pytest.mark.parametrize(
    ("chance", "status"),
    [
        (lambda x: x > 0, "no crossing"),
        (lambda x: x < 0, "no crossing"),
        (lambda x: 0.5 + 0 * x, "no crossing"),
        (lambda x: (x > 3) & (x < 10), "not monotonic"),
        (lambda x: (x < 3) | (x > 10), "not monotonic"),
    ],
)
def test_a_range_without_one_crossing_is_named(chance, status):
    assert search(chance, 0.9, 1)[0] == status


def test_a_step_takes_few_trials():
    status, (low, _, high), trials = search(lambda x: x < 7.3, 0.9, 0)
    assert status == "solved" and low < 7.3 < high and trials <= 64
