"""SBR and the ground's results with physical anchors, a low knee, loud readout noise and a biased ground segment.

The benchmarks hold the sigmas to 20 %, with many more seeds.
"""

from dataclasses import replace

import numpy as np
import pytest

from fusion import Anchors, Telemetry, fuse
from scenarios import load_scenario
from tests.support import C, fast, rms, simulated, trials
from validation.budgets.results import predict_budget

QUICK = "fusion={tdir_offsets: false, tdir_ambiguity: false, tcb: false}"
LATE = "onboard.constituents.decimation_carrier={12: 4.5001 s, 23: 4.4999 s, 31: 4.5001 s, 21: 4.50005 s}"


def sbr_over_sigma(count, *overrides):
    return rms(np.concatenate([rms(case.scores("sbr")) for case in trials(count, QUICK, *overrides)]))


def test_calibrated_unequal_delays_under_a_drifting_plan_cost_sbr_nothing():
    plan = "frequency_plan.drifts={21: 20 MHz/day, 13: -20 MHz/day}"
    gaps = "faults=[{kind: gap, at: 455 s, duration: 20 s}]"
    equal, unequal = (simulated("paper-day", "duration=30 min", QUICK, plan, gaps, *more) for more in ([], [LATE]))
    # The two share their noise, but for its delay.
    assert rms(unequal.residual("sbr") - equal.residual("sbr")).max() < 0.3 * rms(equal.residual("sbr")).mean()


def test_anchors_say_which_kind_they_are(tmp_path):
    case = fast(QUICK, "duration=30 min")
    telemetry = case.telemetry
    telemetry.crop(0, 4000).write(tmp_path / "telemetry.h5")
    assert Telemetry.read(tmp_path / "telemetry.h5").anchors.physical
    as_older_kind = replace(telemetry, anchors=Anchors(telemetry.anchors.time, telemetry.anchors.phase))
    sbr = fuse(as_older_kind, case.scenario.fusion).estimates["sbr"].pseudorange
    # The default sideband is 0.3 m later than the carrier.
    term = 0.3 * telemetry.isi_carrier.mean(axis=1) / 2.4e9
    np.testing.assert_allclose(np.nanmean(sbr - case.ranges.pseudorange, axis=1) * C, term, atol=5e-5)
    assert rms(case.residual("sbr")).max() < 0.5e-3  # SBR scatters by 0.17 mm in half an hour, and the term is 1 mm


def test_an_error_of_the_carriers_delay_reaches_sbrs_sigma_and_the_budget():
    error = "calibration.errors.backend_carrier=50 cm"
    cases = list(trials(12, QUICK, "duration=20 min", error))
    errors = np.concatenate([rms(case.residual("sbr")) for case in cases])
    sigmas = np.concatenate([rms(case.sigma("sbr")) for case in cases])
    # About 50 independent errors give an rms to 10 %.
    assert rms(errors / sigmas) == pytest.approx(1, abs=0.3)
    predicted = predict_budget(load_scenario("paper-day", [error])).sources["calibration.errors.backend_carrier"]
    assert rms(errors) == pytest.approx(predicted.sbr_rms, rel=0.3)


@pytest.mark.parametrize("faults", ["[]", "[{kind: gap, at: 2 min, duration: 2 s, every: 5 min}]"])
def test_sbrs_sigma_follows_a_low_knee_and_many_arcs_do_not_average_it_down(faults):
    # The two links of an arm share their error, so 16 seeds give an rms to 10 %.
    found = sbr_over_sigma(16, "duration=40 min", "instrument.modulation_knee=0.1 uHz", f"faults={faults}")
    assert found == pytest.approx(1, abs=0.3)


def test_sbrs_sigma_holds_the_readout_noise_that_delta_m_brings_in():
    loud = "instrument.noise.readout.rfi_sideband=4e-10 m/sqrt(Hz)"
    assert sbr_over_sigma(12, "duration=1 h", loud) == pytest.approx(1, abs=0.3)


def test_a_low_knee_adds_the_same_slow_jitter_to_lisainstruments_anchors_and_rates():
    settings = ("duration=10 min", "sbr.anchor_interval=20 s", "instrument.noise.modulation.all=1e-3 m/sqrt(Hz)")
    usual, low = (simulated("paper-day", *settings, f"instrument.modulation_knee={knee} uHz") for knee in (50, 0.1))
    np.testing.assert_array_equal(usual.telemetry.isi_carrier, low.telemetry.isi_carrier)
    np.testing.assert_array_equal(usual.telemetry.prnr, low.telemetry.prnr)
    in_anchors = (low.telemetry.anchors.phase - usual.telemetry.anchors.phase + 0.5) % 1 - 0.5
    frequency = usual.telemetry.isi_sideband - low.telemetry.isi_sideband
    in_rates = np.cumsum(frequency, axis=1)[:, (usual.telemetry.anchors.time * 4).astype(int)] / 4
    assert rms(np.ravel(in_anchors)) > 0.03  # 0.3 cycles are expected; three arms give a tenth once in 700
    assert rms(np.ravel(np.diff(in_anchors - in_rates))) < 0.05 * rms(np.ravel(np.diff(in_rates)))


@pytest.mark.parametrize("ground", ["time_correlation_bias: 0.5 ms", "future_contacts: 0"])
def test_gors_sigma_and_the_clocks_follow_the_ground_keys(ground):
    settings = ("duration=150 s", "fusion.tdir_ambiguity=false", "prn.code_length=30000 km", "validation.tdi=false")
    runs = [case.results for case in trials(40, *settings, f"ground={{{ground}}}")]
    assert not [warning for results in runs for warning in results.warnings]
    gor = [results.metrics["gor.error.12"].value / results.metrics["gor.sigma.12"].value for results in runs]
    clocks = [results.metrics["clock.sigmas"].value for results in runs]
    # 40 errors give an rms to 11 %.
    assert rms(np.array(gor)) == pytest.approx(1, abs=0.35) and rms(np.array(clocks)) == pytest.approx(1, abs=0.35)
