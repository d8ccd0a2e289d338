"""Our own baselines, and the tools that users test their algorithms with."""

import numpy as np
import pytest

import lisaranging
from fusion import Estimate, InputError
from tests import baselines
from validation.plugins import apply_plugins, load_plugins


@pytest.mark.parametrize("name", lisaranging.shipped_scenarios())
def test_a_shipped_scenario_is_no_worse_than_its_baseline(name):
    comparison = lisaranging.compare(baselines.stored(name), baselines.compute(name))
    assert len(comparison.changes) > 200
    assert [f"{change.point} {change.metric} {change}" for change in comparison.changes if change.failed] == []


def test_a_scenario_test_fails_for_an_expectation_or_a_regression(tmp_path, fast_hour):
    short = ["engine=fast", "duration=1 h"]
    lisaranging.scenario_test("ambiguity", overrides=["engine=fast"])()
    with pytest.raises(AssertionError, match=r"best\.rms: expected ≤ 1 mm, got \d{3} m"):
        lisaranging.scenario_test("demo", overrides=[*short, "fusion.compensate_delays=false"])()
    with pytest.raises(AssertionError, match="no expectations"):
        lisaranging.scenario_test("demo", overrides=["expect=null"])()
    fast_hour.results.write(tmp_path)
    with pytest.raises(AssertionError, match=r"prnr\.rms\.12: worse"):
        lisaranging.scenario_test("demo", overrides=[*short, "expect=null", "prn.noise=1 m rms"], baseline=tmp_path)()


def test_a_plugin_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "their_package.py").write_text("def estimate(telemetry, ranges):\n    return 'theirs'\n")
    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info/METADATA").write_text("Name: theirs\nVersion: 1\n")
    (tmp_path / "theirs-1.dist-info/entry_points.txt").write_text(
        "[lisaranging.estimators]\nclever = their_package:estimate\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert load_plugins(["clever"])["clever"](None, None) == "theirs"
    with pytest.raises(InputError, match=r"nor an installed entry point \(clever\)"):
        load_plugins(["cleverer"])


def test_a_plugin_can_neither_change_the_data_nor_return_the_wrong_shape(fast_hour):
    telemetry, ranges = fast_hour.telemetry.crop(0, 100), fast_hour.ranges.crop(0, 100)
    with pytest.raises(ValueError, match="read-only"):
        apply_plugins({"meddler": lambda telemetry, ranges: ranges.pseudorange.fill(0)}, telemetry, ranges)
    with pytest.raises(InputError, match=r"shape \(6, 100\)"):
        apply_plugins({"short": lambda *given: Estimate(np.zeros(3), np.zeros(3))}, telemetry, ranges)
