import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from fusion import InputError
from fusion.reduction import sidebands
from scenarios import load_scenario
from tests.support import C, by_link, fast, rms
from validation import RunResults, compare, validate


def test_metrics_are_those_of_the_residuals(fast_hour):
    for name in ("prnr", "kalman_second", "sbr"):
        np.testing.assert_allclose(fast_hour.metric(f"{name}.rms"), rms(fast_hour.residual(name)))
        np.testing.assert_allclose(fast_hour.metric(f"{name}.bias"), np.nanmean(fast_hour.residual(name), axis=1))
        np.testing.assert_allclose(
            fast_hour.metric(f"{name}.valid_fraction"), np.isfinite(fast_hour.residual(name)).mean(axis=1)
        )


def test_wrong_integers_are_counted(fast_hour):
    estimates = dict(fast_hour.ranges.estimates)
    for name, link, size in (("prnr", 1, 4e5), ("sbr", 2, 0.125)):
        estimates[name] = replace(
            estimates[name], pseudorange=estimates[name].pseudorange + (np.arange(6) == link)[:, None] * size / C
        )
    results = validate(
        fast_hour.scenario, fast_hour.telemetry, replace(fast_hour.ranges, estimates=estimates), fast_hour.truth
    )
    assert by_link(results, "prn_fix.wrong").tolist() == [0, 1, 0, 0, 0, 0]
    assert by_link(results, "gor.success").tolist() == [1, 0, 1, 1, 1, 1]
    assert by_link(results, "sbr_fix.wrong").tolist() == [0, 0, 1, 0, 0, 0]


def test_an_expectation_fails_on_its_worst_link_or_when_it_cannot_be_measured(fast_hour):
    expect = (
        "expect={all: null, prnr: {rms: {max: 30 cm}}, "
        "best: {rms: {max: 1 mm, links: [23]}}, drift: {error: {max: 1 m/day}}}"
    )
    scenario = load_scenario(fast_hour.scenario, [expect])
    verdicts = {
        v.metric: v for v in validate(scenario, fast_hour.telemetry, fast_hour.ranges, fast_hour.truth).verdicts
    }
    assert not verdicts["prnr.rms"].passed and verdicts["prnr.rms"].value == pytest.approx(
        rms(fast_hour.residual("prnr")).max()
    )
    assert verdicts["best.rms"].passed and verdicts["best.rms"].link == "23"
    assert not verdicts["drift.error"].passed and verdicts["drift.error"].measured == "not measured"


def test_a_new_seed_alone_almost_never_fails(fast_hour):
    assert sum(not compare(fast_hour.results, fast(f"seed={seed}").results).passed for seed in range(100, 120)) <= 1


def rectangle_rule(rate, fs):
    return (np.cumsum(rate) - rate[0]) / fs


@pytest.mark.parametrize("fault", ["delta M", "rectangle", "order 21"])
def test_a_planted_fault_is_caught(fast_hour, monkeypatch, fault):
    baseline = fast_hour.results
    if fault == "delta M":
        monkeypatch.setattr(
            "fusion.reduction.passes.measure_modulation_noise",
            lambda *given: -sidebands.measure_modulation_noise(*given),
        )
    elif fault == "rectangle":
        for module in (
            "reduction.passes",
            "integrity.provisional",
            "adjustment.summaries.window",
            "adjustment.results.link_ranges",
        ):
            monkeypatch.setattr(f"fusion.{module}.integrate", rectangle_rule)
    overrides = ["fusion.interpolation=lagrange-21"] if fault == "order 21" else []
    broken = fast("seed=2", *overrides)
    assert not compare(baseline, broken.results).passed
    assert any(change.outcome == "better" for change in compare(broken.results, baseline).changes)


def test_a_vanished_or_nan_metric_is_a_failure(fast_hour, tmp_path):
    fast_hour.results.write(tmp_path / "old")
    content = json.loads((tmp_path / "old/metrics.json").read_text())
    del content["metrics"]["sbr.rms.12"]
    content["metrics"]["sbr.sigma.23"]["value"] = float("nan")
    content["metrics"]["sbr.rms.31"]["value"] = None
    (tmp_path / "new").mkdir()
    (tmp_path / "new/metrics.json").write_text(json.dumps(content))
    comparison = compare(tmp_path / "old", tmp_path / "new")
    comparison.write_junit(tmp_path / "junit.xml")
    failed = [case.get("name") for case in ElementTree.parse(tmp_path / "junit.xml").getroot() if len(case)]
    assert sorted(failed) == ["sbr.rms.12", "sbr.rms.31", "sbr.sigma.23"]
    assert RunResults.read(tmp_path / "old").metrics == fast_hour.results.metrics
    with pytest.raises(InputError, match="no finished run"):
        compare(tmp_path, tmp_path / "new")


def test_a_measurement_of_the_ambiguity_is_scored_alike_when_the_offsets_are_subtracted():
    case = fast("duration=20 min", "prn.offsets=3 km", "validation.tdi=false")
    corrected = case.fused_with("fusion.correct_offsets=true")
    np.testing.assert_allclose(corrected.metric("tdir.error"), case.metric("tdir.error"), atol=0.01)
