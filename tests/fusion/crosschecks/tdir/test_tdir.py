"""TDI and TDI ranging."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from fusion import Ranges, fuse, to_pytdi
from fusion.numerics.combinations import CARRIERS, delay_operators, michelson
from fusion.treatment.compensation import advance_beatnotes, evaluate_calibration
from sim import simulate
from tests.support import (
    FS,
    ONLY_LASER_NOISE,
    PAPER_OFFSETS_M,
    C,
    Case,
    assert_unit_scatter,
    band_passed,
    fast,
    pytdi_michelson,
    rms,
    simulated,
    trials,
    with_closure,
)


@pytest.fixture(scope="module")
def fifty_chunks():
    """25 hours of lisainstrument with the paper's offsets, drifting."""
    case = simulated("drifting-offsets", "duration=25 h")
    drifts = np.array([40, -25, 60, -50, 30, -70]) / 86400
    return case.ranges.crosschecks.offsets, lambda time: PAPER_OFFSETS_M + drifts * time, drifts


def test_x_y_z_equal_pytdi_at_order_61(two_hours):
    telemetry = two_hours.telemetry
    delays = evaluate_calibration(telemetry, two_hours.scenario.fusion)
    beatnotes = advance_beatnotes(telemetry, delays, "kaiser-32", CARRIERS)
    ranges = two_hours.ranges
    ours = michelson(beatnotes, delay_operators(ranges.tdi_delay, ranges.tdi_delay_rate, FS))
    theirs = pytdi_michelson(to_pytdi(telemetry, ranges))
    inner = slice(1000, -1000)
    for band in ((0.02, 0.1), (0.1, 1.0)):
        difference = rms(band_passed((ours - theirs)[:, inner], band))
        assert np.all(difference < 0.01 * rms(band_passed(theirs[:, inner], band)))


@pytest.mark.parametrize("lock", ["N1-12", "six"])
def test_offsets_are_unbiased_with_laser_noise_alone(lock):
    case = simulated("prn-offsets", "duration=1 h", f"instrument.lock={lock}", *ONLY_LASER_NOISE)
    offsets = case.ranges.crosschecks.offsets
    for method in ("default", "paper"):
        assert np.abs(offsets.fit(method).offset * C - PAPER_OFFSETS_M).max() < 0.01


def test_the_default_estimator_is_near_the_limit_with_calibrated_sigmas(fifty_chunks):
    blocks, true_offset, _ = fifty_chunks
    scatter = {}
    for method in ("default", "paper"):
        fits = blocks.chunks(1800, method)
        errors = np.array([fit.offset * C - true_offset(fit.time) for fit in fits])
        assert len(fits) == 50
        assert 0.8 < np.std(errors / [fit.sigma * C for fit in fits]) < 1.25
        # The full covariance: whitened by it, the 300 errors are independent.
        assert_unit_scatter(
            [np.linalg.solve(np.linalg.cholesky(f.covariance) * C, e) for f, e in zip(fits, errors, strict=True)], 300
        )
        scatter[method] = rms(errors.ravel()) * np.sqrt(1800 / 86400)
    assert np.max(blocks.fit().sigma * C) * np.sqrt(25 / 24) < 0.35
    assert scatter["default"] ** 2 < scatter["paper"] ** 2 / 2


def test_drifts_are_recovered(fifty_chunks):
    blocks, true_offset, drifts = fifty_chunks
    fit = blocks.fit(drift=True)
    assert np.all(np.abs(fit.drift * C - drifts) < 3 * fit.drift_sigma * C)
    assert np.all(np.abs(fit.offset * C - true_offset(fit.time)) < 3 * fit.sigma * C)
    # A line through uniform data: the slope's sigma is √12 / T times the mean's.
    np.testing.assert_allclose(fit.drift_sigma, fit.sigma * np.sqrt(12) / fit.duration, rtol=0.03)


def test_chunks_combine_by_information_or_as_the_papers_plain_mean(fifty_chunks):
    blocks = fifty_chunks[0]
    chunks = blocks.chunks(5 * 3600, "paper")
    np.testing.assert_allclose(
        blocks.cumulative(5 * 3600, "paper")[2].offset, np.mean([f.offset for f in chunks[:3]], axis=0)
    )
    information = sum(np.linalg.inv(fit.covariance) for fit in blocks.chunks(5 * 3600))
    np.testing.assert_allclose(
        blocks.cumulative(5 * 3600)[-1].sigma, np.sqrt(np.diag(np.linalg.inv(information))), rtol=0.01
    )


def test_sigmas_hold_on_short_data_too():
    fits = [case.ranges.crosschecks.offsets.fit() for case in trials(50, "duration=20 min")]
    assert_unit_scatter([np.linalg.solve(np.linalg.cholesky(fit.covariance), fit.offset) for fit in fits], 300)


def test_a_flagged_offset_enters_sigma_and_is_subtracted_only_on_request():
    case = simulated("prn-offsets", "engine=fast", "duration=1 h")
    assert len(case.ranges.crosschecks.flagged) == 6
    np.testing.assert_allclose(np.nanmean(case.residual(), axis=1), PAPER_OFFSETS_M, atol=0.02)
    np.testing.assert_allclose(
        np.nanmean(case.sigma(), axis=1), np.abs(PAPER_OFFSETS_M), atol=4 * case.metric("offset.sigma").max()
    )
    corrected = case.fused_with("fusion.correct_offsets=true")
    assert np.nanmax(np.abs(corrected.residual() / corrected.sigma())) < 4
    expected = np.sqrt(np.diag(with_closure(case.ranges.crosschecks.offsets.fit().covariance * C**2)))
    np.testing.assert_allclose(np.nanmean(corrected.sigma(), axis=1), expected, rtol=0.01)
    assert not any(fix.trusted for fix in corrected.ranges.crosschecks.sbr_fixes)


def test_offsets_of_kilometres_are_found():
    fit = fast("prn.offsets={12: 30 km, 32: -2 km}").ranges.crosschecks.offsets.fit()
    assert np.all(np.abs(fit.offset * C - [3e4, 0, 0, 0, -2e3, 0]) < 4 * fit.sigma * C)


def test_without_laser_noise_nothing_is_determined(tmp_path):
    ranges = fast("instrument.noise.laser=0").ranges
    assert ranges.crosschecks.offsets is None
    assert sum("not determined" in note for note in ranges.crosschecks.notes) == 2
    assert all(set(fix.measured) == {"gor"} for fix in ranges.crosschecks.prn_fixes)
    ranges.write(tmp_path / "ranges.h5")
    with h5py.File(tmp_path / "ranges.h5") as file:
        assert np.isnan(file["prn_offset/12"][()]) and np.isnan(file["prn_offset_sigma/12"][()])
        assert file["prn_offset"].attrs["status"] == "not determined"


def test_beatnotes_in_which_the_laser_cannot_cancel_give_no_number(fast_hour):
    # It has the size of a laser's noise, but is in no other beatnote.
    foreign = np.random.default_rng(0).normal(0, 40, (6, 14400))
    beatnotes = {name: getattr(fast_hour.telemetry, name) + foreign for name in ("isi_carrier", "isi_sideband")}
    ranges = fuse(replace(fast_hour.telemetry, **beatnotes))
    assert ranges.crosschecks.offsets is None
    assert not any("tdir" in fix.measured for fix in ranges.crosschecks.prn_fixes)


def test_short_data_say_that_they_are_too_short():
    notes = " ".join(fast("duration=90 s").ranges.crosschecks.notes)
    assert "needs 10 minutes" in notes and "needs 125 s" in notes


def test_150_seconds_resolve_a_code_that_defeats_gor():
    case = simulated("ambiguity")
    assert rms(case.metric("tdir.error")) < 300
    assert np.nanmax(np.abs(case.residual())) < 0.1
    assert case.metric("gor.success").sum() < 6
    assert any("TDIR is likelier" in note for note in case.ranges.crosschecks.notes)
    # Constant delays and first-generation TDI are good to the drift over a few arms: 100 m/s × 30 s.
    assert np.abs(case.metric("tdir_paper.error")).max() < 3e3


@pytest.mark.parametrize("lock", ["N1-12", "N5-32", "six"])
def test_the_ambiguity_fit_converges_from_1000_km_off(lock):
    case = simulated("ambiguity", "engine=fast", f"instrument.lock={lock}")
    ground = case.telemetry.ground
    wrong = replace(
        ground, clock_offset=ground.clock_offset + np.array([[1e6], [0], [-1e6]]) / C, position=ground.position * 1.0004
    )
    off = Case(case.scenario, replace(case.telemetry, ground=wrong), case.truth)
    assert np.abs(off.metric("gor.error")).max() > 1e6
    assert np.nanmax(np.abs(off.residual())) < 0.1


def test_gor_and_tdir_scatter_as_they_report():
    cases = list(trials(100, "duration=150 s", "validation.tdi=false"))
    scores = {
        m: np.array([case.metric(f"{m}.error") / case.metric(f"{m}.sigma") for case in cases])
        for m in ("gor", "tdir", "tdir_paper")
    }
    assert_unit_scatter(scores["gor"], 100 * 2)  # three arms, which share their spacecraft
    assert 0.8 < rms(scores["tdir"].ravel()) < 1.25
    # The paper's estimator errs systematically, by an amount of its own on each link; its sigma gives the scale.
    assert 0.5 < rms(scores["tdir_paper"].ravel()) < 1.25


def test_gor_alone_reports_a_doubtful_integer_with_a_sigma_to_match(tmp_path):
    case = fast("prn.code_length=10 km", "fusion.tdir_ambiguity=false")
    case.ranges.write(tmp_path / "ranges.h5")
    assert Ranges.read(tmp_path / "ranges.h5").crosschecks.prn_fixes == case.ranges.crosschecks.prn_fixes
    assert not any(fix.trusted for fix in case.ranges.crosschecks.prn_fixes + case.ranges.crosschecks.sbr_fixes)
    assert np.nanmax(np.abs(case.residual() / case.sigma())) < 4


def test_x2_shows_what_each_estimate_costs(two_hours):
    ratios = {key[3:]: metric for key, metric in two_hours.results.metrics.items() if key.startswith("x2.")}
    for name in ("truth", "smoother", "sbr"):
        assert ratios[name].value == pytest.approx(1, abs=4 * ratios[name].scatter + 0.01)
    assert (
        ratios["prnr"].value > 100 > ratios["kalman_first"].value > ratios["kalman_second"].value > ratios["sbr"].value
    )


def test_simulating_twice_gives_the_same_numbers(fast_hour):
    np.testing.assert_array_equal(simulate(fast_hour.scenario)[0].isi_carrier, fast_hour.telemetry.isi_carrier)
