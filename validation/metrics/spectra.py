"""Amplitude spectral densities of series with gaps, offsets and drifts."""

import functools
from collections.abc import Iterable

import numpy as np
from scipy import fft

from fusion.numerics import kaiser, runs
from fusion.support import Floats, Fourier, Hertz, InputError, Integers, compiled, compiled_sums
from scenarios import Scenario
from scenarios.instrument import FS
from validation.metrics.records import Periodograms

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


@compiled_sums
def _line(row: Floats) -> tuple[float, float]:
    """The value in the middle, and the slope."""
    level = slope = 0.0
    for k in range(row.size):
        level, slope = level + row[k], slope + row[k] * (k - (row.size - 1) / 2)
    return level / row.size, slope * 12 / (row.size**3 - row.size)


@compiled
def _cut_segments(series: Floats, starts: Integers, taper: Floats, segments: Floats) -> None:
    """The segments, each less its straight line and under the taper."""
    row = np.empty(taper.size)
    for number, start in enumerate(starts):
        given = series[start : start + taper.size]
        first = given[0]
        for k in range(taper.size):
            row[k] = given[k] - first
        level, slope = _line(row)
        for k in range(taper.size):
            segments[number, k] = (row[k] - level - slope * (k - (taper.size - 1) / 2)) * taper[k]


@compiled
def _add_powers(transforms: Fourier, total: Floats, squares: Floats) -> None:
    for row in range(len(transforms)):
        for k in range(total.size):
            power = np.float64(transforms[row, k].real) ** 2 + np.float64(transforms[row, k].imag) ** 2
            total[k], squares[k] = total[k] + power, squares[k] + power**2


def periodogram_sums(
    rows: Iterable[Floats], fs: float, length: int, window: Window = "hann", dtype: type = float
) -> tuple[Floats, Floats, Floats]:
    """For each row: the sum of the one-sided periodograms, the sum of their squares, and their count.

    Segments overlap by half, hold no NaN, and each lose their own straight line. In single precision the transforms
    are twice as fast, and reach down to 1e-7 of the ASD's peak.
    """
    taper = periodic_window(window, length)
    taper, batch, found = taper * np.sqrt(2 / fs / (taper @ taper)), max(_BATCH_SAMPLES // length, 1), []
    for given in rows:
        row, (total, squares) = np.ascontiguousarray(given, dtype=float), np.zeros((2, length // 2 + 1))
        starts = [at for start, stop in runs(np.isfinite(row)) for at in range(start, stop - length + 1, length // 2)]
        for first in range(0, len(starts), batch):
            some = np.array(starts[first : first + batch])
            segments: Floats = np.empty((some.size, length), dtype)
            _cut_segments(row, some, taper, segments)
            _add_powers(fft.rfft(segments), total, squares)
        found.append((total, squares, float(len(starts))))
    totals, all_squares, counts = map(np.array, zip(*found, strict=True))
    return totals, all_squares, counts


def asd(series: Floats, fs: float, length: int | None = None, window: Window = "hann") -> tuple[Floats, Floats]:
    """Estimate an amplitude spectral density by Welch's method, around any gaps.

    Parameters
    ----------
    series : numpy.ndarray
        Shape (N,). NaN marks a gap.
    fs : float
        The sampling rate [Hz].
    length : int, optional
        Of the segments, in samples; by default up to 16384. Each loses its straight line.
    window : str or tuple
        Any that scipy knows. Unfiltered TDI needs ``("kaiser", 20)``.

    Returns
    -------
    frequency, asd : numpy.ndarray
        [Hz], and the series' unit per √Hz. The lowest bins, which detrending biases, are left out.

    Raises
    ------
    InputError
        If no segment fits between the gaps.

    Examples
    --------
    >>> import numpy as np, validation
    >>> frequency, asd = validation.asd(np.random.default_rng(0).normal(size=100_000), fs=2.0, length=256)
    >>> print(f"{asd.mean():.1f}")
    1.0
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


def spectrum_length(scenario: Scenario) -> int:
    """The segment length of all of a run's spectra."""
    return segment_length(round(scenario.size * min(1.0, scenario.streaming.window / scenario.duration)))


def spectrum_frequencies(scenario: Scenario) -> Hertz:
    return np.maximum(fft.rfftfreq(spectrum_length(scenario), 1 / FS), 1e-12)


def band_ratio(spectrum: Periodograms, weight: Floats, model_power: Floats | float) -> tuple[Floats, Floats]:
    """The root of the weighted mean PSD over the model's, and its scatter, from the periodograms' own spread."""
    total = np.sum(spectrum.power * weight, axis=-1)
    ratio = np.sqrt(total / (spectrum.segments * model_power))
    # A periodogram's variance is half its mean square, and the taper ties two or three bins together.
    return ratio, ratio * np.sqrt(1.5 * np.sum(spectrum.power_squared * weight**2, axis=-1)) / (2 * total)
