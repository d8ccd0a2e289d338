"""A link's noise over a whole record: its windows' noise levels pooled, and the PRNR's spectrum down to 1/T."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from fusion.data import Cells
from fusion.integrity.noise.levels import LEAST_MODULATION_NOISE, LEAST_PRNR_NOISE, LinkNoise, power_from_rates
from fusion.integrity.noise.sidebands import jitter_coefficients
from fusion.integrity.noise.slow_evidence import DriftPrior, SlowEvidence, Transform, weigh_models
from fusion.integrity.noise.slow_models import SlowModels
from fusion.integrity.noise.spectrum import Coefficients, Spectrum
from fusion.integrity.noise.spectrum_fit import fit_spectrum
from fusion.numerics import plateaus
from fusion.support import Floats, Integers, Mask, Seconds, Variances

#: The fields of a link's noise that may differ from window to window, beside the PRNR's spectrum.
_MEASURED_LEVELS = ("prnr_rms", "corrected", "uncorrected", "clock", "rate_bias", "slow", "clipped")

# The spectrum
#: A spectrum is read at this multiple of an octave's lower edge, which lies well inside the octave.
_INSIDE_OCTAVE = 1.3
#: The record's rms is measured if the PRNR has at least the weight of this many full cells.
_FEWEST_CELLS = 4
#: The bridges' errors may have put up to this many times their variance into the spectrum.
_BRIDGE_MARGIN = 2
#: The sum of squares is divided by the total weight, but by no less than this share of the number of samples.
_LEAST_MEAN_WEIGHT = 0.9

#: A model of slow noise is dropped if no link gives it this probability. A wrong calibration is far likelier.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class CellResiduals:
    """One link's PRNR less its shape, over a whole record.

    Attributes
    ----------
    cells, residual
        The cells, and the residual in each [s].
    group
        For each cell, a number that rises wherever the residual may step. Each group has a constant of its own.
    bridge_variance
        The variance that bridges have added up to each cell [s²].
    length, fs
        A cell's length in samples, and the sampling rate [Hz].
    noise, stated, drift
        The windows' pooled noise, the white level that is stated [s²], and what is expected of the offset's drift.
    """

    cells: Cells
    residual: Seconds
    group: Integers
    bridge_variance: Variances
    length: float
    fs: float
    noise: LinkNoise
    stated: float
    drift: DriftPrior


@dataclass(frozen=True)
class RecordNoise:
    """One link's noise over a whole record.

    Attributes
    ----------
    link
        The noise levels, with the PRNR's as the record shows them.
    coefficients
        The cosine transform behind the PRNR's spectrum.
    models, evidence
        The models of slow noise that the six links leave possible, and what this link says of each.
    """

    link: LinkNoise
    coefficients: Coefficients
    models: SlowModels
    evidence: SlowEvidence

    def mean_variances(self, samples: float) -> Variances:
        """By model, the variance of the PRNR's mean over so many samples [s²]."""
        return self.evidence.floor / samples + self.models.mean_variance(samples)


def pool_noise(windows: Sequence[LinkNoise], weights: Floats) -> LinkNoise:
    """One link's noise as the weighted mean power of its windows'. The heaviest window gives the spectrum's edges."""
    if len(windows) == 1:
        return windows[0]
    shares = (weights + 1e-9) / np.sum(weights + 1e-9)  # equal, if no window has any weight

    pooled: dict[str, Any] = {}
    for name in _MEASURED_LEVELS:
        values = np.array([getattr(noise, name) for noise in windows])
        pooled[name] = float(np.sqrt(shares @ values**2))

    edges = windows[int(np.argmax(shares))].spectrum.edges
    levels = np.array([[noise.spectrum.at(_INSIDE_OCTAVE * edge) for edge in edges] for noise in windows])
    return replace(windows[0], spectrum=Spectrum(edges, shares @ levels), **pooled)


def measure_slow_jitter(cells: Cells, has_delta_m: Mask, noise: LinkNoise, block: float, fs: float) -> LinkNoise:
    """A link's noise, with the excess of its slowest modulation noise as its cells of ``block`` samples show it."""
    usable = has_delta_m & (np.abs(cells.stop - cells.start - block) < 1)
    gaps_before = np.cumsum(cells.start != np.roll(cells.stop, 1))
    parts = [
        jitter_coefficients(cells.jitter[first:stop], block, noise, fs)
        for first, stop in plateaus(np.where(usable, gaps_before, -1))
        if usable[first]
    ]
    spectrum = fit_spectrum(Coefficients.join(parts), noise.uncorrected**2, LEAST_MODULATION_NOISE**2)
    excess = float(spectrum.level[0]) / noise.uncorrected**2
    return replace(noise, slow=max(excess, 1.0))


def _centred(values: Floats, given: CellResiduals) -> Floats:
    """A value for each cell, less the weighted mean of the cell's group."""
    weight = given.cells.weight
    _, group = np.unique(given.group, return_inverse=True)
    means = np.bincount(group, weight * values) / np.maximum(np.bincount(group, weight), 1e-300)
    return values - means[group]


def _transform(given: CellResiduals) -> Transform:
    """The cosine transform of each group's centred residual, with its cells collected in bins of equal weight."""
    cells = given.cells
    residual = _centred(given.residual, given)
    time = _centred(cells.centre, given)
    slope = float(cells.weight @ (time * residual)) / max(float(cells.weight @ time**2), 1.0)
    columns = [np.empty((4, 0))]
    for first, stop in plateaus(given.group):
        weight = cells.weight[first:stop]
        bin_of_cell = ((np.cumsum(weight) - weight / 2) / given.length).astype(int)
        bin_count = int(weight.sum() / given.length + 0.5)
        if bin_count < 2:
            continue
        series = (residual[first:stop] - slope * time[first:stop], time[first:stop])
        means = [np.bincount(bin_of_cell, weight * each, bin_count)[:bin_count] / given.length for each in series]
        amplitude, of_time = np.sqrt(given.length) * fft.dct(means, norm="ortho")[:, 1:]
        frequency = np.arange(1, bin_count) / (2 * bin_count * given.length)
        known = power_from_rates(
            given.noise,
            frequency,
            weight=weight.sum(),
            duration=(cells.stop[stop - 1] - cells.start[first]) / given.fs,
            gap_variance=_BRIDGE_MARGIN * (given.bridge_variance[stop - 1] - given.bridge_variance[first]),
            fs=given.fs,
        )
        columns.append(np.array([frequency, amplitude, of_time, known]))
    frequency, amplitude, of_time, known = np.hstack(columns)
    return Transform(frequency, amplitude, of_time, slope, known)


def _spliced(slow: Spectrum, fast: Spectrum, frequency: float) -> Spectrum:
    """The ``slow`` spectrum below a frequency [cycles per sample], and the ``fast`` one above it."""
    below = slow.edges < frequency
    above = fast.edges > frequency
    return Spectrum(
        np.concatenate([slow.edges[below], [frequency], fast.edges[above]]),
        np.concatenate([slow.level[below], [fast.at(frequency)], fast.level[above]]),
    )


def _octave_by_octave(given: CellResiduals, coefficients: Coefficients) -> Spectrum:
    """The spectrum behind the cells' coefficients. The windows give all that is faster than a cell."""
    of_windows = given.noise.spectrum
    if not coefficients.power.size:
        return of_windows
    of_cells = fit_spectrum(coefficients, given.stated, LEAST_PRNR_NOISE**2)
    return _spliced(of_cells, of_windows, 0.5 / given.length)


def _averaged(faster: Spectrum, models: SlowModels, evidence: SlowEvidence, probability: Floats) -> Spectrum:
    """A spectrum whose slowest octaves are the mean of the models', by their ``probability``."""
    edges = faster.edges[faster.edges < evidence.edge]
    if not edges.size:
        return faster
    centres = (np.maximum(edges, edges[1:2].sum() / 3) + np.append(edges[1:], evidence.edge)) / 2
    level = probability @ (models.power(centres) + evidence.floor[:, None])
    return _spliced(Spectrum(edges, level), faster, evidence.edge)


def _rms(given: CellResiduals, slope: float, spectrum: Spectrum) -> float:
    """The rms error of one PRNR sample [s]: its scatter about a line, and the error of its mean."""
    cells = given.cells
    has_prnr = cells.weight > 0
    total_weight = float(cells.weight.sum())
    if total_weight < _FEWEST_CELLS * given.length:
        return given.noise.prnr_rms
    about_line = _centred(given.residual - slope * cells.centre, given)
    sum_of_squares = np.sum(cells.scatter[has_prnr]) + cells.weight @ about_line**2
    sample_count = int(np.sum((cells.stop - cells.start)[has_prnr]))
    variance = sum_of_squares / max(total_weight, _LEAST_MEAN_WEIGHT * sample_count)
    return max(float(np.sqrt(variance + spectrum.mean_variance(total_weight))), LEAST_PRNR_NOISE)


def measure_record_noise(links: Sequence[CellResiduals], models: SlowModels) -> list[RecordNoise]:
    """Measure the six PRNRs' noise from their cells.

    The faster octaves of a link's spectrum are measured one by one. The slowest hold too few coefficients for that, so
    the six links weigh the ``models`` of slow noise together, and each link's spectrum is their weighted mean.
    """
    transforms = [_transform(link) for link in links]
    coefficients = [Coefficients(each.frequency, each.amplitude**2, each.known) for each in transforms]
    spectra = [_octave_by_octave(link, own) for link, own in zip(links, coefficients, strict=True)]
    evidence = [weigh_models(transforms[k], spectra[k], models, link.drift) for k, link in enumerate(links)]
    probability = models.pool(np.array([each.log_likelihood for each in evidence])).probability
    kept = probability.max(axis=0) > _NEGLIGIBLE

    found = []
    for k, link in enumerate(links):
        spectrum = _averaged(spectra[k], models, evidence[k], probability[k])
        noise = replace(link.noise, spectrum=spectrum, prnr_rms=_rms(link, transforms[k].slope, spectrum))
        own = SlowEvidence(evidence[k].log_likelihood[kept], evidence[k].floor[kept], evidence[k].edge)
        found.append(RecordNoise(noise, coefficients[k], models.only(kept), own))
    return found
