"""Helpers and assertions in the language of the field."""

import functools
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal, stats

from fusion import LINKS, Ranges, fuse
from fusion.windows import Checkpoints, Recipe, cut_windows, fuse_windows, in_process
from scenarios import Scenario, load_scenario
from sim import Truth, simulate
from validation import validate

C = 299_792_458.0
FS = 4.0
ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests/data"
FOREIGN_FOLDER = Path(os.environ.get("LISARANGING_FOREIGN", ROOT.parent / "shared/foreign"))
ESA_FOLDER = Path(os.environ.get("LISARANGING_ORBITS", ROOT.parent / "shared/orbits"))

PAPER_OFFSETS_M = np.array([160.3, -210.2, 137.3, -250.3, -188.8, 105.1])
ONLY_LASER_NOISE = (
    "instrument.noise={clock: 0, test_mass: 0, modulation: {all: 0}, readout: {all: 0}}",
    "prn.noise=0",
)
NO_NOISE = (*ONLY_LASER_NOISE, "instrument.noise.laser=0")
NO_DELAYS = "onboard.constituents.all=0"


@dataclass(frozen=True)
class Case:
    """A simulation, fused and validated on demand: whole, or in windows of ``window`` seconds."""

    scenario: Scenario
    telemetry: object
    truth: Truth
    window: float | None = None

    @functools.cached_property
    def ranges(self):
        if self.window:
            return fused_in_windows(self.telemetry, self.scenario.fusion, self.window)
        return fuse(self.telemetry, self.scenario.fusion)

    @functools.cached_property
    def results(self):
        return validate(self.scenario, self.telemetry, self.ranges, self.truth)

    def fused_with(self, *overrides):
        """The same data, fused with other settings."""
        return Case(load_scenario(self.scenario, overrides), self.telemetry, self.truth, self.window)

    def residual(self, estimator=None):
        """[m]"""
        estimate = self.ranges.estimates[estimator] if estimator else self.ranges
        return (estimate.pseudorange - self.truth.pseudorange) * C

    def sigma(self, estimator=None):
        """[m]"""
        return (self.ranges.estimates[estimator] if estimator else self.ranges).sigma.astype(float) * C

    def scores(self, estimator=None):
        """The size of each error in sigmas."""
        return np.abs(self.residual(estimator)) / self.sigma(estimator)

    def metric(self, name):
        return by_link(self.results, name)


def fused_in_windows(telemetry, settings, window):
    windows, recipe = cut_windows(telemetry.size, window, telemetry.fs, telemetry.first_sample), Recipe(settings, {})
    with tempfile.TemporaryDirectory() as folder:
        store, path = Checkpoints(Path(folder), {}), Path(folder) / "ranges.h5"
        checks = fuse_windows(
            recipe, telemetry.grid, windows, lambda w: telemetry.crop(w.first, w.last), store, in_process(recipe)
        )
        store.join("ranges", len(windows), path, checks)
        return Ranges.read(path)


def by_link(results, name):
    return np.array([results.metrics[f"{name}.{link}"].value for link in LINKS])


def simulated(name, *overrides):
    scenario = load_scenario(name, overrides)
    return Case(scenario, *simulate(scenario))


def fast(*overrides):
    return simulated("paper-day", "engine=fast", "duration=1 h", *overrides)


def trials(count, *overrides):
    scenario = load_scenario("paper-day", ("engine=fast", *overrides))
    for seed in range(count):
        seeded = scenario.model_copy(update={"seed": seed})
        yield Case(seeded, *simulate(seeded))


def rms(values, axis=-1):
    return np.sqrt(np.nanmean(np.square(values), axis=axis))


def band_ratio(rows, model, band, segment=2048, window="hann"):
    """The rms, over a band, of the ASD over a model; and its relative standard error. From scipy's Welch."""
    rows = np.atleast_2d(rows)
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    frequency, power = signal.welch(rows, FS, window, segment, detrend="linear")
    inside = (frequency >= band[0]) & (frequency <= band[1])
    independent = (band[1] - band[0]) * rows.shape[1] / FS / 2  # half of it is lost to the taper
    return np.sqrt(np.mean(power[:, inside] / model(frequency[inside]) ** 2, axis=1)), 0.5 / np.sqrt(independent)


def band_passed(rows, band=(0.02, 1.0)):
    """The finite middle of some series, through a filter whose stop band is 200 dB down."""
    rows = np.atleast_2d(rows)
    rows = signal.detrend(rows[:, np.isfinite(rows).all(axis=0)])
    taps = signal.firwin(3001, band, window=("kaiser", 21), pass_zero=False, fs=FS)
    return signal.fftconvolve(rows, taps[None], "valid", axes=1)


def assert_unit_scatter(errors_over_sigmas, independent, allowance=0.0):
    """The rms is 1 within a two-sided χ² test at 1e-4, widened by what the sigma is known to leave out."""
    low, high = np.sqrt(stats.chi2.ppf([5e-5, 1 - 5e-5], independent) / independent)
    assert low * (1 - allowance) < rms(np.ravel(errors_over_sigmas)) < high * (1 + allowance)


def with_closure(covariance, sigma=0.45):
    """A covariance of the six ranges [m²], once the closure round the triangle is known to ``sigma`` [m]."""
    around = np.array([1, 1, 1, -1, -1, -1])
    return np.linalg.inv(np.linalg.inv(covariance) + np.outer(around, around) / sigma**2)


def pytdi_michelson(data, order=61, count=3):
    from pytdi.intervar import compute_etas
    from pytdi.michelson import compute_factorized_michelson

    etas = compute_etas(data, order=order)
    return np.array([compute_factorized_michelson(data, etas, rot=rot, order=order) for rot in range(count)])


def command(*arguments, **options):
    """Run the command line in a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "lisaranging", *map(str, arguments)], capture_output=True, text=True, **options
    )
