"""The joint estimate of the SBR integers and the PRNR's offsets."""

from dataclasses import replace

import numpy as np
import pytest

import lisaranging
from fusion import LINKS, Calibration, Flag, Ranges, fuse
from tests.support import PAPER_OFFSETS_M, C, Case, assert_unit_scatter, rms, simulated, with_closure

TONES = "instrument.tones.amplitude="
CYCLE_M = C / 2.4e9
PRIOR = "fusion.offset_prior=true"
ALL_GONE = "faults=[{kind: gap, at: %d s, duration: %d s}]"


def calibrating(*overrides, tones="5 kHz"):
    """An hour with the paper's offsets and no calibration. Five times the shipped tones make it worth 25."""
    return simulated("self-calibration", "engine=fast", "duration=1 h", "fusion.tcb=false", TONES + tones, *overrides)


def trusted(case):
    return [fix.link for fix in case.ranges.crosschecks.sbr_fixes if fix.trusted]


def assert_sub_millimetre(case, share=0.99):
    assert all(fix.trusted for fix in case.ranges.crosschecks.sbr_fixes)
    assert rms(case.residual("sbr")).max() < 1e-3 and np.isfinite(case.residual("sbr")).mean() > share


def assert_honest(case):
    assert np.nanmax(np.abs(case.residual() / case.sigma())) < 5


@pytest.fixture(scope="module")
def hour():
    return calibrating()


@pytest.mark.parametrize(
    "change",
    [
        "engine=lisainstrument",
        "instrument.lock=six",
        "prn.offsets={12: 30 km, 23: 6.25 cm, 31: 12.5 cm, 13: 0 m, 32: -2 km, 21: -1 mm}",
    ],
)
def test_tones_give_sub_millimetre_ranges_without_a_calibration(change):
    case = calibrating(change)
    assert_sub_millimetre(case)
    found, true = case.ranges.crosschecks.self_calibration, np.array(list(case.scenario.prn.offsets.values()))
    # The mean of an hour of 0.3 m rms.
    np.testing.assert_allclose(np.median(found.sigma) * C, 0.3 / np.sqrt(2 * 1.9 * 3600), rtol=0.15)
    assert np.all(np.abs(found.offset - true) < 4 * found.sigma) and found.fixed.all()
    assert not case.ranges.crosschecks.warnings and not np.any(case.ranges.flags & Flag.OFFSET)


def test_without_the_setting_the_same_data_give_no_fix(hour):
    plain = hour.fused_with("fusion.self_calibration=false")
    assert not trusted(plain) and plain.ranges.crosschecks.self_calibration is None
    np.testing.assert_allclose(np.nanmean(plain.residual(), axis=1), PAPER_OFFSETS_M, atol=0.02)


def test_probabilities_and_sigmas_hold_between_weak_and_strong_tones():
    doubts, wrong, errors, counts = [], [], [], []
    for seed, tones in enumerate(np.geomspace(700, 4000, 30)):
        case = calibrating(f"seed={seed}", "duration=30 min", tones=f"{tones:.0f} Hz")
        every = case.fused_with("fusion.min_probability=1e-6")
        doubts += [1 - fix.probability for fix in every.ranges.crosschecks.sbr_fixes]
        wrong += list(np.abs(np.nanmedian(every.residual("sbr"), axis=1)) > CYCLE_M / 2)
        errors += [
            (case.ranges.crosschecks.self_calibration.offset * C - PAPER_OFFSETS_M)
            / (case.ranges.crosschecks.self_calibration.sigma * C)
        ]
        counts.append(len(trusted(case)))
    # The six integers of a run tend to fail together, so each run counts once.
    doubt = np.reshape(doubts, (-1, 6)).mean(axis=1)
    assert doubt.sum() > 2 and abs(np.sum(wrong) / 6 - doubt.sum()) < 3 * np.sqrt(doubt @ (1 - doubt))
    assert_unit_scatter(errors, 90)
    assert counts[0] == 0 and counts[-1] == 6 and set(counts) - {0, 6}


def test_without_tones_the_offsets_are_subtracted_and_nothing_is_fixed():
    case = calibrating(tones="0 Hz")
    assert not trusted(case) and not case.ranges.crosschecks.self_calibration.fixed.any()
    expected = np.sqrt(np.diag(with_closure(case.ranges.crosschecks.offsets.fit().covariance * C**2)))
    np.testing.assert_allclose(np.nanmean(case.sigma(), axis=1), expected, rtol=0.01)
    assert_honest(case)


def test_an_offset_that_nothing_measures_is_not_taken_for_zero():
    case = calibrating("duration=5 min", "prn.offsets=12.5 cm", "fusion.tdir_ambiguity=false")
    assert not trusted(case) and np.nanmin(case.sigma()) > 100
    written = case.ranges.crosschecks.self_calibration.update(Calibration()).delays["prn_offset"]["12"]
    assert abs(written.delay) * C < 0.1 and written.sigma * C > 100
    assert sum("could not measure" in warning for warning in case.ranges.crosschecks.warnings) == 6


@pytest.mark.parametrize(("offset", "tones"), [("20 m", "0 Hz"), ("5 cm", "0 Hz"), ("12.5 cm", "5 kHz")])
def test_a_contradicted_calibration_is_dropped_on_its_link_alone(offset, tones):
    """TDIR sees the first, only the anchors the second, and only tones the third, which is a whole cycle."""
    case = calibrating(PRIOR, f"prn.offsets={{all: 0 m, 23: {offset}}}", tones=tones)
    checks = case.ranges.crosschecks
    assert checks.flagged == ["23"] and [warning[:7] for warning in checks.warnings if "dropped" in warning] == [
        "Link 23"
    ]
    assert trusted(case) == [link for link in LINKS if link != "23" or tones != "0 Hz"]
    assert_honest(case)


def test_the_calibration_and_tdir_add_their_information():
    case = calibrating(PRIOR, "prn.offsets=0 m", "calibration.errors.dll=4 cm", tones="1 kHz")
    checks = case.ranges.crosschecks
    information = np.linalg.inv(checks.offsets.fit().covariance * C**2) + np.eye(6) / 0.04**2
    found = [fix.measured["joint"][1] * CYCLE_M for fix in checks.sbr_fixes]
    # The PRNR's level, 2.6 mm, belongs to the calibration's side and not to TDIR's.
    np.testing.assert_allclose(found, np.sqrt(np.diag(np.linalg.inv(information))), rtol=0.02)


def test_sigma_keeps_the_anchors_own_offset():
    case = calibrating(
        "calibration.errors.sbr_offset=4 mm", PRIOR, "prn.offsets=0 m", "prn.noise=1 m rms", tones="0 Hz"
    )
    assert len(trusted(case)) == 6 and rms(case.residual().ravel()) > 1e-3
    # The PRNR's mean over an hour adds what it knows.
    np.testing.assert_allclose(case.sigma()[:, 1000], (4e-3**-2 + 2 * 1.9 * 3600) ** -0.5, rtol=0.05)
    assert_honest(case)


def test_an_uncertain_optical_path_allows_no_fix_however_strong_the_tones():
    case = calibrating("calibration.errors.bs_to_pbs=10 cm", "onboard.constituents.bs_to_pbs=1 m", tones="10 kHz")
    assert not trusted(case) and case.sigma()[:, 1000].min() > 0.09
    assert_honest(case)


def test_a_path_that_is_wrong_beyond_its_sigma_allows_no_fix(hour):
    delays = hour.telemetry.calibration.model_dump()["delays"] | {"sbr_offset": {"all": 0.0, "12": 0.06 / C}}
    telemetry = replace(hour.telemetry, calibration=Calibration.model_validate({"delays": delays}))
    case = Case(hour.scenario, telemetry, hour.truth)
    assert not trusted(case) and any(
        "TDIR and the anchors disagree" in text for text in case.ranges.crosschecks.warnings
    )
    assert_honest(case)


@pytest.mark.parametrize("drift", ["0 m/day", "40 m/day"])
def test_evidence_crosses_a_gap_and_serves_the_data_before_it(drift):
    """The first ten minutes would give no integer on their own."""
    case = calibrating(ALL_GONE % (600, 120), "duration=90 min", f"prn.offset_drifts={drift}", tones="3 kHz")
    assert len(case.ranges.crosschecks.sbr_fixes) == 12
    assert_sub_millimetre(case, 0.96)
    assert_honest(case)
    found, true = case.ranges.crosschecks.self_calibration, case.scenario.prn.offset_drifts["12"]
    assert np.all(np.abs(found.drift - true) < 4 * found.drift_sigma)
    assert np.all(np.abs(found.offset - PAPER_OFFSETS_M / C - true * found.time) < 4 * found.sigma)


def test_an_offset_that_steps_in_a_gap_is_found_and_carries_no_wrong_integer_across():
    step = "unmodelled.prnr=[{kind: step, size: 19 cm, at: 3000 s, links: [23]}]"
    faults = "faults=[{kind: gap, at: 2700 s, duration: 660 s}]"
    case = calibrating(step, faults, "prn.noise=0.1 m rms", "sbr.anchor_interval=60 s", "duration=3550 s")
    ((link, _, size),) = case.ranges.crosschecks.prnr_steps
    assert link == "23" and size * C == pytest.approx(0.19, abs=0.02)
    assert_sub_millimetre(case, 0.8)
    assert_honest(case)


def test_unkind_prnr_noise_does_not_delay_the_fix():
    """The PRNR's noise drops out between TDIR and the anchors."""
    noise = "unmodelled.prnr=[{kind: gauss_markov, size: 50 cm, time: 10 min}]"
    case = calibrating(noise)
    assert_sub_millimetre(case)
    found = case.ranges.crosschecks.self_calibration
    assert np.all(np.abs(found.offset * C - PAPER_OFFSETS_M) < 4 * found.sigma * C) and found.sigma.min() * C > 0.05


def test_without_anchors_tdir_alone_gives_the_offsets():
    case = calibrating("sbr.anchor_interval=null")
    assert not case.ranges.crosschecks.sbr_fixes and np.nanmax(case.sigma()) < 0.02
    assert_honest(case)


def test_a_longer_records_evidence_fixes_a_part_that_is_too_short(hour):
    part, settings = hour.telemetry.crop(6000, 8000), hour.scenario.fusion
    assert not any(fix.trusted for fix in fuse(part, settings).crosschecks.sbr_fixes)
    ranges = fuse(part, settings, offsets=hour.ranges.crosschecks.offsets)
    assert rms(ranges.pseudorange - hour.truth.crop(6000, 8000).pseudorange).max() * C < 1e-3


def test_windows_fix_together_what_none_does_alone(tmp_path):
    overrides = ["engine=fast", "duration=4 h", "streaming.window=1 h", TONES + "1400 Hz", "validation.tdi=false"]
    assert len(trusted(calibrating(tones="1400 Hz"))) < 6
    results = lisaranging.run("self-calibration", tmp_path, overrides=overrides)
    assert results.passed and results.metrics["sbr_fix.right.12"].value == 4
    assert 1 < results.metrics["fix_time.measured"].value <= 4
    assert max(results.metrics[f"joint_offset.sigmas.{link}"].value for link in LINKS) < 4
    found = Ranges.read(tmp_path / "ranges.h5").crosschecks.self_calibration
    np.testing.assert_allclose(np.median(found.sigma) * C, 0.3 / np.sqrt(2 * 1.9 * 4 * 3600), rtol=0.15)
    assert Calibration.read(tmp_path / "self-calibration.yaml").delays["prn_offset"]["12"].delay == pytest.approx(
        found.offset[0]
    )


def test_the_written_calibration_lets_the_next_run_fix_without_tones(tmp_path):
    drift = "prn.offset_drifts={12: 5 m/day}", "calibration.errors.dll=1 m"
    first, second = calibrating(*drift), calibrating(*drift, tones="0 Hz")
    first.telemetry.write(tmp_path / "first.h5")
    second.telemetry.write(tmp_path / "second.h5")
    settings = ["fusion.self_calibration=true", "fusion.offset_prior=false"]
    lisaranging.fuse_file(tmp_path / "first.h5", tmp_path / "a.h5", overrides=settings)
    ranges = lisaranging.fuse_file(
        tmp_path / "second.h5", tmp_path / "b.h5", calibration=tmp_path / "a.calibration.yaml"
    )
    assert all(fix.trusted for fix in ranges.crosschecks.sbr_fixes) and not ranges.crosschecks.warnings
    assert rms(ranges.pseudorange - second.truth.pseudorange).max() * C < 1e-3


def test_every_estimate_holds_an_offset_that_drifts_through_a_long_gap():
    case = calibrating(ALL_GONE % (900, 9000), "duration=3 h", "prn.offset_drifts=40 m/day")
    for name in case.ranges.estimates:
        assert np.nanmax(np.abs(case.residual(name) / case.sigma(name))) < 5, name
