"""Gaps, outliers, slips and jumps."""

from dataclasses import replace

import numpy as np
import pytest

from fusion import LINKS, Flag, FusionSettings, fuse
from tests.support import C, assert_unit_scatter, fast, simulated, trials

#: Samples in a minute, at 4 Hz.
MINUTE = 240


def with_fault(*faults, extra=()):
    """Run with some faults, and check that no estimate is 5 sigmas off and no integer is wrong."""
    case = fast(f"faults=[{', '.join('{' + fault + '}' for fault in faults)}]", *extra)
    assert np.nanmax(np.abs(case.residual() / case.sigma())) < 5
    for name in ("kalman_first", "kalman_second"):
        assert np.nanmax(np.abs(case.residual(name) / case.sigma(name))) < 5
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
    start = 30 * MINUTE - 18  # the time stamps are 4.5 s late
    length = round(4 * seconds)
    missing = np.flatnonzero(np.isnan(case.residual()[0, :-18]))
    assert set(range(start, start + length)) <= set(missing) <= set(range(start - 2, start + length + 2))
    assert np.nanmax(np.abs(case.residual())) < 0.2
    assert case.ranges.crosschecks.offsets is not None


def test_a_long_gap_enlarges_the_smoothers_sigma(fast_hour):
    case = with_fault("kind: gap, at: 10 min, duration: 40 min, links: [12]")
    # A third of the samples is left, and the closure joins the two sides.
    with_gap, without = (each.fused_with("fusion.slow_noise.probability=0") for each in (case, fast_hour))
    assert with_gap.sigma("smoother")[0, 100] / without.sigma("smoother")[0, 100] == pytest.approx(np.sqrt(3), rel=0.02)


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


def test_the_filters_sigma_holds_through_a_gap_in_the_sidebands():
    fault = "faults=[{kind: gap, at: 25 min, duration: 150 s, signals: [isi_sideband]}]"
    quiet = ("duration=30 min", "prn.code_length=4000 km", "fusion.tdir_ambiguity=false", "fusion.tdir_offsets=false")
    scores = np.array([c.residual("kalman_second") / c.sigma("kalman_second") for c in trials(40, *quiet, fault)])
    for seconds in (30, 60, 120, 160):  # two links share each pair of clocks; the model of flicker noise is rough
        assert_unit_scatter(scores[..., 25 * MINUTE + 4 * seconds], 40 * 3, allowance=0.1)


def test_a_bridge_costs_what_its_variance_says():
    """All links lose their sidebands for 45 s. The PRNR never returns, so the later ranges rest on the bridge."""
    gaps = "{kind: gap, at: 5 min, duration: 45 s}, {kind: gap, at: 345 s, duration: 1 h, signals: [prnr]}"
    quiet = ("duration=10 min", "prn.code_length=4000 km", "fusion.tdir_ambiguity=false", "prn.noise=1 cm rms")
    cases = list(trials(60, *quiet, f"faults=[{gaps}]", "sbr.anchor_interval=null"))
    scores = [(case.residual() / case.sigma())[:, 1420] for case in cases]
    assert_unit_scatter(scores, 60 * 2, allowance=0.1)  # three clocks; the model of flicker noise is that rough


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


def test_the_filters_start_anew_at_a_jump_that_only_the_smoother_sees():
    case = with_fault("kind: clock_jump, at: 31 min, spacecraft: 2, size: 30 cm")
    assert np.abs(case.residual("kalman_second")[:, 40 * MINUTE : 59 * MINUTE]).max() < 0.03


def test_a_small_jump_is_found_without_the_sidebands():
    case = with_fault(
        "kind: gap, at: 20 min, duration: 20 min, signals: [isi_sideband]",
        "kind: clock_jump, at: 31 min, spacecraft: 2, size: 90 cm",
    )
    assert flagged(case, Flag.JUMP).any(axis=1).tolist() == ["2" in link for link in LINKS]


def test_no_sample_lands_on_the_wrong_side_of_a_jump_as_large_as_the_gate():
    jump = "faults=[{kind: clock_jump, at: 5 min, spacecraft: 2, size: 1.7 m}]"
    for case in trials(25, "duration=10 min", "fusion.tdir_offsets=false", jump):
        assert np.nanmax(np.abs(case.residual() / case.sigma())) < 5
        assert np.isfinite(case.residual()).mean() > 0.97


def test_between_two_jumps_without_a_time_correlation_there_is_no_range_unless_tdir_gives_it():
    jumps = [f"{{kind: clock_jump, at: {at} min, spacecraft: 2, size: 2 ms}}" for at in (20, 40)]
    case = fast(f"faults=[{', '.join(jumps)}]", "fusion.tdir_ambiguity=false")
    assert np.isnan(case.residual()[[0, 1, 4, 5], 21 * MINUTE : 39 * MINUTE]).all() and np.nanmax(case.scores()) < 5
    assert np.nanmax(np.abs(case.residual()[[2, 3]])) < 0.02
    assert sum("spoils GOR" in warning for warning in case.ranges.crosschecks.warnings) == 4


def test_a_link_without_its_prnr_follows_a_jump_that_is_seen_elsewhere():
    case = with_fault(
        "kind: gap, at: 20 min, duration: 1 h, links: [23], signals: [prnr]",
        "kind: clock_jump, at: 40 min, spacecraft: 2, size: 1 us",
    )
    assert np.abs(case.residual()[1, : 39 * MINUTE]).max() < 0.02 and np.nanmax(case.scores()) < 5
    # The rates alone would miss its 300 m. TDI ranging gives the new constant.
    assert np.abs(case.residual()[1, 41 * MINUTE : 59 * MINUTE]).max() < 5 and flagged(case, Flag.JUMP)[1].any()


OPEN_END = "kind: gap, at: 40 min, duration: 1 h, signals: [prnr]"
OPEN_START = "kind: gap, at: 0 s, duration: 20 min, signals: [prnr]"
NO_ANCHORS = ("sbr.anchor_interval=null",)


@pytest.mark.parametrize("extra", [(), NO_ANCHORS])
@pytest.mark.parametrize(("gap", "kept"), [(OPEN_END, (41, 57)), (OPEN_START, (3, 19))])
def test_the_sidebands_carry_an_open_end_with_a_flag(gap, kept, extra):
    case = with_fault(gap, extra=extra)
    inside = slice(kept[0] * MINUTE, kept[1] * MINUTE)
    assert np.isfinite(case.residual()[:, inside]).all() and flagged(case, Flag.UNCHECKED)[:, inside].all()
    assert not flagged(case, Flag.UNCHECKED)[:, 21 * MINUTE : 39 * MINUTE].any()
    assert sum("rest on the sidebands alone" in warning for warning in case.ranges.crosschecks.warnings) == 6


def test_an_open_end_stops_at_its_last_anchor():
    case = with_fault(OPEN_END, "kind: clock_jump, at: 58 min, spacecraft: 2, size: 5 m")
    last = round(4 * case.telemetry.anchors.time[-1])
    assert last < 58 * MINUTE and np.isnan(case.residual()[:, last:]).all()
    assert np.isfinite(case.residual()[:, : last - 20]).all()


def test_other_links_vouch_for_the_clocks_of_an_open_end():
    case = with_fault(f"{OPEN_END}, links: [12, 21]", "kind: clock_jump, at: 50 min, spacecraft: 3, size: 1 us")
    assert np.isfinite(case.residual()[[0, 5], : 49 * MINUTE]).all()
    assert not flagged(case, Flag.UNCHECKED)[:, : 49 * MINUTE].any()


@pytest.mark.parametrize("spacecraft", [1, 2, 3])
@pytest.mark.parametrize(("gap", "at", "lost"), [(OPEN_END, 50, (41, 59)), (OPEN_START, 10, (0, 19))])
@pytest.mark.parametrize(
    ("size", "extra"),
    [("1 us", ()), ("-2.6 ms", NO_ANCHORS), ("300 m", NO_ANCHORS)],  # 1 µs is whole cycles of both tones
)
def test_a_jump_in_an_open_end_costs_the_end(size, extra, gap, at, lost, spacecraft):
    case = with_fault(gap, f"kind: clock_jump, at: {at} min, spacecraft: {spacecraft}, size: {size}", extra=extra)
    involved = [str(spacecraft) in link for link in LINKS]
    inside = slice(lost[0] * MINUTE, lost[1] * MINUTE)
    assert flagged(case, Flag.MAY_HAVE_JUMPED)[involved, inside].all()
    for estimator in (None, *case.ranges.estimates):
        assert np.isnan(case.residual(estimator)[involved, inside]).all()
    assert np.isfinite(case.residual()[:, 21 * MINUTE : 39 * MINUTE]).all()
    assert any("do not rule out a clock jump" in warning for warning in case.ranges.crosschecks.warnings)


@pytest.mark.parametrize("spacecraft", [1, 2, 3])
@pytest.mark.parametrize(("gap", "at", "beyond"), [(OPEN_END, 50, 57), (OPEN_START, 10, 3)])
def test_beyond_a_jump_that_the_anchors_locate_in_an_open_end_only_tdir_gives_a_range(gap, at, beyond, spacecraft):
    case = with_fault(gap, f"kind: clock_jump, at: {at} min, spacecraft: {spacecraft}, size: 3 mm")
    involved = [str(spacecraft) in link for link in LINKS]
    assert not np.any(case.sigma()[involved, beyond * MINUTE] < 0.1) and np.nanmax(case.scores()) < 5


@pytest.mark.parametrize("extra", [(), NO_ANCHORS])
@pytest.mark.parametrize("at", [2, 3585])
def test_a_jump_too_near_an_end_to_start_a_code_arc_is_not_taken_for_outliers(at, extra):
    case = with_fault(f"kind: clock_jump, at: {at} s, spacecraft: 1, size: 20 m", extra=extra)
    assert flagged(case, Flag.MAY_HAVE_JUMPED)[[0, 3]].any(axis=1).all()
    assert np.isfinite(case.residual()).mean() > 0.99


def test_a_few_good_samples_at_the_end_are_no_hint_of_a_jump():
    case = with_fault("kind: gap, at: 40 min, duration: 1195 s, signals: [prnr]", extra=NO_ANCHORS)
    assert np.isfinite(case.residual()[:, : 59 * MINUTE]).all()


def test_a_jump_outside_the_data_takes_the_trust_from_gor():
    telemetry = fast("duration=10 min").telemetry
    ground = telemetry.ground
    stepped = ground.clock_offset + 2e-3 * (ground.correlation_time > 600) * np.array([[1], [0], [0]])
    ranges = fuse(
        replace(telemetry, ground=replace(ground, clock_offset=stepped)), FusionSettings(tdir_ambiguity=False)
    )
    assert [fix.trusted for fix in ranges.crosschecks.prn_fixes] == ["1" not in link for link in LINKS]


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


def test_the_shipped_faults_are_survived_on_lisainstrument():
    case = simulated("faults")
    assert case.results.passed
    assert np.abs(np.diff(case.truth.pseudorange)).max() * C > 5e5


def test_random_faults_never_fool_fusion():
    scores = []
    wrong = 0
    for case in trials(80, "duration=30 min", "random_faults=6", "validation.tdi=false"):
        scores.append(np.abs(case.residual() / case.sigma())[np.isfinite(case.residual())])
        wrong += case.metric("prn_fix.wrong").sum() + case.metric("sbr_fix.wrong").sum()
    scores = np.concatenate(scores)
    assert wrong == 0
    assert np.mean(scores <= 3) >= 0.99
    assert scores.max() < 6
    assert scores.size > 0.9 * 80 * 6 * 7200
