"""Regression verdicts on single runs: uncertainties, predictions and flags."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from fusion import LINKS, Estimate
from scenarios import load_scenario
from scenarios.metrics import GROUPS
from tests.support import C, fast, simulated
from validation import compare, validate


def failed(comparison):
    return {change.metric for change in comparison.changes if change.failed}


def on_all_links(*names):
    return {f"{name}.{link}" for name in names for link in LINKS}


@pytest.fixture(scope="module")
def with_plugin(fast_hour):
    """The results with one more estimate: the smoother's, with its errors and sigma scaled."""
    scenario = load_scenario(fast_hour.scenario, ["validation.tdi=false"])

    def results(sigma=1.0, error=1.0, spike=0.0):
        smoother = fast_hour.ranges.estimates["smoother"]
        truth = fast_hour.truth.pseudorange
        value = truth + error * (smoother.pseudorange - truth)
        value[0, 5000] += spike / C
        estimates = fast_hour.ranges.estimates | {"plugin_mine": Estimate(value, smoother.sigma * sigma)}
        return validate(scenario, fast_hour.telemetry, replace(fast_hour.ranges, estimates=estimates), fast_hour.truth)

    return results


@pytest.mark.parametrize(
    ("factor", "reason"), [(0.1, "overconfident"), (0.6, "overconfident"), (1.6, "inflated"), (10, "inflated")]
)
def test_the_same_ranges_with_another_sigma_are_a_regression(with_plugin, factor, reason):
    comparison = compare(with_plugin(), with_plugin(sigma=factor))
    assert failed(comparison) >= on_all_links("plugin_mine.sigma")
    assert all(name.startswith("plugin_mine.") for name in failed(comparison))
    assert all(reason in str(c) for c in comparison.changes if c.metric.startswith("plugin_mine.sigma."))


def test_overconfidence_shows_in_the_tails_too(with_plugin):
    names = {name.split(".")[1] for name in failed(compare(with_plugin(), with_plugin(sigma=0.1)))}
    assert names >= {"sigma", "max_sigmas"}


def test_overconfidence_on_one_link_is_a_regression(with_plugin):
    factor = np.where(np.arange(6) == 2, 0.1, 1.0)[:, None]
    assert "plugin_mine.sigma.31" in failed(compare(with_plugin(), with_plugin(sigma=factor)))


@pytest.mark.parametrize(
    ("before", "after"), [({"sigma": 0.1}, {}), ({"sigma": 10}, {}), ({}, {"sigma": 0.3, "error": 0.3})]
)
def test_a_sigma_that_is_put_right_or_earned_is_better(with_plugin, before, after):
    comparison = compare(with_plugin(**before), with_plugin(**after))
    assert comparison.passed
    assert {c.metric for c in comparison.changes if c.outcome == "better"} >= on_all_links("plugin_mine.sigma")


@pytest.mark.parametrize("factor", [0.985, 1.015])
def test_a_change_within_the_tolerance_does_not_count(with_plugin, factor):
    before, after = with_plugin(), with_plugin(sigma=factor, error=factor)
    assert {change.outcome for change in compare(before, after).changes} == {"same"}
    assert compare(before, after, tolerance="1%").passed == (factor < 1)


def test_one_run_on_the_same_data_shows_a_loss_with_its_size(with_plugin):
    comparison = compare(with_plugin(), with_plugin(error=1.15, sigma=1.15))
    (change,) = (change for change in comparison.changes if change.metric == "plugin_mine.rms")
    assert change.outcome == "worse" and change.ratio == pytest.approx(1.15, abs=1e-3)
    assert "plugin_mine: error 15 %" in repr(comparison) and comparison.method.startswith("Paired")
    assert "Gained: plugin_mine: error 13 %" in repr(compare(with_plugin(error=1.15, sigma=1.15), with_plugin()))


def test_one_wild_sample_is_a_regression(with_plugin):
    assert "plugin_mine.max_sigmas.12" in failed(compare(with_plugin(), with_plugin(spike=0.3)))


def edited(results, **values):
    """Some metrics of link 12 with other values; ``a__b`` stands for ``a.b.12``."""
    keys = {f"{name.replace('__', '.')}.12": value for name, value in values.items()}
    return replace(
        results, metrics=results.metrics | {key: replace(results.metrics[key], value=v) for key, v in keys.items()}
    )


@pytest.mark.parametrize(
    ("name", "value"), [("offset.flagged", 1), ("prn_fix.right", 0), ("tdir.predicted_success", 0.5)]
)
def test_a_flag_a_count_or_a_prediction_alone_can_fail(fast_hour, name, value):
    broken = edited(fast_hour.results, **{name.replace(".", "__"): value})
    assert failed(compare(fast_hour.results, broken)) - {name} == {f"{name}.12"}


def test_one_run_on_other_data_cannot_show_a_false_alarm(fast_hour):
    other = simulated("paper-day", "duration=1 h", "engine=fast", "seed=2").results
    assert "offset.flagged.12" not in failed(compare(fast_hour.results, edited(other, offset__flagged=1)))


def test_a_flag_may_follow_its_offset_across_the_threshold_but_not_vanish(fast_hour):
    sigma = fast_hour.results.metrics["offset.sigma.12"].value

    def at(sigmas, flagged):
        return edited(fast_hour.results, offset__estimate=sigmas * sigma, offset__flagged=flagged)

    assert compare(at(3.5, 0), at(4.5, 1)).passed and compare(at(4.5, 1), at(3.5, 0)).passed
    assert failed(compare(at(50, 1), at(49, 0))) == {"offset.flagged.12"}


def test_only_a_value_that_another_metric_judges_has_no_direction():
    for _, kinds in GROUPS.values():
        for name, kind in kinds.items():
            assert kind.better != "neither" or (name == "estimate" and "error" in kinds)
            assert (kind.against in kinds) == (kind.better in ("calibrated", "borne out", "warranted"))


def test_new_seeds_pass_when_correlated_noise_scatters_sigma_and_the_fixes():
    noise = "unmodelled.prnr=[{kind: gauss_markov, size: 5 cm, time: 300 s}]"
    found = [
        fast(noise, f"seed={seed}", "validation.tdi=false", "fusion.tdir_offsets=false").results for seed in range(5)
    ]
    assert sum(not compare(*pair).passed for pair in itertools.permutations(found, 2)) <= 1


def test_a_self_calibration_at_the_edge_of_its_fix_may_gain_or_lose_it():
    short = ("engine=fast", "duration=1 h", "validation.tdi=false")
    found = [simulated("self-calibration", *short, f"seed={seed}").results for seed in (200, 201)]
    assert all(compare(*pair).passed for pair in itertools.permutations(found))


def test_x2_may_vanish_with_an_sbr_fix_that_was_in_doubt():
    noise = "unmodelled.prnr=[{kind: gauss_markov, size: 5 cm, time: 60 s}]"
    found = [simulated("demo", "engine=fast", "duration=20 min", noise, f"seed={seed}").results for seed in range(8)]
    has_x2 = {"x2.sbr" in results.metrics: results for results in found}
    assert compare(has_x2[True], has_x2[False]).passed
