"""Errors that fusion is not told of, against their definitions."""

import numpy as np
import pytest
from scipy import stats

from fusion import InputError
from scenarios import load_scenario
from sim.disturbances.faults import all_faults
from sim.disturbances.unmodelled import with_prnr_errors
from tests.support import FS, NO_NOISE, C, band_ratio, fast, rms, simulated, trials


def error_m(entry, size=57600, first=0):
    scenario = load_scenario("paper-day", [f"unmodelled.prnr=[{{{entry}}}]"])
    return with_prnr_errors(scenario, np.zeros((6, size)), first) * C


def test_gauss_markov_noise_has_its_rms_and_its_correlation_time():
    rows = error_m("kind: gauss_markov, size: 30 cm, time: 10 s")
    independent = 6 * 14400 / 10
    assert rms(rows.ravel()) == pytest.approx(0.3, rel=4 / np.sqrt(2 * independent))
    assert np.mean(rows[:, 40:] * rows[:, :-40]) / np.mean(rows**2) == pytest.approx(
        np.exp(-1), abs=4 / np.sqrt(independent)
    )
    assert abs(np.corrcoef(rows)[0, 1]) < 4 / np.sqrt(independent / 6)


@pytest.mark.parametrize("exponent", [1, 2.5])
def test_a_power_law_has_its_slope(exponent):
    rows = error_m(f"kind: power_law, size: 1 m, time: 1 h, exponent: {exponent}")
    (low, error), (high, _) = (
        band_ratio(rows, lambda f: f ** (-exponent / 2), band) for band in ((0.03, 0.1), (0.3, 1))
    )
    assert low.mean() == pytest.approx(high.mean(), rel=2 * error)


def test_a_periodic_error_is_a_sine_on_the_links_that_are_named():
    rows = error_m("kind: periodic, size: 10 cm, time: 20 min, links: [23]")
    assert np.abs(np.fft.rfft(rows[1]))[12] / 28800 == pytest.approx(0.1)
    assert not np.delete(rows, 1, axis=0).any()


def test_code_interference_repeats_with_the_beatnote():
    beat = fast(*NO_NOISE, "instrument.lock=six", "onboard.constituents.all=0").telemetry.isi_carrier[0]
    scenario = load_scenario(
        "paper-day", ["instrument.lock=six", "unmodelled.prnr=[{kind: beatnote, size: 1 m, spacing: 20 Hz}]"]
    )
    rows = with_prnr_errors(scenario, np.zeros((6, beat.size)), 0)
    assert np.ptp(beat) > 40
    design = np.array([np.sin(2 * np.pi * beat / 20), np.cos(2 * np.pi * beat / 20)]).T
    assert np.hypot(*np.linalg.lstsq(design, rows[0] * C)[0]) == pytest.approx(1, abs=1e-3)


def test_heavy_tails_follow_students_t():
    rows = error_m("kind: heavy_tails, size: 1 m, freedom: 4")
    assert stats.kstest(rows.ravel() * np.sqrt(2), stats.t(4).cdf).pvalue > 1e-4


def test_a_burst_and_a_step_begin_and_end_on_time():
    burst = error_m("kind: burst, size: 3 m, at: 100 s, duration: 50 s")
    assert np.flatnonzero(burst.any(axis=0)).tolist() == list(range(400, 600))
    assert rms(burst[:, 400:600].ravel()) == pytest.approx(3, rel=4 / np.sqrt(2400))
    np.testing.assert_allclose(error_m("kind: step, size: -2 m, at: 100 s")[0], -2.0 * (np.arange(57600) >= 100 * FS))


@pytest.mark.parametrize("kind", ["gauss_markov, time: 1 h", "heavy_tails", "periodic, time: 7 s"])
def test_any_span_can_be_made_alone(kind):
    whole = error_m(f"kind: {kind}, size: 1 m", 9000)
    part = error_m(f"kind: {kind}, size: 1 m", 3000, 5000)
    np.testing.assert_allclose(part, whole[:, 5000:8000], atol=1e-6)  # the fastest band has single precision


@pytest.mark.parametrize("engine", ["fast", "lisainstrument"])
def test_both_engines_add_the_errors_to_the_prnr_alone_and_misstate_the_levels(engine):
    short = ("paper-day", f"engine={engine}", "duration=60 s")
    clean = simulated(*short)
    unmodelled = simulated(
        *short, "unmodelled={prnr: [{kind: step, size: 2 m, at: 30 s}], understated: {modulation: 10}}"
    )
    np.testing.assert_allclose(
        (unmodelled.telemetry.prnr - clean.telemetry.prnr)[0] * C, np.repeat([0, 2], 120), atol=1e-5
    )
    np.testing.assert_array_equal(unmodelled.truth.pseudorange, clean.truth.pseudorange)
    np.testing.assert_array_equal(unmodelled.telemetry.isi_sideband, clean.telemetry.isi_sideband)
    np.testing.assert_allclose(unmodelled.telemetry.noise.modulation * 10, clean.telemetry.noise.modulation)


def test_random_jumps_reach_down_to_a_centimetre_only_on_request():
    for name, smallest in (("sweep-random-faults", 3.0), ("sweep-unkind", 0.01)):
        faults = all_faults(load_scenario(name, ["random_faults=1000"]))
        sizes = [abs(fault.size) * C for fault in faults if fault.kind == "clock_jump"]
        assert 0.99 * smallest < min(sizes) < 10 * smallest  # 100 draws miss the lowest decade with a chance of 1e-5


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("kind: gauss_markov, size: 1 m", "time: an error of kind gauss_markov needs this key"),
        ("kind: step, size: 1 m, at: 1 s, time: 1 s", "step has no such key"),
        ("kind: heavy_tails, size: -1 m", "only a step can be negative"),
        ("kind: step, size: 1 m, at: 2 day", "after the end of the run"),
    ],
)
def test_a_bad_error_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        error_m(entry)


def test_the_errors_survive_the_resolved_scenario(tmp_path):
    (tmp_path / "again.yaml").write_text(load_scenario("realistic").to_yaml())
    assert load_scenario(tmp_path / "again.yaml") == load_scenario("realistic")


def test_an_unstated_error_changes_the_calibration_and_nothing_else():
    right, wrong = (fast("duration=2 min", *more).telemetry for more in ([], ["unmodelled.calibration.dll={23: 5 cm}"]))
    np.testing.assert_array_equal(right.prnr, wrong.prnr)
    before, after = (each.calibration.delays["dll"] for each in (right, wrong))
    np.testing.assert_allclose(
        [(after[k].delay - before[k].delay) * C for k in after], [0, 0.05, 0, 0, 0, 0], atol=1e-9
    )
    assert after["23"].sigma == 0
    with pytest.raises(InputError, match="Did you mean 'dll'"):
        fast("unmodelled.calibration.dl=5 cm")


def test_links_are_lost_as_often_as_asked_and_for_good():
    lost = [np.isnan(case.telemetry.prnr) for case in trials(30, "duration=1 min", "link_loss_probability=0.3")]
    assert np.all(np.diff(np.array(lost, int)) >= 0)
    assert np.mean(np.array(lost)[..., -1]) == pytest.approx(0.3, abs=4 * np.sqrt(0.3 * 0.7 / 180))


def test_random_calibration_errors_are_offsets_drifts_and_other_delays():
    right = fast("duration=1 min").telemetry.calibration.delays
    kinds = set()
    for case in trials(20, "duration=1 min", "unmodelled.random_calibration=1"):
        (name,) = (name for name, links in case.telemetry.calibration.delays.items() if links != right[name])
        drifts = any(entry.drift for entry in case.telemetry.calibration.delays[name].values())
        kinds.add("drift" if drifts else "offset" if name == "dll" else "other")
    assert kinds == {"offset", "drift", "other"}
