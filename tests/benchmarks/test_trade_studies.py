"""The two worked questions against a day of lisainstrument, and the budget against lisainstrument and pytdi."""

import numpy as np
import pytest

from tests.budget_cases import calibration_error_over_prediction, noise_over_prediction

DELAYS = {
    "dll": "12",
    "eom_to_pbs": "21",
    "decimation_carrier": "13",
    "backend_carrier": "12",
    "bs_to_qpr": "31",
    "decimation_sideband": "12",
}
BEATNOTES = ("isi_carrier", "rfi_carrier", "tmi_carrier", "isi_sideband", "rfi_sideband")
NOISES = (*(f"readout.{name}" for name in BEATNOTES), "test_mass", "modulation.left")


@pytest.mark.parametrize(
    ("command", "target"),
    [
        (("solve", "code-length", "--for=prn.code_length=100 km..6400 km"), 1.0),
        (("budget", "delay-budget", "--vary=instrument.noise.laser=300 Hz/sqrt(Hz)"), 0.1),
    ],
)
def test_a_question(benchmark, ratio, measure, reference_day, tmp_path, command, target):
    seconds, _ = benchmark.pedantic(measure, (*command, "--out", tmp_path), rounds=1)
    assert ratio(f"{command[0]} {command[1]}, over a day of lisainstrument", seconds, reference_day[0]) <= target


@pytest.mark.long
@pytest.mark.parametrize("lock", ["six", "N1-12"])
def test_the_budget_of_each_source(benchmark, lock):
    def ratios():
        delays = {name: calibration_error_over_prediction(lock, name, link, "6 h") for name, link in DELAYS.items()}
        return delays | {name: noise_over_prediction(lock, f"instrument.noise.{name}", "6 h") for name in NOISES}

    found = benchmark.pedantic(ratios, rounds=1)
    for name, by_decade in found.items():
        print(lock, name, by_decade.round(3))
    np.testing.assert_allclose(list(found.values()), 1, atol=0.15)


def test_the_budget_under_a_frequency_plan(ratio):
    plan = "frequency_plan={beatnotes: {21: 25 MHz, 13: -22 MHz, 31: 24 MHz}, drifts: {21: -80 MHz/day}}"
    _, *by_decade = noise_over_prediction("N1-12", "instrument.noise.modulation.left", "2 h", plan)
    for found in by_decade:
        assert 0.85 < ratio("Modulation noise in X2 under a frequency plan, over its budget", found, 1) < 1.15
