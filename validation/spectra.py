"""Amplitude spectral densities of series with gaps, offsets and drifts."""

import functools

import numpy as np
from scipy import fft

from fusion.numerics import kaiser, runs
from fusion.support import Floats, Hertz, InputError, Integers, compiled

LONGEST_SEGMENT = 16384
#: So many are transformed at a time, to stay within the processor's cache.
_BATCH_SAMPLES = 65536

Window = str | tuple[str, float]
#: Laser noise above the band is a million times X2's floor, and must not leak into it.
X2_WINDOW = ("kaiser", 20.0)


def segment_length(samples: int) -> int:
    """The longest power of two that fits twice into a series, up to 4096 s at 4 Hz."""
    return int(min(LONGEST_SEGMENT, 2 ** np.floor(np.log2(max(samples / 2, 8)))))


@functools.lru_cache(maxsize=16)
def periodic_window(window: Window, length: int) -> Floats:
    """Any window that scipy knows. Ours are made here, since importing scipy's takes half a second."""
    if window == "hann":
        return np.hanning(length + 1)[:-1]
    if window == X2_WINDOW:
        return kaiser(length + 1, X2_WINDOW[1])[:-1]
    from scipy.signal import get_window

    return get_window(window, length)


@compiled
def _cut_segments(series: Floats, starts: Integers, taper: Floats) -> Floats:
    """The segments, each less its straight line and under the taper."""
    segments, time = np.empty((starts.size, taper.size)), np.arange(taper.size) - (taper.size - 1) / 2
    for number, start in enumerate(starts):
        given, row, level, slope = series[start : start + taper.size], segments[number], 0.0, 0.0
        for k in range(taper.size):
            row[k] = given[k] - given[0]
            level, slope = level + row[k], slope + row[k] * time[k]
        level, slope = level / taper.size, slope * 12 / (taper.size**3 - taper.size)
        for k in range(taper.size):
            row[k] = (row[k] - level - slope * time[k]) * taper[k]
    return segments


def periodogram_sums(rows: Floats, fs: float, length: int, window: Window = "hann") -> tuple[Floats, Floats, Floats]:
    """For each row: the sum of the one-sided periodograms, the sum of their squares, and their count.

    Segments overlap by half, hold no NaN, and each lose their own straight line.
    """
    taper = periodic_window(window, length)
    taper, counts = taper * np.sqrt(2 / fs / (taper @ taper)), np.zeros(len(rows))
    totals, squares = np.zeros((2, len(rows), length // 2 + 1))
    for number, row in enumerate(np.ascontiguousarray(rows, dtype=float)):
        starts = [at for start, stop in runs(np.isfinite(row)) for at in range(start, stop - length + 1, length // 2)]
        for first in range(0, len(starts), batch := max(_BATCH_SAMPLES // length, 1)):
            transform = fft.rfft(_cut_segments(row, np.array(starts[first : first + batch]), taper))
            power = transform.real**2 + transform.imag**2
            totals[number] += power.sum(axis=0)
            squares[number] += np.einsum("sf,sf->f", power, power)
        counts[number] = len(starts)
    return totals, squares, counts


def asd(series: Floats, fs: float, length: int | None = None, window: Window = "hann") -> tuple[Floats, Floats]:
    """Welch's estimate: frequencies [Hz], and the ASD in the series' unit per √Hz.

    ``length`` is the segments' in samples. The lowest bins, which detrending biases, are left out.
    """
    length = length or segment_length(np.size(series))
    (total,), _, (count,) = periodogram_sums(np.asarray(series, dtype=float)[None], fs, length, window)
    if not count:
        raise InputError(f"The series has no {length} samples in a row without a gap.")
    return fft.rfftfreq(length, 1 / fs)[3:-1], np.sqrt(total / count)[3:-1]


def log_binned(frequency: Hertz, power: Floats, per_decade: int = 40) -> tuple[Floats, Floats]:
    """Average the last axis of a PSD in bins of equal ratio, so that a logarithmic plot is no smear at the top."""
    _, first, counts = np.unique(np.floor(np.log10(frequency) * per_decade), return_index=True, return_counts=True)
    return np.add.reduceat(frequency, first) / counts, np.add.reduceat(power, first, axis=-1) / counts
