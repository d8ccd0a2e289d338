"""The predicted budget, against closed forms, lisainstrument and pytdi. The long benchmark takes more sources."""

import csv

import h5py
import numpy as np
import pytest
from lisainstrument.instru.instru_locking import init_lock

import lisaranging
from fusion import LINKS, InputError
from fusion.numerics import ADJACENT, DISTANT
from scenarios import load_scenario
from sim.instrument.laboratory import calibrate
from tests.browser import first_screen
from tests.budget_cases import calibration_error_over_prediction
from tests.support import C, fast, rms, trials
from validation import Budget
from validation.budgets.phasors import references
from validation.budgets.results import predict_budget


def budget(*overrides):
    return predict_budget(load_scenario("paper-day", overrides))


@pytest.mark.parametrize("lock", ["six", "three", *(f"N{n}-{link}" for n in range(1, 7) for link in LINKS)])
def test_the_lasers_are_locked_as_in_lisainstrument(lock):
    kinds = {
        LINKS[k]: {None: "cavity", ADJACENT[k]: "adjacent", DISTANT[k]: "distant"}[to] for k, to in references(lock)
    }
    assert kinds == init_lock(lock)[0]


def test_offsets_with_six_free_lasers_follow_the_closed_form():
    found = budget("instrument.lock=six", "prn.offsets={12: 3 m, 31: -4 m, 23: 50 m}")
    omega, inside = 2 * np.pi * found.frequency, found.frequency < 0.02  # above, the arms' differences show
    expected = 4 * np.abs(np.sin(omega * 8.33) * np.sin(2 * omega * 8.33)) * omega * 30 * 5 / C
    np.testing.assert_allclose(found.x2["prn.offsets"][inside], expected[inside], rtol=0.03)


def test_readout_and_test_mass_noise_add_up_to_the_secondary_noise():
    found = budget()
    parts = [row**2 for key, row in found.x2.items() if key.endswith(("_carrier", "test_mass")) and "noise" in key]
    inside = (found.frequency > 5e-4) & (found.frequency < 0.025)  # lower down, the sources level off
    np.testing.assert_allclose(np.sqrt(np.sum(parts, axis=0))[inside], found.secondary[inside], rtol=0.02)


@pytest.mark.parametrize(("name", "link"), [("dll", "12"), ("decimation_carrier", "13"), ("bs_to_qpr", "31")])
def test_a_calibration_error_with_locked_lasers_against_lisainstrument_and_pytdi(name, link):
    # Two hours give the upper two decades to 3 %. The target is 15 %.
    np.testing.assert_allclose(calibration_error_over_prediction("N1-12", name, link, "2 h")[1:], 1, atol=0.15)


@pytest.mark.parametrize("lock", ["N1-12", "six"])
@pytest.mark.parametrize("name", ["dll", "decimation_carrier"])
def test_a_run_with_one_error_at_its_tolerance_has_the_stated_share(lock, name):
    common = (f"instrument.lock={lock}", "sbr.anchor_interval=null", "fusion.tdir_offsets=false")
    source = budget(*common, f"calibration.errors.{name}={{13: 1 m}}").sources[f"calibration.errors.{name}"]
    size = source.tolerance / source.size  # both are an rms over the links
    case = fast(*common, f"unmodelled.calibration.{name}={{13: {size} m}}", "validation.tdi=true")
    assert case.results.metrics["laser_noise.x2"].value == pytest.approx(0.1, rel=0.1)


def test_the_laser_noise_of_a_run_is_drawn_beside_its_prediction():
    case = fast("prn.offsets={12: 30 m}", "sbr.anchor_interval=null", "fusion.tdir_offsets=false")
    measured, predicted = (case.results.curve(f"laser_noise/{name}") for name in ("measured", "predicted"))
    inside = (case.results.curve("frequency") > 0.1) & (case.results.curve("frequency") < 1)
    assert np.median((measured / predicted)[inside]) == pytest.approx(1, abs=0.1)


def test_the_cost_in_the_ranges_is_the_scatter_of_real_runs():
    settings = ("duration=5 min", "calibration.errors.eom_to_pbs=1 cm", "fusion.tdir_offsets=false")
    sources = budget(*settings).sources.values()
    cases = list(trials(12, *settings, "fusion.tdir_ambiguity=false"))
    predicted = np.sqrt(sum(each.smoother_rms**2 for each in sources))
    # 72 link-trials give an rms to 8 %.
    assert rms(np.ravel([case.residual("smoother") for case in cases])) == pytest.approx(predicted, rel=0.25)


def test_the_command_ranks_stores_and_reports(tmp_path):
    found = lisaranging.budget("delay-budget", tmp_path, vary=["instrument.noise.laser=300 Hz/sqrt(Hz)"])
    shares = [each.x2_share for each in found.sources.values()]
    assert shares == sorted(shares, reverse=True) and Budget.read(tmp_path).sources == found.sources
    assert found.sources["prn.offsets"].size == 0 and 1 < found.sources["prn.offsets"].tolerance < 30
    assert set(calibrate(load_scenario("delay-budget")).delays) <= {key.split(".")[-1] for key in found.sources}
    with (tmp_path / "budget.csv").open(newline="") as file:
        row = next(row for row in csv.DictReader(file) if row["source"] == "calibration.errors.dll")
    noisier = float(row["tolerance at instrument.noise.laser=300 Hz/sqrt(Hz)"])
    assert noisier == pytest.approx(float(row["tolerance"]) / 10)
    with h5py.File(tmp_path / "budget.h5") as file:
        assert file["x2/calibration.errors.dll"].shape == file["frequency"].shape
    assert "Calibration error, decimation carrier" in first_screen(tmp_path / "report.html")


def test_a_budget_needs_a_secondary_noise(tmp_path):
    with pytest.raises(InputError, match="has neither"):
        lisaranging.budget("paper-day", tmp_path, overrides=["instrument.noise={test_mass: 0, readout: {all: 0}}"])
