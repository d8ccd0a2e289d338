"""Regression verdicts on uncertainties, predictions and flags, and the account of what differs."""

import itertools
import json
import shutil
import tarfile
from dataclasses import replace

import numpy as np
import pytest

from fusion import LINKS, Estimate
from scenarios import load_scenario
from scenarios.metrics import GROUPS
from tests.support import DATA, C, fast, simulated
from validation import Metric, SweepResults, compare, validate
from validation.summary import Point


def failed(comparison):
    return {change.metric for change in comparison.changes if change.failed}


def on_all_links(*names):
    return {f"{name}.{link}" for name in names for link in LINKS}


@pytest.fixture(scope="module")
def with_plugin(fast_hour):
    """The results with one more estimate: the smoother's, with its errors and sigma scaled."""
    scenario = load_scenario(fast_hour.scenario, ["validation.tdi=false"])

    def results(sigma=1.0, error=1.0, spike=0.0):
        smoother, truth = fast_hour.ranges.estimates["smoother"], fast_hour.truth.pseudorange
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
    assert names == {"sigma", "max_sigmas", "within_3_sigma"}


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


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_sigma_may_move_by_its_own_scatter(with_plugin, factor):
    assert {change.outcome for change in compare(with_plugin(), with_plugin(sigma=factor)).changes} == {"same"}


def test_sigma_may_move_further_when_the_ranging_noise_is_correlated(fast_hour):
    from scipy.signal import lfilter

    slow = lfilter([1.0], [1.0, -0.995], np.random.default_rng(1).normal(0, 0.02 / C, fast_hour.telemetry.prnr.shape))
    scenario = load_scenario(fast_hour.scenario, ["validation.tdi=false"])

    def results(factor):
        prnr, smoother = (fast_hour.ranges.estimates[name] for name in ("prnr", "smoother"))
        estimates = fast_hour.ranges.estimates | {
            "prnr": Estimate(prnr.pseudorange + slow, prnr.sigma),
            "smoother": Estimate(smoother.pseudorange, smoother.sigma * factor),
        }
        return validate(scenario, fast_hour.telemetry, replace(fast_hour.ranges, estimates=estimates), fast_hour.truth)

    assert not failed(compare(results(1.0), results(1.6))) & on_all_links("smoother.sigma")
    assert failed(compare(results(1.0), results(0.1))) >= on_all_links("smoother.sigma")


def test_one_wild_sample_is_a_regression(with_plugin):
    assert failed(compare(with_plugin(), with_plugin(spike=0.3))) >= {
        "plugin_mine.max_error.12",
        "plugin_mine.max_sigmas.12",
    }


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
    assert failed(compare(fast_hour.results, broken)) == {f"{name}.12"}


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
            assert (kind.against in kinds) == (kind.better in ("honest", "borne out", "warranted"))


def gaussian_sweep(seed, sigma=1.0, error=1.0, predicted=0.8, trials=200):
    """Gaussian errors with a sigma that scatters by 5 %, and successes of probability 0.8."""
    random, point = np.random.default_rng(seed), Point({})
    for _ in range(trials):
        metrics = {}
        for link in LINKS:
            miss, told = error * random.normal(), sigma * np.exp(0.05 * random.normal())
            metrics[f"offset.error.{link}"] = Metric(miss, "m", 0.6 * told)
            metrics[f"offset.sigma.{link}"] = Metric(told, "m", 0.05 * told)
            metrics[f"offset.sigmas.{link}"] = Metric(abs(miss) / told, "")
            metrics[f"gor.success.{link}"] = Metric(float(random.random() < 0.8), "", 0.4)
            metrics[f"gor.predicted_success.{link}"] = Metric(predicted, "")
        point.add(metrics, True)
    return SweepResults(name="", description="", engine="fast", points=[point], failures=[])


def test_sweeps_tell_a_wrong_sigma_or_prediction_from_a_new_seed():
    baseline = gaussian_sweep(0)
    assert all(compare(baseline, gaussian_sweep(seed)).passed for seed in range(1, 11))
    assert compare(baseline, gaussian_sweep(1, sigma=0.7, error=0.7)).passed
    for factor in (0.7, 1.3):
        assert failed(compare(baseline, gaussian_sweep(1, sigma=factor))) >= on_all_links("offset.sigma")
        assert compare(gaussian_sweep(1, sigma=factor), baseline).passed
    assert failed(compare(baseline, gaussian_sweep(1, predicted=0.4))) == on_all_links("gor.predicted_success")


def test_what_differs_is_told_from_the_metrics_file_alone(fast_hour, with_plugin, tmp_path):
    changed = load_scenario(fast_hour.scenario, ["seed=5", "prn.noise=1 m rms", "prn.offsets.23=2 m"])
    old = replace(fast_hour.results, provenance={"code": {"lisaranging": "a"}})
    new = replace(
        with_plugin(),
        scenario=changed.to_data(),
        provenance={"stages": {"offsets": "mine:fit"}, "code": {"lisaranging": "b"}},
    )
    for name, results in {"old": old, "new": new}.items():
        results.write(tmp_path / name)
        (tmp_path / name / "curves.h5").unlink()
    content = json.loads((tmp_path / "old/metrics.json").read_text())
    content["provenance"]["versions"]["numpy"] = "1.0"
    (tmp_path / "old/metrics.json").write_text(json.dumps(content))
    assert compare(tmp_path / "old", tmp_path / "new").differences == [
        "seed: 1 -> 5",
        "prn.noise: 0.3 m rms -> 1 m rms",
        "prn.offsets.23: 0 km -> 2 m",
        "plugins: none -> [mine]",
        "stage offsets: built-in -> mine:fit",
        "code of lisaranging: changed",
        f"version of numpy: 1.0 -> {np.__version__}",
    ]
    assert compare(tmp_path / "new", tmp_path / "new").differences == []


@pytest.mark.parametrize(("kind", "file"), [("run", "metrics.json"), ("sweep", "sweep.json")])
def test_files_of_format_1_tell_what_they_can(tmp_path, kind, file):
    with tarfile.open(DATA / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    whole, other, bare = tmp_path / kind, tmp_path / "other", tmp_path / "bare"
    shutil.copytree(whole, other)
    (other / "scenario.yaml").write_text(load_scenario(whole / "scenario.yaml", ["prn.code_length=7 km"]).to_yaml())
    assert compare(whole, other).differences == ["prn.code_length: 400 km -> 7 km"]
    bare.mkdir()
    shutil.copy(whole / file, bare)
    comparison = compare(bare, other)
    assert comparison.passed
    assert comparison.differences == ["other scenario keys: unknown, as the baseline does not record them"]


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
