"""From a run's tally to the curves that its figures show."""

import numpy as np

from fusion import Crosschecks, OffsetBlocks
from fusion.data import BLOCK_S, METHODS
from fusion.support import C_M_PER_S, DAY_S, Floats
from scenarios import Scenario
from validation.metrics.availability import availability_curves
from validation.metrics.laser_noise import predicted_laser_noise
from validation.metrics.measured_noise import noise_curves
from validation.metrics.metric import Curves
from validation.metrics.models import modulation_asd, residual_model
from validation.metrics.records import Periodograms, Tally
from validation.metrics.spectra import log_binned, spectrum_frequencies
from validation.metrics.tcb import secondary_powers, timing_curves
from validation.metrics.x2 import x2_floor, x2_sources


def _measured_covariance(tally: Tally, offsets: OffsetBlocks) -> Floats:
    """The covariance of the whole run's offsets [m²], from how those of its half hours scatter about the truth."""
    fits = offsets.chunks(BLOCK_S, "paper")
    errors = np.array([fit.offset - tally.offset.at(fit.time)[0] for fit in fits]) * C_M_PER_S
    shares = np.array([fit.duration for fit in fits]) / offsets.duration.sum()
    return (errors.T * shares) @ errors / len(fits)


def _offset_curves(tally: Tally, checks: Crosschecks, duration: float) -> Curves:
    """Residual offsets in chunks of 1, 2 and 3 units, and their cumulative estimates."""
    if checks.offsets is None:
        return {}
    curves: Curves = {}
    unit = DAY_S if duration >= 9 * DAY_S else 1800.0 * max(1, duration // (24 * 1800))
    for method in METHODS if checks.method == "default" else (checks.method,):
        for multiple in (1, 2, 3):
            for kind in ("chunks", "cumulative"):
                fits = getattr(checks.offsets, kind)(multiple * unit, method)
                errors = np.array([fit.offset - tally.offset.at(fit.time)[0] for fit in fits]).T
                ends = (np.unique(np.floor(checks.offsets.time / (multiple * unit))) + 1) * multiple * unit
                prefix = f"offsets/{method}/{multiple}/{kind}"
                curves[f"{prefix}/time"] = np.minimum(ends, duration), "s"
                curves[f"{prefix}/error"] = errors * C_M_PER_S, "m"
                curves[f"{prefix}/sigma"] = np.array([fit.sigma for fit in fits]).T * C_M_PER_S, "m"
        curves[f"offsets/{method}/covariance"] = checks.offsets.fit(method).covariance * C_M_PER_S**2, "m^2"
    if checks.method == "paper":
        curves["offsets/paper/measured_covariance"] = _measured_covariance(tally, checks.offsets), "m^2"
    return curves | {"offsets/unit": (np.array(unit), "s")}


def trace_curves(scenario: Scenario, tally: Tally, checks: Crosschecks) -> Curves:
    """The numbers behind a run's figures."""
    frequency, kept = spectrum_frequencies(scenario), slice(3, -1)
    centres = log_binned(frequency[kept], frequency[kept])[0]

    def binned(power: Floats) -> Floats:
        return np.sqrt(log_binned(frequency[kept], power[..., kept])[1])

    def measured(spectrum: Periodograms) -> Floats:
        with np.errstate(invalid="ignore"):
            return binned(spectrum.power / spectrum.segments[:, None])

    unambiguous, period = tally.plotted.unambiguous, scenario.prn.code_length * C_M_PER_S
    first = np.array([next(iter(row[np.isfinite(row)]), np.nan) for row in unambiguous])
    levels = scenario.instrument.noise.modulation
    curves: Curves = {
        "time": (tally.plotted.time, "s"),
        "prnr/raw": (tally.plotted.raw, "m"),
        "prnr/unwrapped": (unambiguous - period * np.floor(first / period)[:, None], "m"),
        "prnr/unambiguous": (unambiguous, "m"),
        "frequency": (centres, "Hz"),
        "model/ranging": (residual_model(scenario, "prnr", centres), "m/sqrt(Hz)"),
        "model/left": (modulation_asd(levels.left, centres), "m/sqrt(Hz)"),
        "model/right": (modulation_asd(levels.right, centres), "m/sqrt(Hz)"),
    }
    for name, total in tally.residuals.items():
        curves[f"residual/{name}"] = total.plotted, "m"
        curves[f"sigma/{name}"] = total.plotted_sigma, "m"
        curves[f"asd/{name}"] = measured(total.spectrum), "m/sqrt(Hz)"
    if tally.x2 and (sources := x2_sources(tally.x2)):
        for name, spectrum in sources.items():
            curves[f"x2/{name}"] = np.where(centres >= frequency[8], measured(spectrum)[0], np.nan), "Hz/sqrt(Hz)"
        curves["model/x2"] = binned(x2_floor(scenario, tally.x2, frequency) ** 2), "Hz/sqrt(Hz)"
        if tally.x2.laser_noise.segments.any() and np.any(curves["model/x2"][0] > 0):
            left = np.where(centres >= frequency[8], measured(tally.x2.laser_noise)[0], np.nan)
            curves["laser_noise/measured"] = left, "Hz/sqrt(Hz)"
            curves["laser_noise/predicted"] = binned(predicted_laser_noise(scenario, frequency)), "Hz/sqrt(Hz)"
        for name, topology in tally.timing.topologies.items():
            for curve, spectra in ((f"tdi/{name}", topology.spectra), ("model/signal", topology.signal)):
                if spectra:
                    curves[curve] = np.where(centres >= frequency[8], measured(spectra), np.nan), "Hz/sqrt(Hz)"
        curves["model/tdi"] = binned(secondary_powers(scenario, tally.x2.delays, frequency)), "Hz/sqrt(Hz)"
    with np.errstate(divide="ignore", invalid="ignore"):
        curves |= noise_curves(checks.noise) | timing_curves(tally.timing)
        curves |= availability_curves(scenario, tally.availability)
        return curves | _offset_curves(tally, checks, scenario.duration)
