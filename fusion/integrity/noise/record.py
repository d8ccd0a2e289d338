"""A link's noise over a whole record: its windows' noise levels pooled, and the PRNR's spectrum down to 1/T."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion.data import Cells
from fusion.integrity.noise.levels import LEAST_MODULATION_NOISE, LEAST_PRNR_NOISE, LinkNoise, power_from_rates
from fusion.integrity.noise.sidebands import jitter_coefficients
from fusion.integrity.noise.spectrum import Coefficients, Spectrum
from fusion.integrity.noise.spectrum_fit import fit_spectrum
from fusion.numerics import plateaus
from fusion.support import Floats, Integers, Mask, Seconds, Variances

#: The fields of a link's noise that may differ from window to window, beside the PRNR's spectrum.
_MEASURED_LEVELS = ("prnr_rms", "corrected", "uncorrected", "clock", "rate_bias", "slow", "clipped")

# The spectrum
#: A spectrum is read at this multiple of an octave's lower edge, which lies well inside the octave.
_INSIDE_OCTAVE = 1.3
#: The record's spectrum is measured if the PRNR has at least the weight of this many full cells.
_FEWEST_CELLS = 4
#: The bridges' errors may have put up to this many times their variance into the spectrum.
_BRIDGE_MARGIN = 2
#: The sum of squares is divided by the total weight, but by no less than this share of the number of samples.
_LEAST_MEAN_WEIGHT = 0.9

# Wander that is slower than the record
#: The PRNR's noise is coloured if its slowest power exceeds by this factor its fastest, or that of single samples.
_COLOURED = 3.0
#: Real delay-locked loops wander over about this time [s]. A much longer record shows that in its spectrum.
_WANDER_S = 3600.0
#: In a shorter one, the mean has up to this many times the variance that its spectrum implies. Both figures come from
#: the code errors of GNSS receivers.
_SLOWER_THAN_THE_RECORD = 6.0
#: Wander cannot pass for a line of more sigmas than this: its next ten coefficients would each stand out tenfold.
_STEEPEST_WANDER = 100.0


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
    """

    cells: Cells
    residual: Seconds
    group: Integers
    bridge_variance: Variances
    length: float
    fs: float


@dataclass(frozen=True)
class RecordNoise:
    """One link's noise over a whole record.

    Attributes
    ----------
    link
        The noise levels, with the PRNR's as the record shows them.
    coefficients
        The cosine transform behind the PRNR's spectrum.
    slow
        The variance [s²] of an error that the whole record shares, and that its spectrum cannot show.
    """

    link: LinkNoise
    coefficients: Coefficients
    slow: float


@dataclass(frozen=True)
class _Fit:
    """The cells' ``residual`` [s] about each group's mean, its cosine transform, and the spectrum behind that.

    If a drift was taken out of the residual, ``hidden_wander`` is the noise level [s²] that may have gone with it.
    """

    residual: Seconds
    coefficients: Coefficients
    spectrum: Spectrum
    hidden_wander: float = 0.0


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


def _transform(residual: Seconds, given: CellResiduals, noise: LinkNoise) -> Coefficients:
    """The cosine transform of each group's centred residual [s], with its cells collected in bins of equal weight."""
    cells = given.cells
    parts = []
    for first, stop in plateaus(given.group):
        weight = cells.weight[first:stop]
        bin_of_cell = ((np.cumsum(weight) - weight / 2) / given.length).astype(int)
        bin_count = int(weight.sum() / given.length + 0.5)
        means = np.bincount(bin_of_cell, weight * residual[first:stop])[:bin_count] / given.length
        coefficients = Coefficients.of(means, given.length)
        known = power_from_rates(
            noise,
            coefficients.frequency,
            weight=weight.sum(),
            duration=(cells.stop[stop - 1] - cells.start[first]) / given.fs,
            gap_variance=_BRIDGE_MARGIN * (given.bridge_variance[stop - 1] - given.bridge_variance[first]),
            fs=given.fs,
        )
        parts.append(replace(coefficients, known=known))
    return Coefficients.join(parts)


def _fit(residual: Seconds, given: CellResiduals, noise: LinkNoise, skip_lowest: bool = False) -> _Fit:
    """Fit a spectrum to a centred residual [s]. Its prior is the windows' level just below the cells' Nyquist rate."""
    coefficients = _transform(residual, given, noise)
    if skip_lowest:
        lowest = coefficients.frequency.min(initial=1.0)
        coefficients = coefficients.only(coefficients.frequency > 1.5 * lowest)
    spectrum = fit_spectrum(coefficients, noise.spectrum.at(0.4 / given.length), LEAST_PRNR_NOISE**2)
    return _Fit(residual, coefficients, spectrum)


def _fit_without_drift(given: CellResiduals, noise: LinkNoise, sigmas: float) -> _Fit:
    """Fit a spectrum to the residual, less its slope if that stands out of the other noise by ``√2 × sigmas``."""
    weight = given.cells.weight
    residual = _centred(given.residual, given)
    as_it_is = _fit(residual, given, noise)

    time = _centred(given.cells.centre, given)
    leverage = max(float(weight @ time**2), 1.0)
    slope = weight @ (time * residual) / leverage
    slope_power = slope**2 * leverage
    threshold = 2 * sigmas**2
    if slope_power > threshold * as_it_is.spectrum.white:
        # The slope takes the lowest coefficient with it.
        detrended = _fit(residual - slope * time, given, noise, skip_lowest=True)
        slowest = detrended.spectrum.level[0]
        if slope_power > threshold * slowest:
            may_be_wander = slope_power < _STEEPEST_WANDER**2 * slowest
            return replace(detrended, hidden_wander=threshold * slowest if may_be_wander else 0.0)
    return as_it_is


def _spliced(slow: Spectrum, fast: Spectrum, frequency: float) -> Spectrum:
    """The ``slow`` spectrum below a frequency [cycles per sample], and the ``fast`` one above it."""
    if frequency >= fast.edges[-1]:
        return slow
    above = fast.edges > frequency
    return Spectrum(
        np.concatenate([slow.edges, [frequency], fast.edges[above]]),
        np.concatenate([slow.level, [fast.at(frequency)], fast.level[above]]),
    )


def _wander_variance(noise: LinkNoise, hidden_wander: float, weight: float, duration: float) -> float:
    """The variance [s²] that wander slower than a record adds to the PRNR's mean, beyond what its spectrum gives.

    The record has a total ``weight`` and ``duration`` [s] of PRNR. If the noise is coloured, the mean's variance is
    raised to ``1 + excess`` times that of white noise at the level of the second-lowest octave. ``hidden_wander`` is
    the noise level [s²] that a drift may hide; it counts ``excess`` times.
    """
    spectrum = noise.spectrum
    excess = (_SLOWER_THAN_THE_RECORD - 1) / (1 + duration / _WANDER_S)
    variance = excess * hidden_wander / weight
    if spectrum.level[0] > _COLOURED * min(spectrum.white, noise.prnr_rms**2):
        second_lowest = spectrum.level[min(1, spectrum.level.size - 1)]
        raised = (1 + excess) * second_lowest / weight
        variance += max(raised - float(spectrum.mean_variance(weight)), 0.0)
    return variance


def measure_record_noise(given: CellResiduals, noise: LinkNoise, sigmas: float) -> RecordNoise:
    """Measure the PRNR's noise from its cells. Above their Nyquist rate, the windows' pooled ``noise`` stands.

    A slope that stands out of the other noise by well over ``sigmas`` is no noise, and is left to the adjustment.
    Unless it is too steep for that, it may be wander all the same, as large as the least slope that would stand out.
    """
    cells = given.cells
    total_weight = float(cells.weight.sum())
    if total_weight < _FEWEST_CELLS * given.length:
        return RecordNoise(noise, Coefficients.join([]), noise.clipped**2)
    fit = _fit_without_drift(given, noise, sigmas)
    if not fit.coefficients.power.size:
        return RecordNoise(noise, fit.coefficients, noise.clipped**2)
    spectrum = _spliced(fit.spectrum, noise.spectrum, 0.5 / given.length)

    has_prnr = cells.weight > 0
    sample_count = int(np.sum((cells.stop - cells.start)[has_prnr]))
    sum_of_squares = np.sum(cells.scatter[has_prnr]) + cells.weight @ fit.residual**2
    about_the_mean = sum_of_squares / max(total_weight, _LEAST_MEAN_WEIGHT * sample_count)
    rms = float(np.sqrt(about_the_mean + spectrum.mean_variance(total_weight)))
    measured = replace(noise, spectrum=spectrum, prnr_rms=max(rms, LEAST_PRNR_NOISE))

    wander = _wander_variance(measured, fit.hidden_wander, total_weight, sample_count / given.fs)
    return RecordNoise(measured, fit.coefficients, noise.clipped**2 + wander)
