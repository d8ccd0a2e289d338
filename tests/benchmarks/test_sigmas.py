"""Errors over their sigmas, for the knee, the readout noise and the ground's keys. Run with -s to see the figures."""

import numpy as np
import pytest
from scipy.special import erf

import lisaranging
from fusion import LINKS
from tests.support import rms

pytestmark = pytest.mark.long

#: What SBR's error does not depend on is switched off.
SBR_ALONE = ("validation.tdi=false", "fusion={tcb: false, tdir_offsets: false, tdir_ambiguity: false}")
RFI = "instrument.noise.readout.rfi_sideband=4e-11 m/sqrt(Hz)"
ISI = "instrument.noise.readout.isi_sideband=1e-10 m/sqrt(Hz)"


def trials_of(folder, scenario, count, *overrides):
    settings = ["engine=fast", "expect=null", "seed=3500", *overrides]
    return lisaranging.sweep(scenario, folder, overrides=settings, trials=count, report=False).to_pandas()


def check(name, by_trial):
    """``by_trial`` are mean squares of error over sigma. The target is 0.8 to 1.2, as far as the seeds can tell."""
    found = np.sqrt(by_trial.mean())
    uncertainty = by_trial.std(ddof=1) / np.sqrt(by_trial.size) / 2 / found
    print(f"\n{name}: error over sigma is {found:.2f} ± {uncertainty:.2f}, from {by_trial.size} seeds")
    assert 0.8 <= found <= 1.2 and uncertainty < 0.15


def columns(table, metric):
    return table.filter(regex=rf"^{metric}\.\d\d").to_numpy()


@pytest.mark.parametrize(
    ("scenario", "duration", "seeds", "setting"),
    [
        *(("paper-day", "1 h", 80, f"instrument.modulation_knee={knee} uHz") for knee in (50, 2, 0.1)),
        *(("paper-day", "1 day", 24, f"instrument.modulation_knee={knee} uHz") for knee in (50, 0.1)),
        *(("paper-day", "1 day", 12, setting) for setting in ("instrument.modulation_knee=2 uHz", RFI, ISI)),
        ("realistic", "1 day", 24, "instrument.modulation_knee=50 uHz"),
        *(("paper-day", "10 day", 8, f"instrument.modulation_knee={knee} uHz") for knee in (50, 0.1)),
    ],
)
def test_sbr(tmp_path, scenario, duration, seeds, setting):
    table = trials_of(tmp_path, scenario, seeds, *SBR_ALONE, f"duration={duration}", setting)
    error, sigma = columns(table, "sbr.rms"), columns(table, "sbr.sigma")
    sizes = f"{rms(error.ravel()) * 1e3:.3f} mm, sigma {rms(sigma.ravel()) * 1e3:.3f} mm"
    name = f"{scenario}, {duration}, {setting}: {sizes}, on {np.isfinite(error).sum()} links"
    check(name, np.nanmean((error / sigma) ** 2, axis=1))


@pytest.mark.parametrize(
    "ground", ["time_correlation_bias: 0.1 ms", "time_correlation_bias: 1 ms", "future_contacts: 0"]
)
def test_the_ground(tmp_path, ground):
    settings = ("duration=150 s", "start=1 day", "prn.code_length=30000 km", "fusion.tdir_ambiguity=false")
    table = trials_of(tmp_path, "paper-day", 200, *settings, "validation.tdi=false", f"ground={{{ground}}}")
    check(f"{ground}, GOR", np.mean((columns(table, "gor.error") / columns(table, "gor.sigma")) ** 2, axis=1))
    check(f"{ground}, clocks", table["clock.sigmas"].to_numpy() ** 2)
    check(f"{ground}, light travel times", np.mean(columns(table, "light_travel_time.sigmas") ** 2, axis=1))


def test_gors_success_rate_is_the_analytic_one(tmp_path):
    vary = {"prn.code_length": ["77 km", "187 km", "293 km"], "fusion.tdir_ambiguity": [False]}
    # The same error in every direction makes the prediction plain: 57 km on each arm.
    settings = ["duration=60 s", "expect=null", "ground.time_correlation=0", "ground.position.all=40.3 km"]
    results = lisaranging.sweep("paper-datasets", tmp_path, report=False, overrides=settings, vary=vary, trials=200)
    for point, length in zip(results.points, (77, 187, 293), strict=True):
        expected = erf(length / 2 / 57 / 2**0.5)
        rate = point.rates["gor.12"]
        assert rate.low <= expected <= rate.high and rate.tries == 200
        assert [point.rates[f"gor.{link}"].predicted for link in LINKS] == pytest.approx([expected] * 6, abs=1e-3)
