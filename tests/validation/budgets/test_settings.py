"""The budget follows a setting, or says that it does not."""

import h5py
import numpy as np
import pytest

import lisaranging
from fusion import LINKS
from scenarios import Scenario, load_scenario
from tests.browser import first_screen
from tests.support import command, rms, trials
from validation import Budget
from validation.budgets.coverage import FOLLOWED, NOT_FOLLOWED, WITHOUT_EFFECT, assumption_for, keys_and_values
from validation.budgets.results import predict_budget

OFFSETS = "prn.offsets={12: 160 m, 23: -210 m, 31: 137 m, 13: -250 m, 32: -189 m, 21: 105 m}"


def budget(*overrides):
    return predict_budget(load_scenario("paper-day", overrides))


def test_every_key_of_the_schema_is_classified_once():
    keys = [key for key, _ in keys_and_values(Scenario())]
    for key in keys:
        assert (key in FOLLOWED) + (key in WITHOUT_EFFECT) + (assumption_for(key) is not None) == 1, key
    assert set(keys) >= FOLLOWED | WITHOUT_EFFECT
    assert all(any(f"{key}.".startswith(f"{section}.") for key in keys) for section in NOT_FOLLOWED)


@pytest.mark.parametrize(
    ("count", "settings"),
    [
        (1, ["fusion.compensate_delays=false"]),
        (1, ["fusion.compensate_delays=false", "prn.offsets=300 m"]),  # these nearly cancel
        (1, ["fusion.compensate_delays=false", "onboard.constituents.backend_carrier={12: 400 m, 23: 90 m}"]),
        (1, ["fusion.correct_offsets=true", "fusion.tdir_offsets=false", OFFSETS]),
        (10, ["fusion.correct_offsets=true", OFFSETS]),
        (10, ["fusion.correct_offsets=true", "calibration.errors.decimation_carrier=100 m"]),
        (10, ["fusion.self_calibration=true", OFFSETS]),
        (10, ["prn.enabled=false", "instrument.lock=six"]),
    ],
)
def test_a_setting_that_it_follows_gives_the_errors_of_real_runs(count, settings):
    settings = ["duration=1 h", "fusion.tcb=false", *settings]
    sources = budget(*settings).sources
    runs = [case.results.metrics for case in trials(count, *settings)]
    smoother = rms([metrics[f"smoother.rms.{link}"].value for metrics in runs for link in LINKS])
    laser = rms([metrics["laser_noise.x2"].value for metrics in runs])
    # Ten runs with about four independent errors each give an rms to 11 %. The target is a factor 1.5.
    assert 1 / 1.5 < smoother / np.sqrt(sum(each.smoother_rms**2 for each in sources.values())) < 1.5
    assert 1 / 1.5 < laser / sources["instrument.noise.laser"].x2_share < 1.5


def test_self_calibration_keeps_a_calibration_that_the_data_bear_out():
    def error(*overrides):
        return np.sqrt(sum(each.smoother_rms**2 for each in budget(*overrides).sources.values()))

    assert error("fusion.self_calibration=true") == pytest.approx(error(), rel=0.01)
    without_prior = error("fusion.self_calibration=true", "fusion.offset_prior=false")
    assert without_prior == pytest.approx(0.3, rel=0.15)  # TDIR's scatter in a day, from the page on performance


def test_a_frequency_plan_in_a_file_counts_as_the_same_plan_in_keys(tmp_path):
    with h5py.File(tmp_path / "plan.h5", "w") as file:
        file.attrs.update(version="1.1", dt=2 * 86400.0, size=2)
        for name in [f"isi_{link}" for link in LINKS] + ["rfi_12", "rfi_23", "rfi_31"]:
            file[f"N1-12/{name}"] = [25.0, 25.0]
    source = "instrument.noise.modulation.left"
    keys = "frequency_plan.beatnotes={all: 25 MHz, 13: -25 MHz, 32: -25 MHz}"
    from_file = budget(f"frequency_plan.file={tmp_path / 'plan.h5'}").sources[source].x2_share
    assert from_file == pytest.approx(budget(keys).sources[source].x2_share, rel=1e-6)
    assert from_file != pytest.approx(budget().sources[source].x2_share, rel=0.2)


def test_a_key_that_it_cannot_follow_is_named_beside_the_answer(tmp_path):
    assert budget("seed=9", "engine=fast", "prn.noise=1 m rms").not_followed == {}
    done = command("budget", "drifting-offsets", "--vary=calibration.tables=false", "--out", tmp_path)
    sentence = "the budget does not follow prn.offset_drifts, calibration.tables"
    assert done.returncode == 0 and sentence in " ".join(done.stdout.split())
    assert sentence in first_screen(tmp_path / "report.html")
    assert list(Budget.read(tmp_path).not_followed) == ["prn.offset_drifts", "calibration.tables"]


def test_a_varied_setting_may_add_or_remove_a_source(tmp_path):
    options = {"overrides": ["fusion.compensate_delays=false"], "vary": ["fusion.compensate_delays=true"]}
    found = lisaranging.budget("paper-day", tmp_path, report=False, **options)
    (variant,) = found.variants.values()
    assert np.isinf(found.sources["calibration.errors.dll"].tolerance) and variant["calibration.errors.dll"] < 10
    found = lisaranging.budget("prn-offsets", tmp_path / "tdir", report=False, vary=["fusion.correct_offsets=true"])
    (variant,) = found.variants.values()
    assert found.sources["fusion.tdir_offsets"].size == 0 and np.isfinite(variant["fusion.tdir_offsets"])
