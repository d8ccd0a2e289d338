"""The statistics of a comparison of sweeps, on Gaussian trials whose true change is known."""

import math

import numpy as np
import pytest
from scipy import stats

from fusion import LINKS, InputError
from tests.pools import sample_of
from validation import Metric, compare
from validation.regression.comparison import compare_pairs
from validation.regression.shifts import Pair
from validation.regression.verdict import comparison_headline
from validation.results.ranking import rank_estimates

TOLERANCE = 0.02


def estimate(name, errors, sigma):
    """The metrics of an estimate whose error is one constant for each link."""
    metrics = {}
    for link, error in zip(LINKS, errors, strict=True):
        metrics[f"{name}.rms.{link}"] = Metric(abs(error), "m", 0.6 * sigma)
        metrics[f"{name}.sigma.{link}"] = Metric(sigma, "m", 0.05 * sigma)
        metrics[f"{name}.valid_fraction.{link}"] = Metric(1.0, "")
    return metrics


def errors_of(seed, own=0.0, algorithm=0):
    """Unit errors that are 70 % correlated between the links. ``own`` is the part that is an algorithm's own."""
    data = np.random.default_rng(seed)
    private = np.random.default_rng([seed, algorithm, 1])
    shared = math.sqrt(0.7) * data.normal() + math.sqrt(0.3) * data.normal(size=6)
    return math.sqrt(1 - own**2) * shared + own * private.normal(size=6)


def sweep(seeds, error=1.0, sigma=1.0, predicted=0.8, **algorithm):
    trials = []
    for seed in seeds:
        random = np.random.default_rng([seed, 2])
        told = sigma * math.exp(0.05 * random.normal())
        metrics = estimate("smoother", np.multiply(error, errors_of(seed, **algorithm)), told)
        for link in LINKS:
            metrics[f"gor.success.{link}"] = Metric(float(random.random() < 0.8), "", 0.4)
            metrics[f"gor.predicted_success.{link}"] = Metric(predicted, "")
        trials.append(metrics)
    return sample_of(trials, list(seeds))


def judged(old, new, paired, require=None):
    return compare_pairs([Pair(old, new, paired)], TOLERANCE, require)


def change(comparison, metric):
    (found,) = (each for each in comparison.changes if each.metric == metric)
    return found


def failed(comparison):
    return {each.metric for each in comparison.changes if each.failed}


def batches(count, trials=24):
    return [range(first, first + trials) for first in range(0, count * trials, trials)]


def test_the_unpaired_interval_is_that_of_welchs_test_on_the_logarithms():
    old, new = sweep(range(24)), sweep(range(24, 60), error=1.5)
    logs = [
        np.log([np.abs(k * errors_of(seed)).mean() for seed in seeds])
        for k, seeds in ((1.5, new.seeds), (1, old.seeds))
    ]
    expected = np.exp(stats.ttest_ind(*logs, equal_var=False).confidence_interval(0.99))
    np.testing.assert_allclose(change(judged(old, new, False), "smoother.rms").interval, expected)


@pytest.mark.parametrize("paired", [True, False])
def test_the_interval_of_a_ratio_is_as_wide_as_its_scatter(paired):
    found = []
    for seeds in batches(200):
        others = seeds if paired else [seed + 10**6 for seed in seeds]
        pair = sweep(seeds, own=0.1), sweep(others, error=1.3, own=0.1, algorithm=1)
        found.append(change(judged(*pair, paired), "smoother.rms"))
    misses = sum(not each.interval[0] < 1.3 < each.interval[1] for each in found)
    assert misses <= stats.binom.ppf(1 - 1e-4, 200, 0.01)
    stated = np.mean([math.log(each.interval[1] / each.ratio) for each in found]) / stats.t.ppf(
        0.995, 23 if paired else 46
    )
    # 200 ratios give their scatter to 5 %; the limits are four times that.
    assert stated / np.std([math.log(each.ratio) for each in found]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("paired", "own"), [(True, 0.1), (True, 1.0), (False, 0.0)])
def test_an_algorithm_that_is_as_good_rarely_fails(paired, own):
    alarms = 0
    for seeds in batches(200):
        others = seeds if paired else [seed + 10**6 for seed in seeds]
        alarms += not judged(sweep(seeds, own=own), sweep(others, own=own, algorithm=1), paired).passed
    assert alarms <= stats.binom.ppf(1 - 1e-4, 200, 0.01)


@pytest.mark.parametrize("paired", [True, False])
def test_the_loss_that_would_have_shown_does_show_and_half_of_it_often_does_not(paired):
    def comparisons(error):
        for seeds in batches(60):
            others = seeds if paired else [seed + 10**6 for seed in seeds]
            yield judged(sweep(seeds, own=0.1), sweep(others, error=error, own=0.1, algorithm=1), paired)

    loss = np.median([change(each, "smoother.rms").detectable for each in comparisons(1.0)])
    caught = [sum("smoother.rms" in failed(each) for each in comparisons((1 + loss) ** part)) for part in (1, 0.5)]
    assert caught[0] >= stats.binom.ppf(1e-4, 60, 0.95)
    assert caught[1] < 45


def test_a_loss_on_one_link_is_caught_and_named():
    comparison = judged(sweep(range(24), own=0.02), sweep(range(24), [1, 1.2, 1, 1, 1, 1], own=0.02, algorithm=1), True)
    assert "smoother.rms.23" in failed(comparison) and "smoother.rms.12" not in failed(comparison)


def test_a_huge_loss_does_not_widen_its_own_tolerance():
    comparison = judged(sweep(range(24)), sweep(range(24, 48), error=100), False)
    assert failed(comparison) >= {f"smoother.rms.{link}" for link in LINKS}


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_sigma_must_move_with_its_errors(paired, factor):
    old, others = sweep(range(200)), range(200) if paired else range(200, 400)
    assert "smoother.sigma" in failed(judged(old, sweep(others, sigma=factor), paired))
    assert judged(sweep(others, sigma=factor), old, paired).passed
    assert judged(old, sweep(others, sigma=0.7, error=0.7), paired).passed


def test_a_prediction_must_move_with_what_it_predicts():
    found = failed(judged(sweep(range(200)), sweep(range(200, 400), predicted=0.4), False))
    assert {name.split(".")[1] for name in found} == {"predicted_success"}


def test_require_tells_how_many_trials_rule_a_loss_out():
    def with_trials(count, first=0):
        return judged(sweep(range(first, first + count)), sweep(range(first + count, first + 2 * count)), False, 0.3)

    short = with_trials(24)
    assert 24 < short.trials_needed < math.inf and not short.passed
    assert f"needs about {short.trials_needed} trials" in comparison_headline(short)
    enough = [with_trials(short.trials_needed, first=10**4 * k).passed for k in range(1, 21)]
    assert sum(enough) >= stats.binom.ppf(1e-3, 20, 0.85)  # 95 %, but 24 trials give the number only to 30 %
    assert sum(with_trials(short.trials_needed // 4, first=10**4 * k).passed for k in range(1, 21)) < sum(enough)


def test_a_loss_beyond_require_cannot_be_ruled_out_by_more_trials():
    comparison = compare_pairs([Pair(sweep(range(24)), sweep(range(24), error=1.1), True)], tolerance=0.2, require=0.05)
    assert not failed(comparison) and not comparison.passed and math.isinf(comparison.trials_needed)


@pytest.mark.parametrize("given", ["ten", "-1%", 10, "10", math.nan, [0.1]])
@pytest.mark.parametrize("name", ["tolerance", "require"])
def test_a_share_that_could_mean_something_else_is_refused(name, given):
    with pytest.raises(InputError, match=f"'{name}' is a relative loss, such as 10% or 0.1"):
        compare("a", "b", **{name: given})


def test_estimates_are_ranked_and_equals_share_a_rank():
    scales = {"plugin_poor": 3.0, "smoother": 1.0, "plugin_twin": 1.0, "plugin_good": 0.8}
    trials = [{} for _ in range(24)]
    for number, (name, scale) in enumerate(scales.items()):
        for seed, metrics in enumerate(trials):
            metrics |= estimate(name, scale * errors_of(seed, own=0.1, algorithm=number), 1.0)
    ranks = {each.estimator: each for each in rank_estimates([sample_of(trials, range(24))])}
    assert {name: each.rank for name, each in ranks.items()} == dict(zip(scales, (4, 2, 2, 1), strict=True))
    assert ranks["plugin_poor"].interval[0] < 3 < ranks["plugin_poor"].interval[1]
    assert ranks["plugin_poor"].error_over_sigma == pytest.approx(3 * ranks["smoother"].error_over_sigma, rel=0.1)


def test_a_blunder_counts_unless_the_baseline_has_it_too():
    def with_worst(sigmas):
        trials = [{f"best.max_sigmas.{link}": Metric(3.0, "") for link in LINKS} for _ in range(24)]
        trials[0]["best.max_sigmas.12"] = Metric(sigmas, "")
        return sample_of(trials, range(24))

    assert "best.max_sigmas.12" in failed(judged(with_worst(3.0), with_worst(600.0), True))
    assert judged(with_worst(600.0), with_worst(600.0), True).passed
