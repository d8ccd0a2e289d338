"""Gaussian noise of a given spectrum, any span of which can be made on its own.

The spectrum is split into bands whose powers add up to it. Each band is white noise through a fixed FIR filter, at a
rate 64 times lower than the band above. White samples come from their index alone, so a year needs no state.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import fft

from fusion.numerics import DEFAULT_INTERPOLATION, kaiser, tap_table
from fusion.support import Floats, Fourier, Hertz
from scenarios.instrument import FS
from sim.randomness import white

#: Each band is sampled this many times more slowly than the band above it.
_RATIO = 64
#: A band has taken over from the one below it at this share of that one's rate.
_TOP_OF_CROSSOVER = 0.26
#: The length of a band's filter less one [samples]. A spectrum of a single band gets the shorter filter.
_TAPS = 2048
_WHITE_TAPS = 128
#: A filter is designed on a grid of frequencies that is this many times finer than its length resolves.
_OVERSAMPLING = 4
#: The lowest frequency of that grid, in place of zero, where some spectra are infinite [Hz].
_NEAR_ZERO_HZ = 1e-12
#: A filter fades out over this share of its length at either end.
_FADE = 0.1
#: Noise is filtered in equal spans of at most this many filter lengths.
_LONGEST_SPAN = 12

#: lisainstrument's anti-aliasing filter: its rate [Hz], its attenuation [dB] and the ends of its transition band [Hz].
_PHYSICS_FS = 16.0
_ATTENUATION_DB = 240.0
_PASS_BAND_HZ = 1.1
_STOP_BAND_HZ = 2.9


@dataclass(frozen=True)
class Spectrum:
    """An ASD of unit level as a function of frequency, and the number of bands that it needs.

    One band covers everything and suits white noise. Three reach down to 4 µHz, and four to 60 nHz.
    """

    asd: Callable[[Floats], Floats]
    bands: int


def bands_down_to(frequency: float) -> int:
    """The number of bands that hold all of a spectrum above a frequency [Hz]."""
    return max(math.ceil(math.log(_TOP_OF_CROSSOVER * FS / frequency, _RATIO)), 2)


@dataclass(frozen=True)
class _Noise:
    """What all bands of a noise share. It has a row for each of ``levels``, and ``orders - 1`` time derivatives."""

    spectrum: Spectrum
    levels: Floats
    seed: int
    name: str
    orders: int


def antialiasing_gain(frequency: Hertz) -> Floats:
    """The size of the anti-aliasing filter's response. The filter is a sinc under a Kaiser window."""
    # Kaiser's rules give the window's length and shape from the attenuation and the transition's width [rad/sample].
    width = 2 * np.pi * (_STOP_BAND_HZ - _PASS_BAND_HZ) / _PHYSICS_FS
    length = int(np.ceil((_ATTENUATION_DB - 7.95) / 2.285 / width + 1))
    shape = 0.1102 * (_ATTENUATION_DB - 8.7)

    half = length // 2
    taps = np.sinc((_PASS_BAND_HZ + _STOP_BAND_HZ) / _PHYSICS_FS * np.arange(-half, half + 1))
    taps *= kaiser(taps.size, shape)

    # A symmetric filter's response is a sum of cos(k ω), and so a Chebyshev series in cos(ω).
    coefficients = np.append(taps[half], 2 * taps[half + 1 :]) / taps.sum()
    return np.abs(chebyshev.chebval(np.cos(2 * np.pi * frequency / _PHYSICS_FS), coefficients))


def _crossover(frequency: Hertz, rate: float) -> Floats:
    """An angle that rises smoothly from 0 to π/2 as the band at ``rate`` hands over to the one above it.

    It rises between 0.06 and 0.26 times ``rate``. The slower band takes its cosine and the faster one its sine, so
    their powers add up to one.
    """
    x = np.clip(frequency / rate / 0.2 - 0.3, 0, 1)
    return np.pi / 2 * x**3 * (10 - 15 * x + 6 * x**2)


def _band_asd(spectrum: Spectrum, band: int, derivative: int, frequency: Hertz) -> Floats:
    """One band's share of the ASD of the noise, or of a time derivative of it. Band 0 is the fastest."""

    def whole_asd(at: Hertz) -> Floats:
        return spectrum.asd(at) * (2 * np.pi * at) ** derivative

    rate = FS / _RATIO**band
    if band == 0:  # what the anti-aliasing filter lets through above the Nyquist frequency folds back
        mirror = FS - frequency
        direct = whole_asd(frequency) * antialiasing_gain(frequency)
        folded = whole_asd(mirror) * antialiasing_gain(mirror)
        asd = np.hypot(direct, folded)
    else:
        asd = whole_asd(frequency) * np.cos(_crossover(frequency, rate))
    if spectrum.bands > 1:
        asd = asd * np.sin(_crossover(frequency, rate / _RATIO))
    return asd


@functools.lru_cache(maxsize=256)
def _filter(spectrum: Spectrum, band: int, derivative: int) -> Floats:
    """The taps that turn unit white noise into one band of the noise, or of its time derivative."""
    rate = FS / _RATIO**band
    count = _TAPS if spectrum.bands > 1 else _WHITE_TAPS
    padded_length = _OVERSAMPLING * count
    frequency = fft.rfftfreq(padded_length, 1 / rate)

    if band > 0 and derivative > 0:  # exactly the derivative of the truncated filter, or integrated rates would drift
        response = fft.rfft(_filter(spectrum, band, 0), padded_length)
        return fft.irfft(response * (2j * np.pi * frequency))[: count + 1]

    asd = _band_asd(spectrum, band, derivative, np.maximum(frequency, _NEAR_ZERO_HZ))
    impulse_response = fft.irfft(asd * 1j**derivative * np.sqrt(rate / 2))  # unit white noise has an ASD of √(2/rate)
    taps = np.roll(impulse_response, count // 2)[: count + 1]
    from_end = 0.5 - np.abs(np.linspace(-0.5, 0.5, count + 1))
    fade = np.sin(np.pi / 2 * np.minimum(from_end / _FADE, 1)) ** 2
    return taps * fade


@functools.lru_cache(maxsize=256)
def _response(spectrum: Spectrum, band: int, derivative: int, length: int, dtype: Any) -> tuple[Fourier, float]:
    """The filter's transform with a peak of 1, so that it fits single precision, and that peak."""
    response = fft.rfft(_filter(spectrum, band, derivative), length)
    peak = np.abs(response).max()
    return (response / peak).astype(np.result_type(dtype, np.complex64)), peak


@functools.cache
def _upsampler() -> Floats:
    """The delay kernel's taps for each fast sample between two slow ones: shape (tap, fast sample)."""
    fractions = 2 * np.arange(_RATIO) / _RATIO - 1
    return chebyshev.chebval(fractions, tap_table(DEFAULT_INTERPOLATION)[0])


def _filtered_white_noise(noise: _Noise, band: int, first: int, stop: int) -> Iterator[tuple[Floats, float]]:
    """For each derivative: white noise through one band's filter, by the overlap-save method, and its scale."""
    overlap = _filter(noise.spectrum, band, 0).size - 1
    rows = noise.levels.size
    size = stop - first
    # Single precision halves the cost. White noise keeps double: a laser must cancel to 1e-8 across chunks.
    dtype = np.dtype(np.float32 if band == 0 and noise.spectrum.bands > 1 else np.float64)

    span_count = math.ceil(size / (_LONGEST_SPAN * overlap))
    length = fft.next_fast_len(math.ceil(size / span_count) + overlap, real=True)
    hop = length - overlap
    padded = np.zeros((rows, math.ceil(size / hop) * hop + overlap), dtype)
    padded[:, : size + overlap] = white(noise.seed, f"{noise.name}/{band}", rows, first, stop + overlap, dtype)
    transform = fft.rfft(sliding_window_view(padded, length, axis=1)[:, ::hop])

    for derivative in range(noise.orders):
        response, scale = _response(noise.spectrum, band, derivative, length, dtype)
        spans = fft.irfft(transform * response, length, overwrite_x=True)[..., overlap:]
        yield spans.reshape(rows, -1)[:, :size], scale


def _slower_bands(noise: _Noise, band: int, first: int, stop: int) -> list[Floats]:
    """For each derivative: the sum of all bands below ``band``, interpolated to that band's rate."""
    rows = noise.levels.size
    size = stop - first
    if band + 1 == noise.spectrum.bands:
        return [np.zeros((rows, size)) for _ in range(noise.orders)]

    reach = len(_upsampler()) // 2
    slow_first = first // _RATIO
    slow_stop = (stop - 1) // _RATIO + 1
    neighbours = np.arange(slow_stop - slow_first)[:, None] + np.arange(2 * reach)
    skip = first - slow_first * _RATIO
    totals = []
    for slow in _bands_from(noise, band + 1, slow_first - reach + 1, slow_stop + reach):
        upsampled = slow.take(neighbours, axis=1).reshape(-1, 2 * reach) @ _upsampler()
        totals.append(upsampled.reshape(rows, -1)[:, skip : skip + size])
    return totals


def _bands_from(noise: _Noise, band: int, first: int, stop: int) -> list[Floats]:
    """For each derivative: the sum of ``band`` and all slower bands, at that band's samples ``first`` to ``stop``."""
    totals = _slower_bands(noise, band, first, stop)
    for total, (filtered, scale) in zip(totals, _filtered_white_noise(noise, band, first, stop), strict=True):
        total += scale * noise.levels[:, None] * filtered
    return totals


def coloured(
    spectrum: Spectrum, levels: Floats, seed: int, name: str, first: int, stop: int, orders: int = 1
) -> list[Floats]:
    """Samples ``first`` to ``stop`` of one noise per noise level, and of its time derivative if ``orders`` is 2."""
    if not levels.any():
        return [np.zeros((levels.size, stop - first)) for _ in range(orders)]
    return _bands_from(_Noise(spectrum, levels.astype(float), seed, name, orders), 0, first, stop)
