"""The paper's algorithm does what the paper prints, weaknesses included."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from pytdi.dsp import timeshift
from scipy import integrate

import fusion
from fusion import LINKS, Flag, FusionSettings, InputError
from fusion.paper import sensor_fusion, unwrap
from tests.hard_cases import faults, gaps, step
from tests.support import FS, NO_DELAYS, ONLY_LASER_NOISE, PAPER_OFFSETS_M, C, band_ratio, fast, rms, simulated, trials

PAPER = "fusion.method=paper"
CYCLE_M = C / 2.401e9
NU_LEFT, NU_RIGHT = 2.400e9, 2.401e9


@pytest.fixture(scope="module")
def hour():
    return fast(PAPER, "seed=5")


@pytest.fixture(scope="module")
def products(hour):
    return sensor_fusion(hour.telemetry)


def printed_filter(prnr, rates, rate_sigma, frequencies):
    """One spacecraft's R and its sigma from FilterPy, with the 6×6 matrices of Eqs. 48 to 55 and rates in hertz."""
    dt = 1 / FS
    kalman = KalmanFilter(dim_x=6, dim_z=4)
    kalman.F = np.kron([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]], np.eye(2))
    kalman.Q = np.diag([0, 0, 0, 0, 1e-15, 1e-15]) ** 2
    kalman.x = np.zeros(6)  # about the first PRNR sample
    kalman.P = np.diag(np.repeat([1e-6, 1e-5, 1e-12], 2)) ** 2
    observation = np.diag([1, 1, *frequencies, 0, 0])[:4]
    noise = np.diag([3e-9, 3e-9, *(rate_sigma * frequencies)]) ** 2
    found = []
    for measured in np.vstack([prnr - prnr[:, :1], rates * frequencies[:, None]]).T:
        known = np.isfinite(measured)
        kalman.predict()
        kalman.update(np.nan_to_num(measured), noise, observation * known[:, None])
        found.append([*kalman.x[:2], *np.sqrt(np.diag(kalman.P)[:2])])
    found = np.transpose(found)
    return prnr[:, :1] + found[:2], found[2:]


@pytest.mark.parametrize("spacecraft", range(3))
def test_both_passes_equal_filterpy_with_the_printed_matrices(spacecraft):
    found = sensor_fusion(fast(PAPER, "duration=15 min", faults(*gaps(400, 401, 1, 30))).telemetry)
    links = [k for k, link in enumerate(LINKS) if link[0] == str(spacecraft + 1)]
    for ours, rates, rate_sigma in (
        (found.first_pass, found.range_rates, 5.2e-13),
        (found.second_pass, found.corrected_rates, 7.4e-14),
    ):
        value, sigma = printed_filter(
            found.unambiguous_prnr[links], rates[links], rate_sigma, np.array([NU_RIGHT, NU_LEFT])
        )
        np.testing.assert_allclose(ours.pseudorange[links], value, rtol=0, atol=2 * np.spacing(10.0))
        np.testing.assert_allclose(ours.sigma[links], sigma, rtol=1e-6)


def test_unwrapping_removes_the_jumps_of_over_half_a_code_length_and_no_others():
    wrapped = np.array([[0.8, 0.95, 0.1, np.nan, 0.3, 0.79, 0.28, 0.9]])
    np.testing.assert_allclose(unwrap(wrapped, 1.0), [[0.8, 0.95, 1.1, np.nan, 1.3, 1.79, 2.28, 1.9]])
    np.testing.assert_array_equal(unwrap(wrapped, None), wrapped)


def test_delta_m_is_delayed_by_the_first_pass_as_pytdi_would(products):
    inner = slice(100, -100)
    for k, link in enumerate(LINKS):
        if k < 3:
            delay, rate = products.first_pass.pseudorange[k], products.first_pass.rate[k]
            delayed = timeshift(np.nan_to_num(products.delta_m[int(link[1]) - 1]), -delay * FS, order=5)
            expected = -(1 - rate) * delayed / NU_RIGHT
        else:
            expected = products.delta_m[int(link[0]) - 1] / NU_LEFT
        added = products.corrected_rates[k] - products.range_rates[k]
        np.testing.assert_allclose(added[inner], expected[inner], rtol=0, atol=1e-6 * rms(expected[inner]))


def test_sbr_is_the_integral_of_the_corrected_rates_through_an_anchor(hour, products):
    known = np.isfinite(products.sbr).all(axis=0)
    integral = integrate.cumulative_trapezoid(products.corrected_rates[:, known], dx=1 / FS, initial=0)
    # The trapezoid rule differs only above 0.3 Hz, where the range holds about 10 µm of noise.
    assert np.ptp(products.sbr[:, known] - integral, axis=1).max() * C < 1e-4
    for k, cycle in enumerate(1 / np.repeat([NU_RIGHT, NU_LEFT], 3)):
        at_anchors = np.interp(products.anchor_time[k], hour.telemetry.time, products.sbr[k])
        misses = (at_anchors - products.anchor_range[k] + cycle / 2) % cycle - cycle / 2
        assert np.abs(misses).min() * C < 2e-6 < np.abs(misses).max() * C < 2e-3


def test_sbr_reaches_the_left_handed_floor_within_a_millimetre(hour):
    ratio, error = band_ratio(hour.residual("sbr"), lambda f: np.sqrt(2) * 2.5e-6 * f ** (-2 / 3), (0.01, 0.3))
    assert np.abs(ratio - 1).max() < 4 * error + 0.03  # the readout noise adds 3 % at the top
    assert rms(hour.residual("sbr")).max() < 1e-3  # over three times the anchor's right-handed noise
    has_sbr = np.isfinite(hour.ranges.estimates["sbr"].pseudorange)
    np.testing.assert_array_equal(hour.residual()[has_sbr], hour.residual("sbr")[has_sbr])
    np.testing.assert_array_equal(hour.ranges.flags & Flag.NO_SBR == 0, has_sbr)
    assert has_sbr.mean() > 0.99 and list(hour.ranges.estimates) == ["prnr", "kalman_first", "kalman_second", "sbr"]


def test_the_filter_follows_a_step_slowly():
    case = fast(PAPER, "seed=51", "duration=4 h", step(12, 7200, 3))
    # A Kalman filter on a random walk weighs the past by cosh(t / τ), with τ the ratio of V's entries.
    for name, tau in (("kalman_first", 3e-9 / 5.2e-13), ("kalman_second", 3e-9 / 7.4e-14)):
        expected = 3 * (1 - np.sinh(7200 / tau) / np.sinh(14400 / tau))
        assert case.residual(name)[0, -100] == pytest.approx(expected, abs=0.02)  # seven sigma of the white noise
        assert expected > 1


def test_an_offset_of_10_cm_rounds_to_the_next_cycle():
    case = fast(PAPER, "seed=51", "duration=2 h", "prn.offsets={12: 10 cm}")
    np.testing.assert_allclose(np.nanmean(case.residual("sbr"), axis=1), CYCLE_M * np.eye(6)[0], atol=1e-3)
    assert list(case.metric("sbr_fix.wrong")) == [1, 0, 0, 0, 0, 0] and not case.ranges.crosschecks.flagged


def test_outliers_and_slips_go_in_untreated():
    outlier, slip = (
        "{kind: outliers, at: 30 min, size: 7.2 km, links: [23]}",
        "{kind: cycle_slip, at: 30 min, links: [13]}",
    )
    case = fast(PAPER, faults(outlier, slip))
    # One sample among the hour's 14,400, which the second pass weighs alike to within 1 %.
    assert abs(case.residual("kalman_second")[1, -100]) == pytest.approx(0.5, abs=0.02)
    assert abs(case.residual("sbr")[3, -100]) == pytest.approx(CYCLE_M, abs=2e-3)


def test_through_a_gap_the_filter_predicts_and_sbr_begins_again_at_the_next_anchor():
    case = fast(PAPER, faults(*gaps(1700, 1701, 1, 100)))
    time, anchor = case.telemetry.time, 1950
    in_gap = (time > 1705) & (time < 1790)
    assert np.isfinite(case.residual("kalman_second")[:, in_gap]).all()
    assert np.all(np.diff(case.sigma("kalman_second")[:, in_gap]) > 0)
    assert np.isnan(case.residual("sbr")[:, (time > 1705) & (time < anchor - 10)]).all()
    assert rms(case.residual("sbr")[:, (time > anchor) & (time < 3500)]).max() < 1e-3
    assert np.isfinite(case.residual()).all() and len(case.ranges.crosschecks.sbr_fixes) == 12


def test_the_code_lengths_are_counted_again_after_a_gap_that_hides_a_wrap():
    case = fast(PAPER, "duration=2 h", faults(*gaps(1000, 1001, 1, 4500, [12])))
    assert np.nanmax(np.abs(case.residual("prnr"))) < 2  # over six sigma of one sample
    assert [fix.link for fix in case.ranges.crosschecks.prn_fixes].count("12") == 2


def test_a_gap_is_measured_against_the_links_own_drift():
    case = fast(PAPER, "instrument.clocks.rate={1: 1e-6}", faults(*gaps(1000, 1001, 1, 800)))  # 360 m/s on link 12
    assert np.nanmax(np.abs(case.residual("prnr"))) < 2


def test_gor_warns_of_a_code_length_that_the_unwrapping_has_lost(hour):
    prnr, length = hour.telemetry.prnr.copy(), hour.telemetry.code_length
    prnr[0, 7000:7002] = (prnr[0, 7000:7002] + np.array([0.4, 0.8]) * length) % length
    slipped = replace(hour, telemetry=replace(hour.telemetry, prnr=prnr))
    assert slipped.residual("prnr")[0, -100] == pytest.approx(400e3, abs=2)
    (warning,) = (text for text in slipped.ranges.crosschecks.warnings if "GOR finds" in text)
    assert "Link 12" in warning and "+1 code lengths" in warning and not hour.ranges.crosschecks.warnings


def test_an_integer_from_an_unsettled_filter_is_applied_with_a_warning():
    checks = fast(PAPER, "duration=200 s").ranges.crosschecks
    assert len(checks.sbr_fixes) == sum("had not settled" in warning for warning in checks.warnings) == 6


def test_tdir_has_the_last_word_on_the_prn_integers():
    coarse = (PAPER, "duration=150 s", "ground.time_correlation=10 ms", "seed=1")
    case, by_gor = fast(*coarse), fast(*coarse, "fusion.tdir_ambiguity=false")
    assert np.nanmax(np.abs(case.residual("prnr"))) < 2 and np.nanmax(np.abs(by_gor.residual("prnr"))) > 399e3
    assert any("TDIR was used" in note for note in case.ranges.crosschecks.notes)


def test_constant_delays_err_by_the_drift_since_the_first_sample():
    for case in trials(3, PAPER, "duration=150 s"):
        drift = np.diff(case.truth.pseudorange[:, :2])[:, 0] * FS * C
        # X1 is known from about 55 s to 145 s, and reaches back over 33 s; the fit mixes the links' drifts a little.
        np.testing.assert_allclose(case.metric("tdir_paper.error"), 85 * drift, atol=2e3)


def test_tdir_finds_the_offsets_and_corrects_nothing():
    case = simulated("prn-offsets", PAPER, "engine=fast", "duration=1 h", *ONLY_LASER_NOISE)
    fit = case.ranges.crosschecks.offsets.fit()
    np.testing.assert_allclose(fit.offset * C, PAPER_OFFSETS_M, atol=0.01)  # aliasing and interpolation leave 2 mm
    np.testing.assert_allclose(np.nanmean(case.residual("kalman_second"), axis=1), PAPER_OFFSETS_M, atol=0.01)
    np.testing.assert_allclose(fit.sigma * C, 0.1 * np.sqrt(86400 / fit.duration), rtol=0.1)  # Eq. 38


def test_the_offsets_scatter_more_than_eq_38_says():
    errors = [case.metric("offset_paper.error") for case in trials(8, PAPER, "duration=30 min", "validation.tdi=false")]
    # The field's figure is 0.55 m √(day/T). The six are correlated, so about 24 errors count: 45 % is three sigma.
    assert rms(np.ravel(errors)) / np.sqrt(48) == pytest.approx(0.55, rel=0.45)


def test_stage_one_is_shared():
    case = simulated("long-delays", PAPER, "engine=fast", "duration=30 min")
    assert rms(case.residual("sbr")).max() < 1e-3
    assert rms(case.fused_with("fusion.compensate_delays=false").residual("kalman_second")).min() > 10


def test_the_matrices_can_be_changed(hour):
    louder = hour.fused_with(
        "fusion.paper_filter={prnr_noise: 6 ns, corrected_rate_noise: 1.48e-13, process_noise: 2e-15 /s}"
    )
    assert louder.sigma("kalman_second")[0, -100] == pytest.approx(2 * hour.sigma("kalman_second")[0, -100], rel=1e-3)


def test_without_anchors_or_delta_m(hour):
    bare = fusion.fuse(replace(hour.telemetry, anchors=None), FusionSettings(method="paper"))
    np.testing.assert_array_equal(bare.pseudorange, hour.ranges.estimates["kalman_second"].pseudorange)
    uncorrected = hour.fused_with("fusion.subtract_modulation_noise=false")
    np.testing.assert_array_equal(uncorrected.residual("kalman_second"), hour.residual("kalman_first"))


def test_a_link_without_prnr_has_no_range_and_is_named():
    case = fast(
        PAPER, NO_DELAYS, "duration=10 min", faults("{kind: gap, at: 0 s, duration: 1 h, links: [31], signals: [prnr]}")
    )
    assert list(np.isnan(case.residual()).all(axis=1)) == [link == "31" for link in LINKS]
    assert "Link 31 has no range" in case.ranges.crosschecks.warnings[0]


@pytest.mark.parametrize(
    "setting", [{"correct_offsets": True}, {"self_calibration": True}, {"offset_prior": False}, {"offset_threshold": 3}]
)
def test_a_setting_that_it_cannot_follow_is_refused(hour, setting):
    (key,) = setting
    with pytest.raises(InputError, match=f"fusion.{key}: the paper's algorithm cannot follow"):
        hour.fused_with(f"fusion={setting}".replace("'", ""))
    with pytest.raises(InputError, match=f"cannot follow {key}"):
        sensor_fusion(hour.telemetry, FusionSettings(**setting))


def test_data_and_parts_that_it_cannot_use_are_refused(hour):
    settings, telemetry = FusionSettings(method="paper"), hour.telemetry
    with pytest.raises(InputError, match="no stages to replace"):
        fusion.fuse(telemetry, settings, stages={"unwrapping": fusion.stages.unwrapping})
    with pytest.raises(InputError, match="corrects nothing"):
        fusion.fuse(telemetry, settings, offsets=hour.ranges.crosschecks.offsets)
    with pytest.raises(InputError, match="starts from the PRNR"):
        fusion.fuse(replace(telemetry, prnr=None), settings)
    with pytest.raises(InputError, match="needs ground data"):
        fusion.fuse(replace(telemetry, ground=None), settings)
    with pytest.raises(InputError, match=r"prn\.enabled"):
        hour.fused_with("prn.enabled=false")
    halved = {name: getattr(telemetry, name)[:, ::2] for name in fusion.data.SERIES}
    with pytest.raises(InputError, match="up to 1 Hz"):
        fusion.fuse(replace(telemetry, fs=2.0, **halved), settings)
