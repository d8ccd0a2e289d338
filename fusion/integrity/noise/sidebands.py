"""The clock and modulation noise that the range rates and ΔM show."""

import functools
from dataclasses import replace

import numpy as np
from scipy import fft

from fusion.integrity.noise.levels import LEAST_MODULATION_NOISE, LinkNoise, jitter_psd
from fusion.integrity.noise.spectrum import Coefficients
from fusion.numerics import detrended, running_sum, runs
from fusion.support import Floats, Rates, Seconds

#: The rates' spectrum is taken from segments of this many samples at 4 Hz or less, and from at most so many.
_SEGMENT, _MOST_SEGMENTS = 256, 400
#: Bins of such a segment in which the clocks prevail, and in which the modulation shows best.
_LOW, _HIGH = slice(4, 16), slice(32, 64)
#: A stated level stands unless the measured power differs by this factor, and by this many sigmas as well.
_TOLERANCE, _SIGMAS = 1.7, 5.0
#: ΔM is averaged over this long before its spectrum is taken [s].
_BLOCK_S = 16.0


@functools.cache
def _design(length: int, fs: float) -> tuple[Floats, Floats]:
    """A taper that makes squared transforms PSDs, and the matrix from the two bands' powers to the squared levels."""
    taper, frequency = np.hanning(length), fft.rfftfreq(length, 1 / fs)
    shapes = np.array([[np.mean(frequency[band] ** exponent) for exponent in (-1, 2 / 3)] for band in (_LOW, _HIGH)])
    return taper * np.sqrt(2 / fs / (taper @ taper)), np.linalg.inv(shapes)


def _measure_powers(rate: Rates, fs: float) -> tuple[Floats, Floats] | None:
    """The squared levels of the clocks and of the modulation in one link's rates, and their standard deviations."""
    length = round(_SEGMENT * max(fs / 4, 1))
    segments = rate[: rate.size // length * length].reshape(-1, length)
    segments = segments[:: 1 + len(segments) // _MOST_SEGMENTS]
    segments = segments[np.isfinite(segments).all(axis=1)]
    if not len(segments):
        return None
    taper, solver = _design(length, fs)
    power = np.abs(fft.rfft(detrended(segments) * taper)) ** 2
    bands = np.array([power[:, band].mean(axis=1) for band in (_LOW, _HIGH)])
    # A glitch is a fault, not a noise level.
    means = np.minimum(bands, 10 * np.median(bands, axis=1, keepdims=True)).mean(axis=1)
    errors = means * np.sqrt(2.5 / len(segments) / np.array([band.stop - band.start for band in (_LOW, _HIGH)]))
    return solver @ means, np.sqrt(solver**2 @ (errors**2 + (0.03 * means) ** 2))  # the shapes hold to a few percent


def _revised(stated: float, power: float, sigma: float, least: float) -> float:
    """The stated level, unless a measured power contradicts it."""
    if power - _SIGMAS * sigma > stated**2 and power > _TOLERANCE * stated**2:
        return float(np.sqrt(power))
    if power + 3 * _SIGMAS * sigma < stated**2 and _TOLERANCE * power < stated**2:  # a small power has a small sigma
        return max(float(np.sqrt(max(power, 0) + sigma)), least)
    return stated


def measure_rates(stated: LinkNoise, rate: Rates, fs: float) -> LinkNoise:
    """A link's noise, with the clocks and the modulation as its uncorrected rates show them."""
    if (found := _measure_powers(rate, fs)) is None:
        return stated
    (clock, modulation), sigma = found
    uncorrected = _revised(stated.uncorrected, modulation, sigma[1], LEAST_MODULATION_NOISE)
    return replace(stated, clock=_revised(stated.clock, clock, sigma[0], 0.0), uncorrected=uncorrected)


def measure_corrected_rates(noise: LinkNoise, stated: LinkNoise, rate: Rates, fs: float) -> LinkNoise:
    """The same, with the left-handed modulation noise as the corrected rates show it.

    Where they cannot, it is taken to be misstated like the right-handed one.
    """
    corrected = stated.corrected * max(noise.uncorrected / stated.uncorrected, 1)
    if found := _measure_powers(rate, fs):
        power, sigma = found[0][1], found[1][1]
        if corrected == stated.corrected or abs(power - corrected**2) > _SIGMAS * sigma:
            corrected = _revised(stated.corrected, power, sigma, LEAST_MODULATION_NOISE)
    return replace(noise, corrected=corrected)


def jitter_coefficients(means: Seconds, block: float, fs: float) -> Coefficients:
    """The spectrum of a jitter's means over ``block`` samples each, over that of a jitter whose level is 1."""
    found = Coefficients.of(means, block)
    # The means lose a part of a steep spectrum.
    model = jitter_psd(found.frequency * fs) * fs / 2 * np.sinc(found.frequency * block) ** 2
    kept = found.frequency * block < 0.25
    return Coefficients(found.frequency[kept], (found.power / model)[kept], found.known[kept])


def delta_m_coefficients(correction: Rates, fs: float) -> Coefficients:
    """The same for the integrated ΔM correction."""
    block, parts = max(round(_BLOCK_S * fs), 1), []
    for start, stop in runs(np.isfinite(correction)):
        count = (stop - start) // block
        jitter = running_sum(correction[start : start + count * block])[1:]
        parts.append(jitter_coefficients(jitter.reshape(count, block).mean(axis=1) / fs, block, fs))
    return Coefficients.join(parts)
