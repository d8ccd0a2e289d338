"""Amplitude spectral densities of series with gaps, offsets and drifts."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from fusion.numerics import detrended, runs
from fusion.support import Floats, Hertz, InputError

LONGEST_SEGMENT = 16384

Window = str | tuple[str, float]
#: Laser noise above the band is a million times X2's floor, and must not leak into it.
X2_WINDOW = ("kaiser", 20.0)


def segment_length(samples: int) -> int:
    """The longest power of two that fits twice into a series, up to 4096 s at 4 Hz."""
    return int(min(LONGEST_SEGMENT, 2 ** np.floor(np.log2(max(samples / 2, 8)))))


def periodogram_sums(series: Floats, fs: float, length: int, window: Window = "hann") -> tuple[Floats, Floats, int]:
    """The sum of the one-sided periodograms, the sum of their squares, and their count.

    Segments overlap by half, hold no NaN, and each lose their own straight line.
    """
    taper = signal.get_window(window, length)
    total, squares, count = np.zeros(length // 2 + 1), np.zeros(length // 2 + 1), 0
    for start, stop in runs(np.isfinite(series)):
        if stop - start >= length:
            segments = sliding_window_view(series[start:stop], length)[:: length // 2]
            transform = fft.rfft(detrended(segments) * taper)
            power = (transform.real**2 + transform.imag**2) * (2 / fs / (taper @ taper))
            total, squares, count = total + power.sum(axis=0), squares + (power**2).sum(axis=0), count + len(power)
    return total, squares, count


def asd(series: Floats, fs: float, length: int | None = None, window: Window = "hann") -> tuple[Floats, Floats]:
    """Welch's estimate: frequencies [Hz], and the ASD in the series' unit per √Hz.

    ``length`` is the segments' in samples. The lowest bins, which detrending biases, are left out.
    """
    length = length or segment_length(np.size(series))
    total, _, count = periodogram_sums(np.asarray(series, dtype=float), fs, length, window)
    if not count:
        raise InputError(f"The series has no {length} samples in a row without a gap.")
    return fft.rfftfreq(length, 1 / fs)[3:-1], np.sqrt(total / count)[3:-1]


def log_binned(frequency: Hertz, power: Floats, per_decade: int = 40) -> tuple[Floats, Floats]:
    """Average the last axis of a PSD in bins of equal ratio, so that a logarithmic plot is no smear at the top."""
    _, first, counts = np.unique(np.floor(np.log10(frequency) * per_decade), return_index=True, return_counts=True)
    return np.add.reduceat(frequency, first) / counts, np.add.reduceat(power, first, axis=-1) / counts
