"""Whole runs in which noise and several faults could explain the data: sigma holds, and the right cause is named."""

from dataclasses import replace

import numpy as np
import pytest

from fusion import LINKS
from tests import hard_cases as hard, slow_noises
from tests.hard_cases import HOUR, faults, gaps, jump, step
from tests.support import C, fast, rms, trials

CYCLE = C / 2.4e9
#: What modulation noise and short gaps leave in SBR [m].
SBR = 4e-4


def told(case):
    """The warnings, but for those of missing ΔM and of integers that were not applied."""
    return [text for text in case.ranges.crosschecks.warnings if "no ΔM" not in text and "SBR fix" not in text]


def assert_holds(case, allowed):
    """Nothing lies beyond six sigma, and sigma is within three times the error ``allowed`` [m]."""
    assert np.nanmax(case.scores()) < 6 and np.nanmax(case.scores("smoother")) < 6
    assert np.all(rms(case.sigma()) < 3 * np.array(allowed))


def test_slow_noise_on_a_short_record_gives_no_wrong_integer_and_few_flags():
    scores = [slow_noises.score(case) for case in trials(20, "duration=160 s", hard.slow_noise(0.05, 60))]
    assert not any(score.wrong for score in scores)
    assert sum(score.false_flag for score in scores) <= 2  # the allowed 3 % give more once in fifty times
    assert max(score.scores.max() for score in scores) < 4


def test_without_the_prior_of_slow_noise_the_same_records_are_misjudged():
    cases = trials(20, "duration=160 s", hard.slow_noise(0.05, 60), "fusion.slow_noise.probability=0")
    assert sum(slow_noises.score(case).false_flag for case in cases) > 3


def test_clean_records_of_twenty_minutes_keep_their_fixes():
    scores = [slow_noises.score(case) for case in trials(12, "duration=20 min", "fusion.tcb=false")]
    assert sum(score.trusted for score in scores) >= 0.95 * 72
    assert not any(score.wrong or score.false_flag for score in scores)


def test_the_other_links_lend_a_short_record_its_trust():
    trusted = {}
    for shared in (0.0, 0.9):
        cases = trials(6, "duration=5 min", "fusion.tcb=false", f"fusion.slow_noise.shared={shared}")
        trusted[shared] = sum(slow_noises.score(case).trusted for case in cases)
    assert trusted[0.0] < 9 and trusted[0.9] > 18


@pytest.mark.parametrize("window", [None, HOUR])
def test_a_step_of_a_lost_link_is_found_many_batches_later(window):
    case = replace(hard.step_in_a_lost_link_among_short_gaps(), window=window)
    ((link, time, found),) = case.ranges.crosschecks.prnr_steps
    assert (link, time, found * C) == ("23", pytest.approx(9000, abs=5), pytest.approx(30, abs=0.03))
    assert_holds(case, SBR)
    assert not any("bridge" in text or "drift" in text for text in told(case))


def test_a_small_step_of_a_lost_link_is_told_together_with_the_drift_that_rivals_it():
    case = hard.step_in_a_lost_link_among_short_gaps(step(23, 4000, -0.3))
    (warning,) = told(case)
    assert "a step of the PRNR's offset by -0.29" in warning and "a drift of the PRNR's offset" in warning
    assert_holds(case, SBR)


@pytest.mark.parametrize("last_two", [(41, 7), (41, 8 * CYCLE), (24 * CYCLE, 16 * CYCLE)])
def test_no_calibration_is_believed_once_most_have_fallen(last_two):
    offsets = np.array([95, -26, 140, -58, *last_two])
    listed = ", ".join(f"{link}: {offset} m" for link, offset in zip(LINKS, offsets, strict=True))
    case = hard.six_offsets_and_many_gaps(f"prn.offsets={{{listed}}}", "duration=1 h", faults(*gaps(200, 3500, 300)))
    assert case.ranges.crosschecks.flagged == list(LINKS)
    assert_holds(case, np.hypot(offsets, 3.0))  # TDIR's sigma on this record is about 3 m


@pytest.mark.parametrize("length", [0, 400, 2000])
def test_equal_steps_of_all_six_prnrs_are_no_jump_of_a_clock(length):
    """The step is 24.02 cycles, so the anchors cannot say on which side of it the calibration holds."""
    in_a_gap = [faults(*gaps(3000, 3001, 1, length))] if length else []
    case = fast("duration=2 h", "unmodelled.prnr=[{kind: step, at: 3200 s, size: 3 m}]", *in_a_gap)
    assert sorted(link for link, _, _ in case.ranges.crosschecks.prnr_steps) == sorted(LINKS)
    assert_holds(case, 1.5)


@pytest.mark.parametrize("second", [jump(1000, -2, spacecraft=2), jump(1030, -5)], ids=["two clocks", "and back"])
def test_two_jumps_within_a_minute_are_no_burst_and_no_step(second):
    case = fast(faults(jump(1000, 5), second))
    assert_holds(case, 0.003)
    assert np.isfinite(case.residual()).mean() > 0.98


def test_a_small_jump_between_two_anchors_of_different_windows_is_found():
    case = replace(fast("duration=2 h", "sbr.anchor_interval=900 s", faults(jump(3650, 0.01))), window=HOUR)
    assert [text[5:7] for text in told(case) if "jumps" in text] == ["12", "31", "13", "21"]
    assert_holds(case, 0.002)


def test_loud_clocks_do_not_jump_and_sigma_follows_them():
    cases = [hard.loud_clocks(f"seed={seed}", "fusion.tcb=false") for seed in range(10)]
    assert not any(case.ranges.crosschecks.warnings for case in cases)
    assert 1 / 3 < rms(np.ravel([case.scores() for case in cases])) < 1.3


def test_a_real_jump_of_a_loud_clock_is_still_found():
    case = hard.loud_clocks(faults(jump(600, 0.04)))
    assert [text[5:7] for text in told(case) if "jumps" in text] == ["12", "31", "13", "21"]


@pytest.mark.parametrize(
    ("spacecraft", "error", "more"),
    [(2, 18, []), (1, -1, ["instrument.lock=six"]), (3, -37, [faults(*gaps(200, 3500, 600))]), (2, 0.02, [])],
)
def test_wrong_time_correlations_are_named_and_overruled_by_tdi(spacecraft, error, more):
    case = hard.wrong_time_correlations(*more, spacecraft=spacecraft, error=error)
    assert f"The time correlations of spacecraft {spacecraft} are off by {error} s" in told(case)[0]
    assert_holds(case, SBR)
    assert not case.ranges.crosschecks.flagged


@pytest.mark.parametrize(("error", "more"), [(100, []), (100, [faults(hard.lost(23)), "instrument.lock=six"])])
def test_ground_data_that_leave_laser_noise_in_tdi_decide_no_integer(error, more):
    case = hard.wrong_time_correlations("duration=20 min", *more, error=error)
    assert np.isnan(case.residual()).all() and not any(fix.trusted for fix in case.ranges.crosschecks.prn_fixes)
    assert any("the laser noise refutes the ground data" in text for text in told(case))


def test_wrong_orbits_are_told_from_wrong_time_correlations():
    case = fast("duration=20 min")
    ground = case.telemetry.ground
    ground = replace(ground, position=ground.position + np.eye(3)[:, [0]] * [3e6, 2e6, 0])
    case = replace(case, telemetry=replace(case.telemetry, ground=ground))
    assert told(case)[0].startswith("The orbits miss an arm's length")
    assert_holds(case, SBR)


@pytest.mark.parametrize(("cycles", "at", "window"), [(0.5, 1700, None), (0.3, 1700, None), (-1.5, 3700, HOUR)])
def test_a_slip_by_a_part_of_a_cycle_is_only_a_slip_and_costs_no_sbr(cycles, at, window):
    case = replace(hard.fractional_slip("duration=2 h", cycles=cycles, at=at), window=window)
    assert [text[:27] for text in case.ranges.crosschecks.warnings] == ["Link 23: the sidebands slip"]
    assert np.isfinite(case.residual("sbr")).mean(axis=1).min() > 0.99
    assert_holds(case, SBR)


def test_half_a_cycle_that_slips_in_a_gap_is_taken_out_too():
    case = hard.fractional_slip(faults(*gaps(1690, 1691, 1, 30, [23])))
    assert not told(case) and any("Link 23: the anchors slip by" in note for note in case.ranges.crosschecks.notes)
    assert_holds(case, SBR)


@pytest.mark.parametrize(
    ("size", "length", "period", "window"),
    [(1.5, 5, 60, None), (1.5, 20, 250, HOUR), (-2, 3, 700, None), (1, 10, 130, None), (1, 100, 400, HOUR)],
)
def test_regular_bursts_cost_only_their_own_samples(size, length, period, window):
    case = replace(hard.regular_bursts(size=size, length=length, period=period), window=window)
    assert all("bursts" in text for text in told(case))
    assert_holds(case, SBR / 2)
