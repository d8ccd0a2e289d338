"""Each assumption on a made-up record: it stands if it holds, and falls with the size of a planted error."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.constants import c

from fusion.adjustment.model.assumptions.anchors import PathsAreCalibrated, TimeTagsAreRight
from fusion.adjustment.model.assumptions.assumption import FalseAlarmRates, Fault
from fusion.adjustment.model.assumptions.closure import ClosureModelHolds
from fusion.adjustment.model.assumptions.offsets import CalibrationHolds, DriftAsStated, NoStep
from fusion.adjustment.model.assumptions.rates import BridgeHolds, RateBiasAsStated, SlopeIsUsual
from fusion.adjustment.model.building import build_model
from fusion.adjustment.model.inputs import AnchorsOf
from fusion.adjustment.model.unknowns import ClosureError
from fusion.adjustment.results.remarks import about_findings
from fusion.data import ClosurePoints
from tests.fusion.adjustment.made_up import BLOCK, CYCLE, RANGES, RATES, MadeUp, on_link, range_at, solve_for

KNOT = 6 * 3600
#: TDIR is so good here that it tells a wrong PRNR from wrong rates.
WITH_TDIR = MadeUp(tdir_sigma=0.02)
GAP = (3200, 4000)


def assert_singled_out(made_up, assumption, words):
    """The one finding has this assumption as its one cause, and the user is told these words. Returns that cause."""
    solver = made_up.tested()
    ((cause,),) = solver.findings
    (told,) = about_findings(solver)
    assert cause.fault.assumptions == (assumption,) and cause.probability > 0.99
    assert words in told
    return cause


@pytest.mark.parametrize("has_anchors", [False, True])
def test_nothing_falls_if_everything_holds(has_anchors):
    made_up = replace(WITH_TDIR, duration=KNOT + 4 * BLOCK, gaps={0: [GAP]}, has_anchors=has_anchors)
    assert made_up.tested().findings == []


def test_a_wrong_calibration_falls_and_leaves_the_range_to_tdir():
    solver = replace(WITH_TDIR, offset=on_link(2, lambda time: 7.0)).tested()
    ((cause,),) = solver.findings
    value, sigma = range_at(solver.last_batch().solve(solver.loosened), solver.layout.links[2], 3600)
    assert cause.fault.assumptions == (CalibrationHolds(2),)
    assert cause.errors.value == approx([7.0])
    assert value == approx(RANGES[2], abs=1e-4)  # a prior as wide as the error pulls by σ² / error
    assert sigma == approx(0.02 / np.sqrt(4), rel=1e-3)


def test_an_error_within_the_calibrations_stated_sigma_is_no_finding():
    assert replace(WITH_TDIR, offset=on_link(2, lambda time: 7.0), calibration_sigma=3.0).tested().findings == []


def test_the_warning_of_a_wrong_calibration_says_whether_the_offset_is_still_in_the_ranges():
    left_in = CalibrationHolds(2).warning(7.0, 0.01, by_tdir=True, subtracted=False)
    assert left_in == "Link 31: TDIR finds a PRNR offset of 7.00 ± 0.01 m. It was not subtracted, so sigma includes it."


def test_a_drift_of_the_offset_falls_with_its_rate():
    made_up = replace(WITH_TDIR, offset=on_link(1, lambda time: -5.0 * time / 86400))
    assert_singled_out(made_up, DriftAsStated(1), "Link 23: the PRNR's offset drifts by -5 m/day")


def test_a_step_in_a_gap_falls_with_its_size():
    made_up = replace(WITH_TDIR, gaps={0: [GAP]}, offset=on_link(0, lambda time: -3.0 * (time > 3600)))
    assert_singled_out(made_up, NoStep(0, 1), "steps by -3 m near 4000 s")


def test_a_jump_of_the_range_in_a_gap_breaks_its_bridge():
    made_up = replace(WITH_TDIR, gaps={0: [GAP]}, motion=on_link(0, lambda time: 30.0 * (time > 3600)))
    assert_singled_out(made_up, BridgeHolds(0, 1), "misses its bridge by 30 m")


def test_the_bridges_that_one_clock_would_break_are_also_tested_together():
    model = build_model(MadeUp(gaps={k: [GAP] for k in range(6)}).layout(), None, 4.0)
    together = [fault.assumptions for fault in model.faults() if isinstance(fault.first, BridgeHolds)]
    links = {tuple(bridge.link for bridge in bridges) for bridges in together if len(bridges) > 1}
    # In the order 12, 23, 31, 13, 32, 21: the four links that begin or end on spacecraft 1, on 2 and on 3.
    assert links == {(0, 2, 3, 5), (0, 1, 4, 5), (1, 2, 3, 4)}


def test_biased_rates_fall_with_their_bias():
    made_up = replace(WITH_TDIR, motion=on_link(4, lambda time: 2e-4 * time))
    assert_singled_out(made_up, RateBiasAsStated(4), "rates err by 0.0002 m/s")
    assert [RateBiasAsStated(4).doubts_rates_of(k) for k in (3, 4)] == [False, True]


def test_rates_that_err_only_between_two_knots_fall_there():
    motion = on_link(4, lambda time: 1e-4 * np.clip(time - KNOT, 0, KNOT))
    made_up = replace(WITH_TDIR, duration=3 * KNOT, motion=motion)
    assert_singled_out(made_up, SlopeIsUsual(4, 1), "err by 0.0001 m/s for some hours from 21600 s")


@pytest.mark.parametrize(("quarter_cycles", "anchors_fall"), [(0.9, False), (1.1, True)])
def test_the_anchors_fall_with_rates_that_miss_a_quarter_cycle_between_them(quarter_cycles, anchors_fall):
    layout = MadeUp(has_anchors=True).layout()  # one anchor in 100 s
    loosened = RateBiasAsStated(0).once_fallen(quarter_cycles * CYCLE / 4 / 100, 0.1, layout)
    assert (AnchorsOf(0) in loosened) == anchors_fall


def test_wrong_time_tags_fall_although_whole_cycles_hide_their_size():
    made_up = MadeUp(duration=12 * BLOCK, has_anchors=True, anchor_error=lambda k, time: RATES[k] * 0.0317)
    assert assert_singled_out(made_up, TimeTagsAreRight(), "time tags").errors.size == approx(1.0)


def test_tdir_that_disagrees_with_the_anchors_is_trusted_only_to_half_a_cycle():
    errors = [0.05, -0.04, 0.045, -0.055, 0.035, 0.04]
    made_up = MadeUp(tdir_sigma=0.004, has_anchors=True, tdir_error=lambda k, time: errors[k] + 0 * time)
    solver = made_up.tested()
    assert solver.fallen == {PathsAreCalibrated(k) for k in range(6)}
    assert solver.loosened[PathsAreCalibrated(0)] == approx(CYCLE / 2, rel=0.05)


@pytest.mark.parametrize(("drift", "correlation"), [(1e-7, np.sqrt(1 - 0.05**2)), (1.0, 0.0)])
def test_the_closures_model_error_keeps_its_sigma_and_changes_no_faster_than_its_drift(drift, correlation):
    samples = np.tile([[1000.0], [6000.0]], 6)
    points = ClosurePoints(samples, np.zeros(2), np.full(2, 0.01 / c), np.full(2, drift / c))
    first = ClosureModelHolds(0).row(points, None, 1.0)
    second = ClosureModelHolds(1).row(points, 0, 1.0)
    value, sigma = solve_for([replace(first, value=1.0), second], ClosureError)
    assert list(sigma.values()) == approx([0.01, 0.01])
    assert value[ClosureError(1)] == approx(correlation)


def test_priors_follow_from_false_alarm_rates():
    # From tables of the normal and the χ² distribution, with ln B = (G − d) / 2 − (d / 2) ln(G / d).
    rates = FalseAlarmRates(sigmas=3.0, moments=60)
    calibrations = tuple(CalibrationHolds(k) for k in range(6))
    assert rates.of_a_link == approx(0.0027, rel=1e-3)
    assert 60 * rates.of_a_moment == approx(6 * 0.0027, rel=1e-3)
    assert Fault.at_rate(calibrations[:1], rates.of_a_link).log_odds == approx(np.log(3) - 4)
    assert Fault.at_rate(calibrations, 0.001).log_odds == approx(3 * np.log(22.458 / 6) - 16.458 / 2, abs=1e-3)


def test_each_wrong_calibration_makes_the_next_likelier_and_all_six_are_as_likely_as_one():
    faults = [Fault((CalibrationHolds(k),), np.log(1 / 450)) for k in range(6)]
    odds = np.exp(np.diff([CalibrationHolds.joint_log_odds(faults[:count]) for count in range(7)]))
    assert odds == approx([1 / 450, 1 / 36, 1 / 6, 1, 6, 36])
