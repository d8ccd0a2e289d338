"""Time-varying fractional delays.

LISA's delays change by about 3e-7 samples per sample. The taps are therefore evaluated once for a block of samples
and corrected to first order inside it. Blocks shrink as the delay varies faster, down to one sample.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import i0

from fusion.numerics.interpolations import DEFAULT_INTERPOLATION, read_interpolation
from fusion.support import Floats, Fourier, InputError, Integers, Mask, Rates, Seconds, compiled

#: Largest spread of the delay within a block [samples]. The term left out is below 5e-10 at a quarter of ``fs``.
_SPREAD = 4e-5
_LONGEST_BLOCK = 512
#: Degree of the Chebyshev series of each tap in the fractional delay; it converges to rounding.
_DEGREE = 17
#: A Kaiser design is accurate up to this part of the sampling rate: 1.1 Hz at 4 Hz.
PASS_BAND = 0.275


@functools.cache
def tap_table(interpolation: str) -> Floats:
    """Chebyshev coefficients of the taps, and of their derivatives, in the fraction: shape (2, degree + 1, taps)."""
    kind, count = read_interpolation(interpolation)
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    places = np.arange(count) - (count // 2 - 1)
    distance = (nodes[:, None] + 1) / 2 - places
    if kind == "kaiser":
        shape = np.pi * count * (0.5 - PASS_BAND)
        taps = np.sinc(distance) * i0(shape * np.sqrt(1 - (2 * distance / count) ** 2))
    else:
        others = ~np.eye(count, dtype=bool)
        taps = np.stack([np.prod(distance[:, o] / (p - places[o]), 1) for p, o in zip(places, others, strict=True)], 1)
    series = chebyshev.chebfit(nodes, taps / taps.sum(axis=1, keepdims=True), _DEGREE)
    table = np.zeros((2, _DEGREE + 1, -(-count // 4) * 4))  # the inner loop takes four taps at a time
    margin = (table.shape[2] - count) // 2
    table[0, :, margin : margin + count] = series
    table[1, :-1, margin : margin + count] = 2 * chebyshev.chebder(series)
    return table


def interpolation_error(interpolation: str, frequency: Floats) -> Fourier:
    """The filter's relative error, by frequency in parts of the sampling rate and for 16 fractions of a sample."""
    fraction = (np.arange(16) + 0.5) / 16
    taps = chebyshev.chebval(2 * fraction - 1, tap_table(interpolation)[0])
    turns = -2j * np.pi * frequency[:, None]
    response = np.exp(-turns * (np.arange(len(taps)) - (len(taps) // 2 - 1))) @ taps * np.exp(turns * fraction)
    return response - 1


@compiled
def _find_blocks(shift: Floats) -> tuple[Integers, Floats]:
    """Cut a series into blocks of nearly constant shift; return their borders and central shifts."""
    borders = np.empty(shift.size + 1, np.int64)
    centres = np.empty(shift.size)
    count = start = 0
    while start < shift.size:
        low = high = shift[start]
        stop = start + 1
        limit = min(start + _LONGEST_BLOCK, shift.size)
        if np.isnan(low):
            while stop < limit and np.isnan(shift[stop]):
                stop += 1
        else:
            while stop < limit and high - _SPREAD <= shift[stop] <= low + _SPREAD:
                low, high = min(low, shift[stop]), max(high, shift[stop])
                stop += 1
        borders[count], centres[count] = start, (low + high) / 2
        count, start = count + 1, stop
    borders[count] = shift.size
    return borders[: count + 1].copy(), centres[:count].copy()


@compiled
def _evaluate_taps(table: Floats, fraction: float, taps: Floats, slopes: Floats) -> None:
    argument = 2 * fraction - 1
    previous, current = argument, 1.0
    taps[:] = 0.0
    slopes[:] = 0.0
    for degree in range(table.shape[1]):
        for j in range(taps.size):
            taps[j] += current * table[0, degree, j]
            slopes[j] += current * table[1, degree, j]
        previous, current = current, 2 * argument * current - previous


@compiled
def _interpolate(
    series: Floats, shift: Floats, gain: Floats, borders: Integers, centres: Floats, table: Floats
) -> Floats:
    count = table.shape[2]
    result = np.empty(shift.size)
    taps, slopes = np.empty(count), np.empty(count)
    window = np.empty(_LONGEST_BLOCK + count)
    value, slope = np.empty(_LONGEST_BLOCK), np.empty(_LONGEST_BLOCK)
    for block in range(centres.size):
        start, stop, centre = borders[block], borders[block + 1], centres[block]
        size = stop - start
        if not abs(centre) < 2 * (series.size + shift.size):
            result[start:stop] = np.nan
            continue
        whole = int(np.floor(centre))
        _evaluate_taps(table, centre - whole, taps, slopes)
        first = start + whole - (count // 2 - 1)
        middle = series[min(max(first + (size + count) // 2, 0), series.size - 1)]
        level = middle if np.isfinite(middle) else 0.0  # megahertz offsets stay out of the sums
        low, high = max(first, 0), min(first + size + count - 1, series.size)
        if high - low < size + count - 1:
            window[:] = np.nan
        if high > low:
            source, target = series[low:high], window[low - first :]
            for k in range(source.size):
                target[k] = source[k] - level
        for k in range(size):
            value[k] = 0.0
            slope[k] = 0.0
        for j in range(0, count, 4):
            x = window[j:]
            t0, t1, t2, t3 = taps[j], taps[j + 1], taps[j + 2], taps[j + 3]
            s0, s1, s2, s3 = slopes[j], slopes[j + 1], slopes[j + 2], slopes[j + 3]
            for k in range(size):
                x0, x1, x2, x3 = x[k], x[k + 1], x[k + 2], x[k + 3]
                value[k] = value[k] + t0 * x0 + t1 * x1 + t2 * x2 + t3 * x3
                slope[k] = slope[k] + s0 * x0 + s1 * x1 + s2 * x2 + s3 * x3
        out, wanted, excess = result[start:stop], shift[start:stop], gain[start:stop]
        for k in range(size):
            deviation = value[k] + (wanted[k] - centre) * slope[k]
            out[k] = level + (deviation + excess[k] * (level + deviation))
    return result


def take(series: Floats | Integers | Mask, index: Integers) -> Floats:
    """``series[index]``, with NaN where the index points outside."""
    inside = (index >= 0) & (index < series.size)
    return np.where(inside, series[np.where(inside, index, 0)], np.nan)


class Delay:
    """The operator ``x(t) -> (1 - rate(t)) x(t - delay(t))``, prepared once and then called on series.

    Parameters
    ----------
    delay
        One value per output sample [s]; negative to advance. NaN gives NaN.
    fs
        Sampling rate [Hz].
    rate
        Time derivative of the delay [s/s], for series that are frequencies. Leave it out for phases and ranges.
    interpolation
        ``kaiser-N`` or ``lagrange-N``. The default errs by less than 1e-8 up to 0.275 ``fs``.

    Output that would need a missing sample, or one beyond the ends, is NaN.
    """

    def __init__(
        self, delay: Seconds, fs: float, rate: Rates | None = None, interpolation: str = DEFAULT_INTERPOLATION
    ) -> None:
        self._table = tap_table(interpolation)
        self._shift = np.asarray(delay, dtype=float) * -fs
        if self._shift.ndim != 1 or (rate is not None and np.shape(rate) != self._shift.shape):
            raise InputError("A delay and its rate must be one-dimensional and of equal length.")
        self._gain = np.zeros(self._shift.size) if rate is None else -np.asarray(rate, dtype=float)
        self._borders, self._centres = _find_blocks(self._shift)
        lead = self._shift[0] if self._shift.size else np.nan
        self._is_whole = bool(lead.is_integer() and np.all(self._shift == lead) and not self._gain.any())

    def __call__(self, series: Floats) -> Floats:
        """Delay a series that starts at the same time as the delay; the result has the delay's length."""
        series = np.ascontiguousarray(series, dtype=float)
        if series.ndim != 1 or not series.size:
            raise InputError("A delay acts on a one-dimensional series that is not empty.")
        if self._is_whole:  # no interpolation, so gaps keep their width
            return take(series, np.arange(self._shift.size) + int(self._shift[0]))
        return _interpolate(series, self._shift, self._gain, self._borders, self._centres, self._table)
