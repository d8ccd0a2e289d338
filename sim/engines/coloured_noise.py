"""Gaussian noise of a given spectrum, any stretch of which can be made on its own.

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
from fusion.support import Floats, Hertz
from scenarios.instrument import FS
from sim.randomness import white

_RATIO, _TAPS, _WHITE_TAPS = 64, 2048, 128
#: Noise is filtered in equal pieces of at most this many filter lengths.
_PIECE = 12
#: A filter fades out over this share of its length at either end.
_FADE = 0.1
#: lisainstrument's anti-aliasing filter: its rate [Hz], attenuation [dB] and transition band [Hz].
_PHYSICS_FS, _ATTENUATION, _TRANSITION = 16.0, 240.0, (1.1, 2.9)


@dataclass(frozen=True)
class Spectrum:
    """An ASD of unit level as a function of frequency, and the number of bands that it needs.

    One band covers everything and suits white noise. Three reach down to 4 µHz, and four to 60 nHz.
    """

    asd: Callable[[Floats], Floats]
    bands: int


def antialiasing_gain(frequency: Hertz) -> Floats:
    """The size of the anti-aliasing filter's response."""
    width = 2 * np.pi * (_TRANSITION[1] - _TRANSITION[0]) / _PHYSICS_FS
    half = int(np.ceil((_ATTENUATION - 7.95) / 2.285 / width + 1)) // 2  # Kaiser's rules for length and shape
    taps = np.sinc(sum(_TRANSITION) / _PHYSICS_FS * np.arange(-half, half + 1))
    taps *= kaiser(taps.size, 0.1102 * (_ATTENUATION - 8.7))
    cosines = np.append(taps[half], 2 * taps[half + 1 :]) / taps.sum()
    return np.abs(chebyshev.chebval(np.cos(2 * np.pi * frequency / _PHYSICS_FS), cosines))


def _crossover(frequency: Hertz, rate: float) -> Floats:
    """An angle that rises smoothly from 0 to π/2 as the band at ``rate`` hands over to the one above it."""
    x = np.clip(frequency / rate / 0.2 - 0.3, 0, 1)
    return np.pi / 2 * x**3 * (10 - 15 * x + 6 * x**2)


@functools.lru_cache(maxsize=256)
def _filter(spectrum: Spectrum, band: int, derivative: int) -> Floats:
    rate, count = FS / _RATIO**band, _TAPS if spectrum.bands > 1 else _WHITE_TAPS
    if band and derivative:  # exactly the derivative of the truncated filter, or integrated rates would drift
        slope = 2j * np.pi * fft.rfftfreq(4 * count, 1 / rate)
        return fft.irfft(fft.rfft(_filter(spectrum, band, 0), 4 * count) * slope)[: count + 1]
    frequency = np.maximum(fft.rfftfreq(4 * count, 1 / rate), 1e-12)
    gain = spectrum.asd(frequency) * (2 * np.pi * frequency) ** derivative
    if band == 0:  # what the filter lets through above the Nyquist frequency folds back
        mirror = FS - frequency
        folded = spectrum.asd(mirror) * (2 * np.pi * mirror) ** derivative * antialiasing_gain(mirror)
        gain = np.hypot(gain * antialiasing_gain(frequency), folded)
    else:
        gain = gain * np.cos(_crossover(frequency, rate))
    if spectrum.bands > 1:
        gain = gain * np.sin(_crossover(frequency, rate / _RATIO))
    taps = np.roll(fft.irfft(gain * 1j**derivative * np.sqrt(rate / 2)), count // 2)[: count + 1]
    from_end = 0.5 - np.abs(np.linspace(-0.5, 0.5, count + 1))
    return taps * np.sin(np.pi / 2 * np.minimum(from_end / _FADE, 1)) ** 2


@functools.lru_cache(maxsize=256)
def _response(spectrum: Spectrum, band: int, derivative: int, length: int, dtype: Any) -> tuple[Floats, float]:
    """The filter's transform with a peak of 1, so that it fits single precision, and that peak."""
    response = fft.rfft(_filter(spectrum, band, derivative), length)
    return (response / np.abs(response).max()).astype(np.result_type(dtype, np.complex64)), np.abs(response).max()


@functools.cache
def _upsampler() -> Floats:
    return chebyshev.chebval(2 * np.arange(_RATIO) / _RATIO - 1, tap_table(DEFAULT_INTERPOLATION)[0])


def _filtered(spectrum: Spectrum, band: int, noise: Floats, orders: int) -> Iterator[tuple[Floats, float]]:
    """For each derivative: rows of white noise through its filter, by the overlap-save method, and their scale."""
    overlap = _filter(spectrum, band, 0).size - 1
    size = noise.shape[1] - overlap
    pieces = math.ceil(size / (_PIECE * overlap))
    length = fft.next_fast_len(math.ceil(size / pieces) + overlap, real=True)
    hop = length - overlap
    padded = np.zeros((len(noise), math.ceil(size / hop) * hop + overlap), noise.dtype)
    padded[:, : size + overlap] = noise
    transform = fft.rfft(sliding_window_view(padded, length, axis=1)[:, ::hop])
    for order in range(orders):
        response, scale = _response(spectrum, band, order, length, noise.dtype)
        shaped = fft.irfft(transform * response, length, overwrite_x=True)[..., overlap:]
        yield shaped.reshape(len(noise), -1)[:, :size], scale


def _band(
    spectrum: Spectrum, levels: Floats, seed: int, name: str, first: int, stop: int, band: int, orders: int
) -> list[Floats]:
    """This band and all below it, at this band's rate, with ``orders - 1`` derivatives."""
    rows, size = levels.size, stop - first
    if band + 1 < spectrum.bands:
        reach, low, high = len(_upsampler()) // 2, first // _RATIO, (stop - 1) // _RATIO + 1
        slower = _band(spectrum, levels, seed, name, low - reach + 1, high + reach, band + 1, orders)
        places, start = np.arange(high - low)[:, None] + np.arange(2 * reach), first - low * _RATIO
        totals = [(each.take(places, 1).reshape(-1, 2 * reach) @ _upsampler()).reshape(rows, -1) for each in slower]
    else:
        totals, start = [np.zeros((rows, size)) for _ in range(orders)], 0
    # Single precision halves the cost. White noise keeps double: a laser must cancel to 1e-8 across chunks.
    dtype = np.float32 if band == 0 and spectrum.bands > 1 else np.float64
    noise = white(seed, f"{name}/{band}", rows, first, stop + _filter(spectrum, band, 0).size - 1, dtype)
    for total, (shaped, scale) in zip(totals, _filtered(spectrum, band, noise, orders), strict=True):
        total[:, start : start + size] += scale * levels[:, None] * shaped
    return [total[:, start : start + size] for total in totals]


def coloured(
    spectrum: Spectrum, levels: Floats, seed: int, name: str, first: int, stop: int, orders: int = 1
) -> list[Floats]:
    """Samples ``first`` to ``stop`` of one noise per level, and of its time derivative if ``orders`` is 2."""
    if not levels.any():
        return [np.zeros((levels.size, stop - first)) for _ in range(orders)]
    return _band(spectrum, levels.astype(float), seed, name, first, stop, 0, orders)
