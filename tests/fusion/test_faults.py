"""Gaps, outliers, slips and jumps."""

import numpy as np
import pytest

from fusion import Flag, InputError
from tests.support import C, assert_unit_scatter, fast, simulated, trials

MINUTE = 240


def with_fault(*faults, extra=()):
    case = fast(f"faults=[{', '.join('{' + fault + '}' for fault in faults)}]", *extra)
    assert np.nanmax(np.abs(case.residual() / case.sigma())) < 5
    assert not case.metric("prn_fix.wrong").any() and not case.metric("sbr_fix.wrong").any()
    return case


def flagged(case, flag):
    return case.ranges.flags & flag != 0


@pytest.mark.parametrize("links", ["[12]", "[12, 23, 31, 13, 32, 21]"])
@pytest.mark.parametrize("seconds", [0.25, 30, 7200])
def test_a_gap_stays_empty_and_both_sides_are_right(links, seconds):
    # Link 12 drifts by 90 m/s, so two hours hide 65 wraps of this code.
    case = with_fault(
        f"kind: gap, at: 30 min, duration: {seconds} s, links: {links}", extra=("duration=3 h", "prn.code_length=10 km")
    )
    start, length = 30 * MINUTE - 18, round(4 * seconds)  # the time stamps are 4.5 s late
    missing = np.flatnonzero(np.isnan(case.residual()[0, :-18]))
    assert set(range(start, start + length)) <= set(missing) <= set(range(start - 2, start + length + 2))
    assert np.nanmax(np.abs(case.residual())) < 0.2
    assert case.ranges.crosschecks.offsets is not None


def test_a_long_gap_enlarges_the_smoothers_sigma(fast_hour):
    case = with_fault("kind: gap, at: 10 min, duration: 40 min, links: [12]")
    # Each side is levelled on a sixth of the samples.
    assert case.sigma("smoother")[0, 100] / fast_hour.sigma("smoother")[0, 100] == pytest.approx(np.sqrt(6), rel=0.02)


def test_the_sidebands_carry_the_range_through_a_gap_in_the_prnr():
    case = with_fault("kind: gap, at: 10 min, duration: 30 min, signals: [prnr]")
    inside = slice(11 * MINUTE, 39 * MINUTE)
    assert flagged(case, Flag.NO_PRNR)[:, inside].all()
    assert np.abs(case.residual()[:, inside]).max() < 1e-3


def test_the_prnr_carries_the_range_through_a_gap_in_the_sidebands():
    case = with_fault("kind: gap, at: 10 min, duration: 30 min, signals: [isi_sideband]")
    inside = slice(11 * MINUTE, 39 * MINUTE)
    assert flagged(case, Flag.NO_RATE)[:, inside].all()
    assert_unit_scatter((case.residual() / case.sigma())[:, inside], 6 * 28)  # one independent value a minute
    assert case.sigma()[:, inside].max() < 0.03


def test_a_bridge_costs_what_its_variance_says():
    fault = "faults=[{kind: gap, at: 5 min, duration: 45 s, signals: [isi_sideband]}]"
    quiet = ("duration=10 min", "prn.code_length=4000 km", "fusion.tdir_ambiguity=false")
    cases = list(trials(60, *quiet, fault))
    steps = np.array([np.diff(case.residual("smoother")[:, [1100, 1420]])[:, 0] for case in cases])
    # The level is the mean of both sides, so each side's variance grows by a quarter of the step's.
    added = cases[0].sigma("smoother")[:, 1100] ** 2 - fast(*quiet).sigma("smoother")[:, 1100] ** 2
    assert_unit_scatter(steps / np.sqrt(4 * added), 60 * 2, allowance=0.2)  # the model of flicker noise is that rough


@pytest.mark.parametrize(("size", "seconds"), [("4 m", 0.25), ("200 km", 0.25), ("-199 km", 5), ("50 m", 10)])
def test_outliers_are_rejected_and_flagged(size, seconds):
    case = with_fault(f"kind: outliers, at: 20 min, duration: {seconds} s, size: {size}, links: [31]")
    start = 20 * MINUTE - 18
    assert np.argwhere(flagged(case, Flag.OUTLIER)).tolist() == [
        [2, k] for k in range(start, start + round(4 * seconds))
    ]
    assert np.nanmax(np.abs(case.residual("sbr"))) < 1e-3


@pytest.mark.parametrize("cycles", [1, -40])
def test_a_cycle_slip_starts_a_segment_with_its_own_fix(cycles):
    case = with_fault(f"kind: cycle_slip, at: 31 min, cycles: {cycles}, links: [13]")
    assert flagged(case, Flag.CYCLE_SLIP)[:, 31 * MINUTE - 14].tolist() == [False, False, False, True, False, False]
    assert case.metric("sbr_fix.right").tolist() == [1, 1, 1, 2, 1, 1]
    assert np.nanmax(np.abs(case.residual("sbr"))) < 1e-3


@pytest.mark.parametrize("size", ["2 ns", "1 us", "-1.4 ms", "9 ms"])
def test_a_clock_jump_starts_segments_with_their_own_integers(size):
    case = with_fault(f"kind: clock_jump, at: 31 min, spacecraft: 2, size: {size}")
    involved = [True, True, False, False, True, True]
    assert flagged(case, Flag.JUMP).any(axis=1).tolist() == involved
    assert case.metric("sbr_fix.right").tolist() == [1 + each for each in involved]
    assert np.isfinite(case.residual()).mean() > 0.99


def test_a_jump_that_tdir_cannot_resolve_gives_no_range():
    case = fast("faults=[{kind: clock_jump, at: 31 min, spacecraft: 2, size: 2 ms}]", "fusion.tdir_ambiguity=false")
    assert np.isnan(case.residual()[[0, 1, 4, 5]]).all()
    assert np.nanmax(np.abs(case.residual()[[2, 3]])) < 0.02
    assert sum("spoils GOR" in warning for warning in case.ranges.crosschecks.warnings) == 4


def test_rates_alone_do_not_carry_a_range_past_a_jump_seen_elsewhere():
    case = with_fault(
        "kind: gap, at: 20 min, duration: 1 h, links: [23], signals: [prnr]",
        "kind: clock_jump, at: 40 min, spacecraft: 2, size: 1 us",
    )
    assert np.isfinite(case.residual()[1, : 39 * MINUTE]).all() and np.isnan(case.residual()[1, 40 * MINUTE :]).all()


def test_without_the_rfi_fusion_goes_on_with_a_warning_and_a_larger_sigma(fast_hour):
    case = with_fault("kind: gap, at: 0 s, duration: 1 h, signals: [rfi_carrier, rfi_sideband]")
    assert sum("no ΔM" in warning for warning in case.ranges.crosschecks.warnings) == 6
    assert np.all(np.nanmedian(case.sigma("sbr"), axis=1) > 1.2 * np.nanmedian(fast_hour.sigma("sbr"), axis=1))
    np.testing.assert_allclose(case.metric("sbr.asd_mid"), np.sqrt(101 / 2), rtol=0.15)


def test_one_rfi_of_a_spacecraft_is_enough():
    case = with_fault("kind: gap, at: 0 s, duration: 1 h, links: [12], signals: [rfi_sideband]")
    assert case.metric("sbr.asd_mid").max() < 1.25


def test_a_dead_link_leaves_the_others():
    case = with_fault("kind: gap, at: 0 s, duration: 1 h, links: [12]", extra=("prn.code_length=4000 km",))
    assert np.isnan(case.residual()[0]).all() and np.isfinite(case.residual()[1:]).mean() > 0.99
    assert "Link 12: no usable PRNR, so no pseudorange." in case.ranges.crosschecks.warnings


def test_no_prnr_at_all_is_refused():
    with pytest.raises(InputError, match="usable PRNR"):
        _ = fast("faults=[{kind: gap, at: 0 s, duration: 1 h, signals: [prnr]}]").ranges


def test_the_shipped_faults_are_survived_on_lisainstrument():
    case = simulated("faults")
    assert case.results.passed
    assert np.abs(np.diff(case.truth.pseudorange)).max() * C > 5e5


def test_random_faults_never_fool_fusion():
    scores, wrong = [], 0
    for case in trials(80, "duration=30 min", "random_faults=6", "validation.tdi=false"):
        scores.append(np.abs(case.residual() / case.sigma())[np.isfinite(case.residual())])
        wrong += case.metric("prn_fix.wrong").sum() + case.metric("sbr_fix.wrong").sum()
    scores = np.concatenate(scores)
    assert wrong == 0
    assert np.mean(scores <= 3) >= 0.99
    assert scores.size > 0.9 * 80 * 6 * 7200
