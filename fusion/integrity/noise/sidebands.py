"""The clock and modulation noise that the range rates and ΔM show.

The rates' PSD is ``clock² / f + modulation² f^(2/3)``, with both levels at 1 Hz [1/√Hz]. So its mean in a low band
and in a high band gives the two.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fusion.integrity.noise.levels import LEAST_MODULATION_NOISE, LinkNoise, jitter_psd
from fusion.integrity.noise.readout import Readout
from fusion.integrity.noise.spectrum import Coefficients
from fusion.numerics import detrended, running_sum, runs
from fusion.support import Floats, Rates, Seconds

# The rates' spectrum
#: It is the mean of periodograms of this many samples at 4 Hz or less, and of at most so many of them.
_PERIODOGRAM_SAMPLES = 256
_MOST_PERIODOGRAMS = 400
#: The bins of a periodogram in which the clocks prevail, and those in which the modulation shows best.
_BANDS = (slice(4, 16), slice(32, 64))
#: The powers of the frequency in the PSDs of the clocks and of the modulation.
_EXPONENTS = (-1, 2 / 3)
#: Those power laws hold to about this share.
_SHAPE_ERROR = 0.03
#: A band's mean power has the relative variance of one independent value for every so many bins.
_BINS_PER_VALUE = 2.5
#: A glitch is a fault, not a noise level. So a periodogram counts with at most this multiple of the median power.
_GLITCH = 10

# When a stated level is revised
#: A stated level stands unless the measured power differs by this factor.
_TOLERANCE = 1.7
#: A larger power must also differ by this many sigmas, which a Gaussian error does with a chance of 3e-7.
_SIGMAS = 5.0
#: A smaller power must differ by three times as many, since a power that is small by chance has a small sigma too.
_SIGMAS_BELOW = 3 * _SIGMAS

# The jitter's spectrum
#: ΔM is averaged over this long before its spectrum is taken [s].
_AVERAGING_S = 16.0
#: The spectrum of such means is used up to this frequency [cycles per mean], which is half their Nyquist rate.
_HIGHEST_FREQUENCY = 0.25


@dataclass(frozen=True)
class _Power:
    """The square of a noise level as measured, and its standard deviation [1/Hz]."""

    value: float
    sigma: float


@dataclass(frozen=True)
class _RatePowers:
    """The two noises in one link's rates."""

    clock: _Power
    modulation: _Power


@functools.cache
def _taper(length: int, fs: float) -> Floats:
    """A Hann taper, scaled so that a squared Fourier transform is a one-sided PSD."""
    taper = np.hanning(length)
    return taper * np.sqrt(2 / fs / (taper @ taper))


@functools.cache
def _unmixing(length: int, fs: float) -> Floats:
    """The matrix that turns the two bands' mean PSDs into the squared levels of the clocks and of the modulation."""
    frequency = fft.rfftfreq(length, 1 / fs)
    mixing = np.array([[np.mean(frequency[band] ** exponent) for exponent in _EXPONENTS] for band in _BANDS])
    return np.linalg.inv(mixing)


def _measure_powers(rate: Rates, readouts: Sequence[Readout], fs: float) -> _RatePowers | None:
    """Measure the two noises in one link's rates [s/s], beside the stated ``readouts``; None if gaps prevent it."""
    length = round(_PERIODOGRAM_SAMPLES * max(fs / 4, 1))
    spans = rate[: rate.size // length * length].reshape(-1, length)
    spans = spans[:: 1 + len(spans) // _MOST_PERIODOGRAMS]
    spans = spans[np.isfinite(spans).all(axis=1)]
    if not len(spans):
        return None
    periodograms = np.abs(fft.rfft(detrended(spans) * _taper(length, fs))) ** 2

    in_bands = np.array([periodograms[:, band].mean(axis=1) for band in _BANDS])
    ceiling = _GLITCH * np.median(in_bands, axis=1, keepdims=True)
    means = np.minimum(in_bands, ceiling).mean(axis=1)
    bin_counts = np.array([band.stop - band.start for band in _BANDS])
    variances = means**2 * (_BINS_PER_VALUE / len(spans) / bin_counts + _SHAPE_ERROR**2)

    unmixing = _unmixing(length, fs)
    bands = [fft.rfftfreq(length, 1 / fs)[band] for band in _BANDS]
    readout = [sum(np.mean(each.psd(band) * (2 * np.pi * band) ** 2) for each in readouts) for band in bands]
    clock, modulation = unmixing @ (means - readout)
    clock_sigma, modulation_sigma = np.sqrt(unmixing**2 @ variances)
    return _RatePowers(_Power(clock, clock_sigma), _Power(modulation, modulation_sigma))


def _revised(stated: float, power: _Power, least: float) -> float:
    """The ``stated`` level, unless a measured power contradicts it. A lowered level keeps one sigma in reserve."""
    if power.value - _SIGMAS * power.sigma > stated**2 and power.value > _TOLERANCE * stated**2:
        return float(np.sqrt(power.value))
    if power.value + _SIGMAS_BELOW * power.sigma < stated**2 and _TOLERANCE * power.value < stated**2:
        return max(float(np.sqrt(max(power.value, 0) + power.sigma)), least)
    return stated


def measure_rates(stated: LinkNoise, rate: Rates, fs: float) -> LinkNoise:
    """A link's noise, with the clocks and the modulation as its uncorrected rates [s/s] show them."""
    powers = _measure_powers(rate, [stated.isi_readout], fs)
    if powers is None:
        return stated
    return replace(
        stated,
        clock=_revised(stated.clock, powers.clock, 0.0),
        uncorrected=_revised(stated.uncorrected, powers.modulation, LEAST_MODULATION_NOISE),
    )


def measure_corrected_rates(noise: LinkNoise, stated: LinkNoise, rate: Rates, fs: float) -> LinkNoise:
    """A link's ``noise``, with the left-handed modulation noise as its corrected rates [s/s] show it.

    If the uncorrected noise was understated, the corrected one is taken to be understated by the same factor, unless
    the corrected rates contradict that.
    """
    corrected = stated.corrected * max(noise.uncorrected / stated.uncorrected, 1)
    if powers := _measure_powers(rate, [stated.isi_readout, stated.delta_m_readout], fs):
        power = powers.modulation
        if corrected == stated.corrected or abs(power.value - corrected**2) > _SIGMAS * power.sigma:
            corrected = _revised(stated.corrected, power, LEAST_MODULATION_NOISE)
    return replace(noise, corrected=corrected)


def jitter_coefficients(means: Seconds, length: float, noise: LinkNoise, fs: float) -> Coefficients:
    """The cosine transform of a jitter's means over ``length`` samples each, over that of a jitter of level 1.

    So each power is an estimate of the squared level [1/Hz], to which ΔM's readout noise adds a known part.
    """
    found = Coefficients.of(means, length)
    cycles_per_mean = found.frequency * length
    # The means lose a part of a steep spectrum.
    psd = jitter_psd(found.frequency * fs, noise.knee)
    model = psd * fs / 2 * np.sinc(cycles_per_mean) ** 2
    readout = noise.delta_m_readout.psd(found.frequency * fs) / psd
    return replace(found, power=found.power / model, known=readout).only(cycles_per_mean < _HIGHEST_FREQUENCY)


def delta_m_coefficients(correction: Rates, noise: LinkNoise, fs: float) -> Coefficients:
    """The :func:`jitter_coefficients` of the integral of a link's ΔM correction [s/s], between its gaps."""
    length = max(round(_AVERAGING_S * fs), 1)
    parts = []
    for start, stop in runs(np.isfinite(correction)):
        count = (stop - start) // length
        sums = running_sum(correction[start : start + count * length])[1:]
        means = sums.reshape(count, length).mean(axis=1) / fs
        parts.append(jitter_coefficients(means, length, noise, fs))
    return Coefficients.join(parts)
