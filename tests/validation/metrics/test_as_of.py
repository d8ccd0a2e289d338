"""What was known when: the grid, the times to each level, and the errors against their sigmas."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import lisaranging
import reports
from fusion import InputError
from scenarios import load_scenario
from tests.hard_cases import faults, gaps
from tests.support import assert_unit_scatter, by_link, fast, trials
from validation.metrics.as_of import follow_in_time, in_memory
from validation.metrics.records import Accuracy, AsOf
from validation.metrics.time_to import time_to_rows

AS_OF = ("validation.as_of=true", "validation.tdi=false")


def test_the_time_is_that_from_which_the_error_stays_below_and_the_worst_gap_counts():
    errors = [np.nan, 0.5, 2.0, 0.5, 0.05, 5.0, 0.5, 0.005, 0.5, 0.05]
    found = AsOf(
        origin=np.array([0.0] * 5 + [1000.0] * 3 + [2000.0] * 2),
        elapsed=np.array([10.0, 20, 40, 80, 160, 10, 20, 40, 10, 20]),
        counts=np.array([[1.0] * 10] * 5 + [[1.0] * 8 + [0.0] * 2]),
        estimates={"best": Accuracy(-np.tile(errors, (6, 1)), np.full((6, 10), 0.5))},
    )
    times = {f"{row.group}.{row.name}": row.values for row in time_to_rows(found)}
    assert [times[f"time_to.{level}"][0] for level in ("10m", "1m", "10cm")] == [20, 80, 160]
    assert [times[f"time_back_to.{level}"][0] for level in ("10m", "1m", "10cm")] == [10, 20, 40]
    assert np.isnan(times["time_to.1cm"]).all() and np.isnan(times["time_to_sigma.10cm"]).all()
    assert np.isnan(times["time_back_to.1cm"][0]) and times["time_back_to.1cm"][5] == 40
    assert times["time_to_sigma.1m"][0] == times["time_back_to_sigma.1m"][0] == 10


@pytest.fixture(scope="module")
def with_a_gap():
    return fast("duration=40 min", faults(*gaps(1500, 1501, 1, 100, [12, 21])), *AS_OF).results


def test_each_link_is_followed_from_the_start_and_from_the_end_of_its_own_gaps(with_a_gap):
    origin = with_a_gap.curve("as_of/origin")
    elapsed = with_a_gap.curve("as_of/elapsed")
    scored = np.isfinite(with_a_gap.curve("as_of/error/best"))
    assert elapsed[origin == 1600] == approx([15, 23.9, 37.9, 60, 95.1, 150.7, 238.9, 378.6, 600, 800], abs=0.2)
    assert elapsed[scored[0] & (origin == 0)].max() == 1500 and elapsed[scored[1]].max() == 2400
    assert not scored[1, origin > 0].any() and "time_back_to.1m.23" not in with_a_gap.metrics
    assert with_a_gap.metrics["time_back_to.1m.12"].value <= 24


def test_prn_ranging_gives_a_metre_at_once_and_sbr_within_minutes_where_tdir_gives_metres(with_a_gap):
    assert by_link(with_a_gap, "time_to.1m").max() < 60
    assert 60 <= by_link(with_a_gap, "time_to_sigma.1mm").min() <= by_link(with_a_gap, "time_to_sigma.1mm").max() < 1000
    table = with_a_gap.to_pandas("as_of").query("`as_of/origin [s]` == 0 and `elapsed [s]` >= 230")
    tdir, sigma, prnr = (table.filter(like=name).to_numpy() for name in ("error/tdir", "sigma/tdir", "error/prnr"))
    assert 1 < np.nanmedian(sigma) < 20 and np.nanmax(np.abs(tdir / sigma)) < 4.5
    assert_unit_scatter(prnr[np.isfinite(prnr)] / 0.3, np.isfinite(prnr).sum())


def test_the_errors_as_of_each_time_match_their_sigmas():
    """The data have no slow noise, so fusion is told to expect none."""
    scores = []
    for case in trials(14, "duration=250 s", "fusion.slow_noise.probability=0", "fusion.tdir_ambiguity=false"):
        found = follow_in_time(case.scenario, {}, in_memory(case.telemetry, case.truth), figure=False)
        best = found.estimates["best"]
        scores.append((best.error / best.sigma)[:, found.elapsed >= 60])
    assert np.isfinite(scores).all()
    for at_one_time in np.transpose(scores):
        assert_unit_scatter(at_one_time, 14 * 3)  # opposite links share the error of SBR


def test_the_figure_shows_the_four_estimates_and_needs_the_key(with_a_gap):
    from_start, after_gap = reports.as_of_figure(with_a_gap).axes
    labels = ["PRNR", "TDIR alone", "The paper's filter", "Our estimate", "Its sigma"]
    assert [line.get_label() for line in from_start.lines] == [line.get_label() for line in after_gap.lines] == labels
    with pytest.raises(InputError, match=r"validation\.as_of=true"):
        reports.as_of_figure(fast("duration=150 s").results)


def test_a_run_in_windows_gives_the_times_of_a_whole_one_and_meets_an_expectation(tmp_path):
    overrides = ["engine=fast", "duration=70 min", *AS_OF, "expect={all: null, time_to: {1cm: {max: 20 min}}}"]
    whole, in_windows = (
        lisaranging.run(
            "paper-day", tmp_path / window, overrides=[*overrides, f"streaming.window={window}"], report=False
        )
        for window in ("1 day", "1 h")
    )
    np.testing.assert_allclose(in_windows.curve("as_of/error/best"), whole.curve("as_of/error/best"), atol=5e-6)
    (verdict,) = whole.verdicts
    assert verdict.passed and verdict.maximum == 1200


def test_a_level_that_one_run_misses_is_a_loss_only_on_the_same_data(with_a_gap):
    kept = {key: metric for key, metric in with_a_gap.metrics.items() if key != "time_to.1mm.12"}
    lacking = replace(with_a_gap, metrics=kept)
    other_seed = replace(lacking, scenario=with_a_gap.scenario | {"seed": 2}, provenance={"seed": 2})
    assert not lisaranging.compare(with_a_gap, lacking).passed and lisaranging.compare(with_a_gap, other_seed).passed


def test_both_methods_can_be_swept_and_compared(tmp_path):
    scenario = load_scenario("paper-day", ["engine=fast", "duration=3 min", *AS_OF, "expect.all=null"])
    results = {
        noise: lisaranging.sweep(
            scenario,
            tmp_path / noise,
            overrides=[f"prn.noise={noise} rms"],
            vary={"fusion.method": ["default", "paper"]},
            trials=10,
            workers=1,
            report=False,
        )
        for noise in ("0.3 m", "6 m")
    }
    assert all(point.metrics["time_to.1m.12"].count == 10 for point in results["0.3 m"].points)
    changes = lisaranging.compare(*results.values()).changes
    assert any(change.failed and change.metric.startswith("time_to") for change in changes)
