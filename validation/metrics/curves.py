"""From a run's tally to the curves that its figures show."""

from collections.abc import Sequence

import numpy as np

from fusion import Crosschecks, OffsetBlocks, OffsetFit
from fusion.data import BLOCK_S, METHODS
from fusion.support import C_M_PER_S, DAY_S, Floats, Hertz
from scenarios import Scenario
from validation.metrics.availability import availability_curves
from validation.metrics.laser_noise import predicted_laser_noise
from validation.metrics.measured_noise import noise_curves
from validation.metrics.metric import Curves
from validation.metrics.models import modulation_asd, residual_model
from validation.metrics.records import Line, Periodograms, Plotted, Tally
from validation.metrics.spectra import KEPT_BINS, log_binned, spectrum_frequencies
from validation.metrics.tcb import timing_curves
from validation.metrics.time_to import as_of_curves
from validation.metrics.x2 import FIRST_X2_BIN, secondary_power, secondary_powers, x2_sources

#: From this duration on, the offsets are plotted in chunks of whole days [s].
_DAILY_CHUNKS_FROM_S = 9 * DAY_S
#: A shorter run is cut into at least this many chunks of whole blocks, if it has so many blocks.
_LEAST_CHUNKS = 24

_RANGE_ASD = "m/sqrt(Hz)"
_TDI_ASD = "Hz/sqrt(Hz)"


class _LogBins:
    """Turns a run's PSDs into ASDs in logarithmic bins, whose mean frequencies are ``centres`` [Hz]."""

    def __init__(self, frequency: Hertz) -> None:
        self.frequency = frequency
        self.centres, _ = log_binned(frequency[KEPT_BINS], frequency[KEPT_BINS])

    def asd(self, power: Floats) -> Floats:
        """The ASD of a PSD that is given at ``frequency``."""
        _, binned = log_binned(self.frequency[KEPT_BINS], power[..., KEPT_BINS])
        return np.sqrt(binned)

    def measured(self, spectrum: Periodograms) -> Floats:
        """By row, the ASD of the mean periodogram; NaN for a row without any."""
        with np.errstate(invalid="ignore"):
            return self.asd(spectrum.power / spectrum.segments[:, None])

    def measured_tdi(self, spectrum: Periodograms) -> Floats:
        """By row, the ASD of a TDI variable; NaN at the frequencies that its window does not resolve."""
        return np.where(self.centres >= self.frequency[FIRST_X2_BIN], self.measured(spectrum), np.nan)


def _prnr_curves(plotted: Plotted, code_length: float) -> Curves:
    """The PRNR as it was measured, unwrapped from its first sample on, and with its integer. All are in metres."""
    first_value = np.array([next(iter(row[np.isfinite(row)]), np.nan) for row in plotted.unambiguous])
    whole_codes = code_length * np.floor(first_value / code_length)
    return {
        "time": (plotted.time, "s"),
        "prnr/raw": (plotted.raw, "m"),
        "prnr/unwrapped": (plotted.unambiguous - whole_codes[:, None], "m"),
        "prnr/unambiguous": (plotted.unambiguous, "m"),
    }


def _residual_curves(scenario: Scenario, tally: Tally, bins: _LogBins) -> Curves:
    """The noise models of the ranges, and each estimate's residual, sigma and ASD."""
    modulation = scenario.instrument.noise.modulation
    curves: Curves = {
        "frequency": (bins.centres, "Hz"),
        "model/ranging": (residual_model(scenario, "prnr", bins.centres), _RANGE_ASD),
        "model/left": (modulation_asd(modulation.left, bins.centres), _RANGE_ASD),
        "model/right": (modulation_asd(modulation.right, bins.centres), _RANGE_ASD),
    }
    for name, sums in tally.residuals.items():
        curves[f"residual/{name}"] = (sums.plotted, "m")
        curves[f"sigma/{name}"] = (sums.plotted_sigma, "m")
        curves[f"asd/{name}"] = (bins.measured(sums.spectrum), _RANGE_ASD)
    return curves


def _tdi_curves(scenario: Scenario, tally: Tally, bins: _LogBins) -> Curves:
    """The ASDs of X2 from each estimate, of the residual laser noise and of both topologies, with their models."""
    x2 = tally.x2
    if x2 is None or not x2_sources(x2):
        return {}
    asds = {f"x2/{name}": bins.measured_tdi(spectrum)[0] for name, spectrum in x2_sources(x2).items()}
    asds["model/x2"] = bins.asd(secondary_power(scenario, x2.delays, bins.frequency))
    if x2.laser_noise.segments.any() and np.any(asds["model/x2"] > 0):
        asds["laser_noise/measured"] = bins.measured_tdi(x2.laser_noise)[0]
        asds["laser_noise/predicted"] = bins.asd(predicted_laser_noise(scenario, bins.frequency))
    for name, topology in tally.timing.topologies.items():
        asds[f"tdi/{name}"] = bins.measured_tdi(topology.spectra)
        if topology.signal:
            asds["model/signal"] = bins.measured_tdi(topology.signal)
    asds["model/tdi"] = bins.asd(secondary_powers(scenario, x2.delays, bins.frequency))
    return {name: (asd, _TDI_ASD) for name, asd in asds.items()}


def _offset_errors(fits: Sequence[OffsetFit], truth: Line) -> Floats:
    """Each fit's offsets less the true ones at its time [m]: shape (fit, link)."""
    return np.array([fit.offset - truth.at(fit.time) for fit in fits]) * C_M_PER_S


def _measured_covariance(offsets: OffsetBlocks, truth: Line) -> Floats:
    """The covariance of the whole run's offsets [m²], from how those of its blocks scatter about the truth."""
    fits = offsets.chunks(BLOCK_S, "paper")
    errors = _offset_errors(fits, truth)
    shares = np.array([fit.duration for fit in fits]) / offsets.duration.sum()
    return (errors.T * shares) @ errors / len(fits)


def _chunk_unit(duration: float) -> float:
    """The length of the shortest chunks [s] in which a run of this duration [s] has its offsets plotted."""
    if duration >= _DAILY_CHUNKS_FROM_S:
        return DAY_S
    return BLOCK_S * max(1, duration // (_LEAST_CHUNKS * BLOCK_S))


def _offset_curves(truth: Line, checks: Crosschecks, duration: float) -> Curves:
    """The errors of TDIR's offsets in chunks of 1, 2 and 3 units, and those of the estimate after each chunk."""
    offsets = checks.offsets
    if offsets is None:
        return {}
    curves: Curves = {}
    unit = _chunk_unit(duration)
    methods = METHODS if checks.method == "default" else (checks.method,)
    for method in methods:
        for multiple in (1, 2, 3):
            chunk = multiple * unit
            ends = (np.unique(np.floor(offsets.time / chunk)) + 1) * chunk
            fits_by_kind = {"chunks": offsets.chunks(chunk, method), "cumulative": offsets.cumulative(chunk, method)}
            for kind, fits in fits_by_kind.items():
                prefix = f"offsets/{method}/{multiple}/{kind}"
                curves[f"{prefix}/time"] = (np.minimum(ends, duration), "s")
                curves[f"{prefix}/error"] = (_offset_errors(fits, truth).T, "m")
                curves[f"{prefix}/sigma"] = (np.array([fit.sigma for fit in fits]).T * C_M_PER_S, "m")
        curves[f"offsets/{method}/covariance"] = (offsets.fit(method).covariance * C_M_PER_S**2, "m^2")
    if checks.method == "paper":
        curves["offsets/paper/measured_covariance"] = (_measured_covariance(offsets, truth), "m^2")
    curves["offsets/unit"] = (np.array(unit), "s")
    return curves


def trace_curves(scenario: Scenario, tally: Tally, checks: Crosschecks) -> Curves:
    """The numbers behind a run's figures."""
    bins = _LogBins(spectrum_frequencies(scenario))
    curves = _prnr_curves(tally.plotted, scenario.prn.code_length * C_M_PER_S)
    curves |= _residual_curves(scenario, tally, bins)
    curves |= _tdi_curves(scenario, tally, bins)
    curves |= as_of_curves(tally.as_of)
    with np.errstate(divide="ignore", invalid="ignore"):
        curves |= noise_curves(checks.noise)
        curves |= timing_curves(tally.timing)
        curves |= availability_curves(scenario, tally.availability)
        curves |= _offset_curves(tally.offset, checks, scenario.duration)
    return curves
