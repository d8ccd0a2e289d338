"""Rare failures in a comparison, on Gaussian trials in which they are planted."""

import math

import numpy as np
import pytest
from scipy import stats

from fusion import LINKS
from tests.pools import sample_of
from validation import Metric
from validation.regression.comparison import compare_pairs
from validation.regression.samples import Sample
from validation.regression.shifts import Pair
from validation.regression.verdict import comparison_headline

SEEDS = range(100, 124)
OTHER_SEEDS = range(200, 224)
SIGMA_M = 0.004


def trial(seed, failure=None, algorithm=0, scale=1.0, sigma=SIGMA_M):
    """One trial's metrics. A failure strikes link 23, but for ``nan`` and ``crash``, which take all."""
    if failure == "crash":
        return None
    errors = scale * SIGMA_M * np.abs(np.random.default_rng([seed, algorithm]).normal(size=6))
    metrics = {}
    for link, error in zip(LINKS, errors, strict=True):
        kind = failure if link == "23" or failure == "nan" else None
        share = {"nan": 0.0, "link": 0.0, "samples": 0.01}.get(kind, 1.0)
        metrics[f"plugin_mine.valid_fraction.{link}"] = Metric(share, "")
        if share:
            is_off = kind in ("admitted", "blunder")
            metrics[f"plugin_mine.rms.{link}"] = Metric(4e5 if is_off else error, "m", 0.6 * SIGMA_M)
        if share and kind != "sigma":
            metrics[f"plugin_mine.sigma.{link}"] = Metric(4e5 if kind == "admitted" else scale * sigma, "m", 2e-4)
    return metrics


def sweep(seeds=SEEDS, failure=None, failing=(), with_trials=True, **options):
    trials = [trial(seed, failure if seed in failing else None, **options) for seed in seeds]
    return sample_of(trials, list(seeds) if with_trials else None)


def judged(old, new, paired=True):
    return compare_pairs([Pair(old, new, paired)], tolerance=0.02)


KINDS = ["nan", "link", "samples", "sigma", "admitted", "blunder", "crash"]


@pytest.mark.parametrize("failure", KINDS)
def test_one_failure_on_the_same_data_is_a_regression_and_its_seed_is_named(failure):
    comparison = judged(sweep(), sweep(failure=failure, failing=[107], algorithm=1))
    assert not comparison.passed
    assert "in 1 of 24 trials (seed 107), against 0 of 24" in comparison_headline(comparison)


@pytest.mark.parametrize("failure", ["nan", "link", "admitted", "blunder", "crash"])
@pytest.mark.parametrize(("old_trials", "new_trials"), [(False, True), (True, False), (False, False)])
def test_one_failure_shows_in_the_stored_statistics_too(failure, old_trials, new_trials):
    old = sweep(with_trials=old_trials)
    assert not judged(old, sweep(failure=failure, failing=[107], with_trials=new_trials)).passed
    assert judged(old, sweep(algorithm=1, with_trials=new_trials)).passed


@pytest.mark.parametrize("failure", ["nan", "link", "samples", "admitted"])
def test_a_failure_in_a_single_run_is_a_regression(failure):
    old, new = (Sample.of_run(trial(7, each), seed=7) for each in (None, failure))
    assert not judged(old, new).passed and judged(new, old).passed


@pytest.mark.parametrize("options", [{"scale": 0.01}, {"sigma": 3e8}])
def test_a_blunder_is_hidden_neither_by_a_gain_elsewhere_nor_by_a_meaningless_sigma(options):
    old = sweep(sigma=options.get("sigma", SIGMA_M))
    assert not judged(old, sweep(failure="blunder", failing=[107], **options)).passed


def test_a_small_outlier_of_the_baseline_does_not_excuse_a_huge_one():
    trials = [trial(seed, scale=200 if seed == 100 else 1) for seed in SEEDS]
    comparison = judged(sample_of(trials, SEEDS), sweep(failure="admitted", failing=[107]))
    assert "seed 107" in comparison_headline(comparison) and not comparison.passed


@pytest.mark.parametrize("failure", ["nan", "admitted", "crash"])
@pytest.mark.parametrize("failing", [[100, 101, 102, 103], [110, 111, 112]])
def test_against_a_baseline_that_fails_too_a_few_new_failures_are_told_but_pass(failure, failing):
    comparison = judged(sweep(failure=failure, failing=[100, 101, 102]), sweep(failure=failure, failing=failing))
    assert comparison.passed and "could not tell whether these failures are chance" in comparison_headline(comparison)


@pytest.mark.parametrize("failure", ["nan", "admitted", "crash"])
def test_the_same_failures_on_both_sides_are_no_finding(failure):
    failing = sweep(failure=failure, failing=[100, 101])
    comparison = judged(failing, failing)
    assert comparison.passed and "could not tell" not in comparison_headline(comparison)


@pytest.mark.parametrize("failure", ["nan", "admitted"])
@pytest.mark.parametrize("paired", [True, False])
def test_the_rates_are_tested_exactly(failure, paired):
    """One test of failures has a third of the false alarms. The expected tails are scipy's."""
    seeds = SEEDS if paired else OTHER_SEEDS
    old = sweep(failure=failure, failing=[100])
    verdicts = []
    for count in range(2, 16):
        changes = judged(old, sweep(seeds, failure, failing=seeds[-count:]), paired).changes
        (change,) = (each for each in changes if each.counts_failures)
        if paired:
            chance = stats.binomtest(count, count + 1, alternative="greater").pvalue
        else:
            chance = stats.fisher_exact([[count, 24 - count], [1, 23]], alternative="greater").pvalue
        assert change.failed == (chance < 0.01 / 3)
        verdicts.append(change.failed)
    assert any(verdicts) and not all(verdicts)


def test_failures_on_data_that_the_baseline_has_not_seen_are_told_and_do_not_count_singly():
    for new, paired in [(sweep(OTHER_SEEDS, "nan", [207]), False), (sweep(range(100, 148), "nan", [140]), True)]:
        comparison = judged(sweep(), new, paired)
        assert comparison.passed and "no result on some link in 1 of" in comparison_headline(comparison)


def test_failures_that_are_undecided_leave_a_required_loss_open():
    pair = Pair(sweep(failure="link", failing=[100]), sweep(failure="nan", failing=[100, 101, 102]), True)
    comparison = compare_pairs([pair], tolerance=0.02, require=0.05)
    assert not comparison.passed and "not ruled out, since there are new failures" in comparison_headline(comparison)


def test_a_failure_that_is_gone_is_a_gain():
    comparison = judged(sweep(failure="admitted", failing=[107]), sweep())
    assert comparison.passed and "Gained: plugin_mine: an error that is orders" in comparison_headline(comparison)


@pytest.mark.parametrize("failure", ["nan", "admitted"])
def test_equal_rates_of_failures_on_other_seeds_rarely_raise_an_alarm(failure):
    random = np.random.default_rng(0)
    alarms = 0
    for first in range(0, 200 * 48, 48):
        halves = range(first, first + 24), range(first + 24, first + 48)
        old, new = (sweep(seeds, failure, {seed for seed in seeds if random.random() < 0.1}) for seeds in halves)
        alarms += not judged(old, new, paired=False).passed
    assert alarms <= stats.binom.ppf(1 - 1e-4, 200, 0.01)


def test_a_sweep_whose_trials_all_crash_never_passes():
    crashed = sweep(range(2), "crash", failing=range(2))
    half = sweep(range(2, 4), "crash", failing=[2])
    assert not judged(half, crashed, paired=False).passed
    headline = comparison_headline(judged(crashed, crashed))
    assert "could not tell" in headline and "2 could not be run, and were not compared" in headline


def test_where_the_scatter_hides_every_loss_the_last_line_says_so():
    def wild(seeds):
        return sample_of([trial(seed, scale=math.exp(3 * math.sin(seed))) for seed in seeds], seeds)

    headline = comparison_headline(judged(wild(SEEDS), wild(OTHER_SEEDS), paired=False))
    assert "could not tell: the scatter would hide a tripled error of plugin_mine" in headline
    assert "would have shown" not in headline
    assert "would have shown" in comparison_headline(judged(sweep(), sweep(OTHER_SEEDS), paired=False))


def test_an_estimate_that_the_stated_loss_does_not_cover_is_named():
    trials = [trial(seed, "nan" if seed == 100 else None) for seed in SEEDS]
    partial = sample_of([{key.replace("plugin_mine", "sbr"): t[key] for key in t} for t in trials], SEEDS)
    assert "Some of the baseline's trials lack sbr" in comparison_headline(judged(partial, partial))
    never = sweep(failure="nan", failing=SEEDS)
    assert "the baseline has no result for them: plugin_mine" in comparison_headline(judged(never, sweep()))
