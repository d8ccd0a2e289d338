"""A link's noise over a whole record: its windows' levels pooled, and the PRNR's spectrum down to 1/T."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from fusion.data import Cells
from fusion.integrity.noise.levels import LEAST_MODULATION_NOISE, LEAST_PRNR_NOISE, LinkNoise, jitter_psd
from fusion.integrity.noise.sidebands import jitter_coefficients
from fusion.integrity.noise.spectrum import Coefficients, Spectrum, fit_spectrum
from fusion.numerics import plateaus
from fusion.support import Floats, Integers, Mask, Seconds, Variances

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
class RecordNoise:
    """``link`` with the PRNR's noise as the record shows it, and the ``coefficients`` behind its spectrum.

    ``slow`` is the variance [s²] of an error that the whole record shares, and that its spectrum cannot show.
    """

    link: LinkNoise
    coefficients: Coefficients
    slow: float


def pool_noise(windows: Sequence[LinkNoise], weights: Floats) -> LinkNoise:
    """One link's noise as the weighted mean power of its windows'."""
    if len(windows) == 1:
        return windows[0]
    weights = (weights + 1e-9) / np.sum(weights + 1e-9)
    levels = {each.name: np.array([vars(noise)[each.name] for noise in windows]) for each in fields(LinkNoise)[1:]}
    pooled = {name: float(np.sqrt(weights @ values**2)) for name, values in levels.items()}
    edges = windows[int(np.argmax(weights))].spectrum.edges
    spectra = np.array([[noise.spectrum.at(1.3 * edge) for edge in edges] for noise in windows])
    return LinkNoise(Spectrum(edges, weights @ spectra), **pooled)


def measure_slow_jitter(cells: Cells, has_delta_m: Mask, noise: LinkNoise, block: float, fs: float) -> LinkNoise:
    """A link's noise, with the excess of its slowest modulation noise as the cells of ``block`` samples show it."""
    whole = has_delta_m & (np.abs(cells.stop - cells.start - block) < 1)
    unbroken = np.cumsum(cells.start != np.roll(cells.stop, 1))
    stretches = [(low, high) for low, high in plateaus(np.where(whole, unbroken, -1)) if whole[low]]
    found = Coefficients.join([jitter_coefficients(cells.jitter[low:high], block, fs) for low, high in stretches])
    lowest = fit_spectrum(found, noise.uncorrected**2, LEAST_MODULATION_NOISE**2).level[0]
    return replace(noise, slow=max(float(lowest) / noise.uncorrected**2, 1.0))


def _coefficients(
    cells: Cells, residual: Seconds, section: Integers, walk: Variances, noise: LinkNoise, block: float, fs: float
) -> Coefficients:
    """The cosine transform of each section, in blocks of equal weight. The residuals' means must be zero."""
    parts = []
    for low, high in plateaus(section):
        weight = cells.weight[low:high]
        number = ((np.cumsum(weight) - weight / 2) / block).astype(int)
        means = np.bincount(number, weight * residual[low:high])[: int(weight.sum() / block + 0.5)] / block
        found = Coefficients.of(means, block)
        # What is not the PRNR's: the rates' jitter, their bias, and with a margin the errors of the bridges.
        order, duration = np.pi * np.arange(1, means.size), (cells.stop[high - 1] - cells.start[low]) / fs
        jitter = noise.uncorrected**2 * jitter_psd(found.frequency * fs) * fs / 2
        drifting = 8 * (noise.rate_bias * duration) ** 2 / order**4 + 4 * (walk[high - 1] - walk[low]) / order**2
        parts.append(replace(found, known=jitter + weight.sum() * drifting))
    return Coefficients.join(parts)


def _spliced(slow: Spectrum, fast: Spectrum, frequency: float) -> Spectrum:
    """One spectrum below a frequency, and the other above it."""
    above = fast.edges > frequency
    if frequency >= fast.edges[-1]:
        return slow
    return Spectrum(
        np.concatenate([slow.edges, [frequency], fast.edges[above]]),
        np.concatenate([slow.level, [fast.at(frequency)], fast.level[above]]),
    )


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


def measure_record_noise(given: CellResiduals, noise: LinkNoise, sigmas: float) -> RecordNoise:
    """Measure the PRNR's noise from its cells.

    A slope that stands out of the other noise by well over ``sigmas`` is no noise, and is left to the adjustment.
    Unless it is too steep for that, it may be wander all the same, as large as the least slope that would stand out.
    """
    cells = given.cells
    residual = given.residual
    section = given.group
    walk = given.bridge_variance
    block = given.length
    fs = given.fs
    weight, number = cells.weight, np.unique(section, return_inverse=True)[1]
    if weight.sum() < 4 * block:
        return RecordNoise(noise, Coefficients.join([]), noise.clipped**2)

    def centred(values: Floats) -> Floats:
        return values - (np.bincount(number, weight * values) / np.maximum(np.bincount(number, weight), 1e-300))[number]

    def measured(values: Seconds, skipped: int = 0) -> tuple[Coefficients, Spectrum]:
        found = _coefficients(cells, values, section, walk, noise, block, fs)
        kept = found.frequency > skipped * 1.5 * found.frequency.min(initial=1.0)
        found = Coefficients(found.frequency[kept], found.power[kept], found.known[kept])
        return found, fit_spectrum(found, noise.spectrum.at(0.4 / block), LEAST_PRNR_NOISE**2)

    residual, lag = centred(residual), centred(cells.centre)
    spread = max(float(weight @ lag**2), 1.0)
    slope = weight @ (lag * residual) / spread
    coefficients, spectrum = measured(residual)
    line, standing_out, hidden = slope**2 * spread, 2 * sigmas**2, 0.0
    if line > standing_out * spectrum.white:
        calm = measured(residual - slope * lag, skipped=1)  # the line has taken the lowest coefficient
        level = calm[1].level[0]
        if line > standing_out * level:
            (coefficients, spectrum), residual = calm, residual - slope * lag
            hidden = standing_out * level if line < _STEEPEST_WANDER**2 * level else 0.0
    if not coefficients.power.size:
        return RecordNoise(noise, coefficients, noise.clipped**2)

    spectrum = _spliced(spectrum, noise.spectrum, 0.5 / block)
    count, mean_variance = (
        int(np.sum((cells.stop - cells.start)[weight > 0])),
        float(spectrum.mean_variance(weight.sum())),
    )
    scatter = (np.sum(cells.scatter[weight > 0]) + weight @ residual**2) / max(float(weight.sum()), 0.9 * count)
    rms = max(float(np.sqrt(scatter + mean_variance)), LEAST_PRNR_NOISE)
    excess = (_SLOWER_THAN_THE_RECORD - 1) / (1 + count / fs / _WANDER_S)
    slow = noise.clipped**2 + excess * hidden / weight.sum()
    if spectrum.level[0] > _COLOURED * min(spectrum.white, rms**2):
        slow += max((1 + excess) * spectrum.level[:2][-1] / weight.sum() - mean_variance, 0.0)
    return RecordNoise(replace(noise, spectrum=spectrum, prnr_rms=rms), coefficients, slow)
