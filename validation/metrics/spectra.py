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

#: Welch's segments hold at most this many samples, which are 4096 s at 4 Hz.
LONGEST_SEGMENT = 16384
#: So many samples are transformed at a time, to stay within the processor's cache.
_BATCH_SAMPLES = 65536
#: The first frequency bin that is used. Detrending biases those below it.
FIRST_BIN = 3
#: The bins that a spectrum keeps: from the first that is used, and without the one at the Nyquist frequency.
KEPT_BINS = slice(FIRST_BIN, -1)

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
    """Fit a straight line to a row. Return its value in the middle, and its slope per sample."""
    middle = (row.size - 1) / 2
    total = 0.0
    weighted_total = 0.0
    for k in range(row.size):
        total += row[k]
        weighted_total += row[k] * (k - middle)
    # The squares of the distances from the middle add up to (n³ − n) / 12.
    return total / row.size, weighted_total * 12 / (row.size**3 - row.size)


@compiled
def _cut_segments(series: Floats, starts: Integers, taper: Floats, segments: Floats) -> None:
    """Fill ``segments`` with the series from each start on, less its straight line and under the taper."""
    middle = (taper.size - 1) / 2
    row = np.empty(taper.size)
    for number, start in enumerate(starts):
        given = series[start : start + taper.size]
        first = given[0]  # it is taken out so that a large offset costs the fit no digits
        for k in range(taper.size):
            row[k] = given[k] - first
        mean, slope = _line(row)
        for k in range(taper.size):
            segments[number, k] = (row[k] - mean - slope * (k - middle)) * taper[k]


@compiled
def _add_powers(transforms: Fourier, total: Floats, squares: Floats) -> None:
    """Add each transform's power to ``total``, and the square of that power to ``squares``."""
    for row in range(len(transforms)):
        for k in range(total.size):
            power = np.float64(transforms[row, k].real) ** 2 + np.float64(transforms[row, k].imag) ** 2
            total[k] += power
            squares[k] += power**2


def _segment_starts(row: Floats, length: int) -> list[int]:
    """The first samples of segments that overlap by half and hold no NaN."""
    starts: list[int] = []
    for start, stop in runs(np.isfinite(row)):
        starts += range(start, stop - length + 1, length // 2)
    return starts


def periodogram_sums(
    rows: Iterable[Floats], fs: float, length: int, window: Window = "hann", dtype: type = float
) -> Periodograms:
    """For each row: the sum of the one-sided periodograms, the sum of their squares, and their count.

    Segments overlap by half, hold no NaN, and each lose their own straight line. In single precision the transforms
    are twice as fast, and reach down to 1e-7 of the ASD's peak.
    """
    shape = periodic_window(window, length)
    taper = shape * np.sqrt(2 / fs / (shape @ shape))  # a transform's power is then a one-sided PSD
    batch = max(_BATCH_SAMPLES // length, 1)
    powers = []
    powers_squared = []
    counts = []
    for given in rows:
        row = np.ascontiguousarray(given, dtype=float)
        starts = _segment_starts(row, length)
        total = np.zeros(length // 2 + 1)
        squares = np.zeros(length // 2 + 1)
        for first in range(0, len(starts), batch):
            batch_starts = np.array(starts[first : first + batch])
            segments: Floats = np.empty((batch_starts.size, length), dtype)
            _cut_segments(row, batch_starts, taper, segments)
            _add_powers(fft.rfft(segments), total, squares)
        powers.append(total)
        powers_squared.append(squares)
        counts.append(float(len(starts)))
    return Periodograms(np.array(powers), np.array(powers_squared), np.array(counts))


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
    sums = periodogram_sums(np.asarray(series, dtype=float)[None], fs, length, window)
    count = sums.segments[0]
    if not count:
        raise InputError(f"The series has no {length} samples in a row without a gap.")
    return fft.rfftfreq(length, 1 / fs)[KEPT_BINS], np.sqrt(sums.power[0] / count)[KEPT_BINS]


def log_binned(frequency: Hertz, power: Floats, per_decade: int = 40) -> tuple[Floats, Floats]:
    """Average the last axis of a PSD in bins of equal ratio, so that a logarithmic plot is no smear at the top.

    Return each bin's mean frequency and mean power.
    """
    bin_number = np.floor(np.log10(frequency) * per_decade)
    _, first, counts = np.unique(bin_number, return_index=True, return_counts=True)
    return np.add.reduceat(frequency, first) / counts, np.add.reduceat(power, first, axis=-1) / counts


def spectrum_length(scenario: Scenario) -> int:
    """The segment length of all of a run's spectra [samples]. Each window holds segments of its own."""
    share_in_a_window = min(1.0, scenario.streaming.window / scenario.duration)
    return segment_length(round(scenario.size * share_in_a_window))


def spectrum_frequencies(scenario: Scenario) -> Hertz:
    """The frequencies of all of a run's spectra [Hz]. The first is raised above zero, since the models divide by it."""
    return np.maximum(fft.rfftfreq(spectrum_length(scenario), 1 / FS), 1e-12)


def band_ratio(spectrum: Periodograms, weight: Floats, model_power: Floats | float) -> tuple[Floats, Floats]:
    """By row, a measured ASD over its model in a band, and the scatter of that ratio.

    The ratio is ``√(Σ weight × PSD / model_power)``, where ``model_power`` is the same sum over the model's PSD. Its
    scatter follows from the periodograms' own spread.
    """
    total = np.sum(spectrum.power * weight, axis=-1)
    ratio = np.sqrt(total / (spectrum.segments * model_power))
    # A periodogram's variance is half its mean square, and the taper ties two or three bins together.
    total_variance = 1.5 * np.sum(spectrum.power_squared * weight**2, axis=-1)
    return ratio, ratio * np.sqrt(total_variance) / (2 * total)
