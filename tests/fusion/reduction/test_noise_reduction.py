"""Stage 2 and SBR on lisainstrument's data, against the analytic floors."""

from dataclasses import replace

import numpy as np
import pytest

from fusion import Flag, fuse
from fusion.numerics.integration import integrate
from tests.support import FS, C, assert_unit_scatter, band_ratio, fast, rms, trials

BANDS = [(2e-3, 1e-2), (1e-2, 1e-1), (1e-1, 1.0)]


def left(frequency):
    """The ASD of the left-handed modulation noise [m/√Hz]; Reinhardt et al. (2024), Eq. 25."""
    return 2.5e-6 * frequency ** (-2 / 3)


def test_the_prnr_residual_is_the_ranging_noise(two_hours):
    # 0.3 m rms within the 1.9 Hz that the anti-aliasing filter passes.
    ratio, error = band_ratio(two_hours.residual("prnr"), lambda f: 0.3 / np.sqrt(1.9), (0.01, 1))
    np.testing.assert_allclose(ratio, 1, atol=4 * error)
    np.testing.assert_allclose(rms(two_hours.residual("prnr")), 0.3, rtol=4 / np.sqrt(2 * 28800))


def test_the_second_pass_is_below_a_centimetre_after_an_hour(two_hours):
    assert rms(two_hours.residual("kalman_second")[:, 14400:]).max() < 1e-2


@pytest.mark.parametrize("estimator", ["smoother", "sbr"])
@pytest.mark.parametrize("band", BANDS)
def test_the_default_estimates_reach_the_left_handed_floor(two_hours, estimator, band):
    ratio, error = band_ratio(two_hours.residual(estimator), lambda f: np.sqrt(2) * left(f), band, 8192)
    # The three left-handed noises each enter four links, so the mean over the links has half of one's error.
    assert 1 - 2 * error < ratio.mean() < 1.25


@pytest.mark.parametrize("estimator", ["smoother", "sbr"])
@pytest.mark.parametrize("band", BANDS)
def test_without_delta_m_both_modulation_noises_remain(two_hours, estimator, band):
    residual = two_hours.fused_with("fusion.subtract_modulation_noise=false").residual(estimator)
    ratio, _ = band_ratio(residual, lambda f: np.sqrt(101) * left(f), band, 8192)
    assert ratio.mean() == pytest.approx(1, abs=0.25)


def test_the_smoother_is_at_the_floor_from_the_start_and_the_filter_is_not(two_hours):
    ratios = {
        name: band_ratio(two_hours.residual(name)[:, :2400], lambda f: np.sqrt(2) * left(f), (0.03, 1), 512)[0]
        for name in ("smoother", "kalman_second")
    }
    assert ratios["smoother"].max() < 1.25 < 10 < ratios["kalman_second"].min()
    assert np.all(np.abs(two_hours.residual("smoother")[:, 0]) < 4 * two_hours.sigma("smoother")[:, 0])


def test_the_best_estimate_is_sub_millimetre_sbr_with_the_right_integers(two_hours):
    assert rms(two_hours.residual()).max() < 1e-3
    assert np.isfinite(two_hours.residual("sbr")).mean(axis=1).min() >= 0.98
    checks = two_hours.ranges.crosschecks
    assert len(checks.prn_fixes) == len(checks.sbr_fixes) == 6
    assert all(fix.trusted and fix.probability > 0.999 for fix in checks.prn_fixes + checks.sbr_fixes)
    assert checks.warnings == []


def test_the_paper_day_passes_on_esa_orbits(esa_orbits):
    case = fast(f"orbits={esa_orbits}", "duration=6 h")
    assert [verdict.metric for verdict in case.results.verdicts if not verdict.passed] == []


def test_every_sigma_matches_its_scatter():
    names = ("prnr", "kalman_first", "kalman_second", "smoother", "sbr")
    settings = (
        "duration=40 min",
        "fusion.tdir_ambiguity=false",
        "fusion.tdir_offsets=false",
        "prn.code_length=4000 km",
        "fusion.slow_noise.probability=0",  # the data have none, and a prior that allows for some widens sigma
    )
    scores = np.array([[(case.residual(n) / case.sigma(n))[:, 5000] for n in names] for case in trials(60, *settings)])
    for index, name in enumerate(names):
        # Opposite links share their right-handed noise, which sets SBR's integration constant.
        assert_unit_scatter(scores[:, index], 60 * (3 if name == "sbr" else 6))


def test_the_sigmas_include_the_calibration_errors():
    errors = "calibration.errors={prn_offset: 5 mm, dll: 8 mm, upconversion: 2 mm, decimation_sideband: 5 m}"
    settings = (
        "duration=10 min",
        "fusion.tdir_ambiguity=false",
        "prn.code_length=4000 km",
        "prn.noise=0.03 m rms",
        errors,
    )
    cases = list(trials(60, *settings))
    for name in ("smoother", "sbr"):
        assert_unit_scatter([(case.residual(name) / case.sigma(name))[:, 1000] for case in cases], 60 * 3)
    assert np.nanmedian(cases[0].sigma("smoother")) > np.hypot(5e-3, 8e-3)


def test_a_fix_is_right_as_often_as_its_probability_says():
    settings = ("duration=5 min", "fusion.tdir_ambiguity=false", "prn.code_length=4000 km", "sbr.anchor_interval=1 min")
    cases = trials(100, *settings, "calibration.errors.prn_offset=5 cm", "fusion.min_probability=0.01")
    pairs = [
        (fix.probability, abs(case.residual("sbr")[link, 600]) < 0.06)
        for case in cases
        for link, fix in enumerate(case.ranges.crosschecks.sbr_fixes)
    ]
    probability, right = np.array(pairs).T
    assert probability.mean() < 0.9
    assert abs(np.sum(right - probability)) < 4 * np.sqrt(np.sum(probability * (1 - probability)))


def test_a_doubtful_fix_is_not_applied_and_the_output_says_so():
    case = fast("calibration.errors.prn_offset={12: 6 cm}")
    assert [fix.trusted for fix in case.ranges.crosschecks.sbr_fixes] == [False] + [True] * 5
    np.testing.assert_array_equal(case.residual()[0], case.residual("smoother")[0])
    assert np.all(case.ranges.flags[0] & Flag.NO_SBR)
    assert np.nanmin(case.sigma()[0]) > 0.06
    assert any("Link 12: SBR fix not applied" in warning for warning in case.ranges.crosschecks.warnings)


def test_an_offset_that_only_the_anchors_reveal_is_refused():
    fixes = fast("prn.offsets={31: 4 cm}").ranges.crosschecks.sbr_fixes
    assert [fix.link for fix in fixes if not fix.trusted] == ["31"]
    assert "miscalibrated" in fixes[2].note


def test_integration_follows_a_sine_up_to_one_hertz():
    time = np.arange(4000) / FS
    for frequency, gain_error in ((0.01, 1e-9), (0.3, 1e-4), (1.0, 0.04)):  # the Euler-Maclaurin series' remainder
        omega = 2 * np.pi * frequency
        error = integrate(omega * np.cos(omega * time), FS) - np.sin(omega * time)
        assert np.ptp(error[2:-2]) / 2 < gain_error


def test_fusion_leaves_its_input_alone_and_ignores_the_epoch(fast_hour):
    before = {name: rows.copy() for name, rows in vars(fast_hour.telemetry).items() if isinstance(rows, np.ndarray)}
    shifted = fuse(replace(fast_hour.telemetry, epoch=2.1e9))
    np.testing.assert_array_equal(shifted.pseudorange * C, fast_hour.ranges.pseudorange * C)
    for name, rows in before.items():
        np.testing.assert_array_equal(getattr(fast_hour.telemetry, name), rows)
