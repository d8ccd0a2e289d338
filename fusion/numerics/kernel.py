"""Time-varying fractional delays.

LISA's delays change by about 3e-7 samples per sample. The taps are therefore evaluated once for a block of samples
and corrected to first order inside it. Blocks shrink as the delay varies faster, down to one sample.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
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
#: An unsigned index cannot count from the end, and only then are loops over it vectorised.
_at = np.uint64


def kaiser(size: int, shape: float) -> Floats:
    """Kaiser's symmetric window. scipy's would cost half a second of imports, and numpy's is slow."""
    return i0(shape * np.sqrt(1 - np.linspace(-1, 1, size) ** 2)) / i0(shape)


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
    table = np.zeros((2, _DEGREE + 1, -(-count // 4) * 4))  # zero taps fill it up to a multiple of four
    margin = (table.shape[2] - count) // 2
    table[0, :, margin : margin + count] = series
    table[1, :-1, margin : margin + count] = 2 * chebyshev.chebder(series)
    return table


@functools.cache
def _joined_table(interpolation: str) -> Floats:
    return np.concatenate(tap_table(interpolation), axis=1).ravel()


def interpolation_error(interpolation: str, frequency: Floats) -> Fourier:
    """The filter's relative error, by frequency in parts of the sampling rate and for 16 fractions of a sample."""
    fraction = (np.arange(16) + 0.5) / 16
    taps = chebyshev.chebval(2 * fraction - 1, tap_table(interpolation)[0])
    turns = -2j * np.pi * frequency[:, None]
    response = np.exp(-turns * (np.arange(len(taps)) - (len(taps) // 2 - 1))) @ taps * np.exp(turns * fraction)
    return response - 1


@compiled
def _find_blocks(shift: Floats) -> tuple[Integers, Floats, NDArray[np.float32]]:
    """Cut a series into blocks of nearly constant shift: their borders and central shifts, and each sample's rest."""
    borders, centres = np.empty(shift.size + 1, np.int64), np.empty(shift.size)
    rest = np.empty(shift.size, np.float32)
    count = start = 0
    while start < shift.size:
        low = high = shift[start]
        stop = start + 1
        limit = min(start + _LONGEST_BLOCK, shift.size)
        if np.isnan(low):
            while stop < limit and np.isnan(shift[stop]):
                stop += 1
        else:
            while stop < limit and high - _SPREAD <= shift[_at(stop)] <= low + _SPREAD:
                low, high = min(low, shift[_at(stop)]), max(high, shift[_at(stop)])
                stop += 1
        centre = (low + high) / 2
        for k in range(start, stop):
            rest[_at(k)] = shift[_at(k)] - centre
        borders[count], centres[count] = start, centre
        count, start = count + 1, stop
    borders[count] = shift.size
    return borders[: count + 1].copy(), centres[:count].copy(), rest


@compiled
def _evaluate_taps(table: Floats, fraction: float, taps: Floats) -> None:
    """Clenshaw's recurrence. Here and below, an inner loop of fixed length lets the compiler vectorise the outer."""
    twice, count = 4 * fraction - 2, taps.size
    for j in range(count):
        previous = current = 0.0
        for degree in range(_DEGREE):
            previous, current = current, twice * current + (table[_at((_DEGREE - degree) * count + j)] - previous)
        taps[j] = twice / 2 * current + (table[j] - previous)


@compiled
def _correlate(window: Floats, taps: Floats, size: int, value: Floats, slope: Floats) -> None:
    """Add the window's correlation with the first half of ``taps`` to ``value``, and with the second to ``slope``."""
    count = taps.size // 2
    for group in range(0, count - 7, 8):
        for k in range(size):
            first, second = value[k], slope[k]
            for j in range(8):
                first += taps[_at(group + j)] * window[_at(k + group + j)]
                second += taps[_at(count + group + j)] * window[_at(k + group + j)]
            value[k], slope[k] = first, second
    for j in range(count - count % 8, count):
        for k in range(size):
            value[k] += taps[_at(j)] * window[_at(k + j)]
            slope[k] += taps[_at(count + j)] * window[_at(k + j)]


@compiled
def _interpolate(
    series: Floats, rest: Floats, rate: Rates, borders: Integers, centres: Floats, table: Floats, result: Floats
) -> None:
    """``table`` holds, degree by degree, the taps and then their slopes. ``rate`` may be empty."""
    count, fraction = table.size // (_DEGREE + 1) // 2, np.nan
    taps, window = np.empty(2 * count), np.zeros(_LONGEST_BLOCK + count)
    value, slope = np.empty(_LONGEST_BLOCK), np.zeros(_LONGEST_BLOCK)
    for block in range(centres.size):
        start, size, centre = borders[block], borders[block + 1] - borders[block], centres[block]
        if not abs(centre) < 2 * (series.size + result.size):
            result[start : start + size] = np.nan
            continue
        whole = int(np.floor(centre))
        if centre - whole != fraction:
            fraction = centre - whole
            _evaluate_taps(table, fraction, taps)
        first = start + whole - (count // 2 - 1)
        middle = series[min(max(first + (size + count) // 2, 0), series.size - 1)]
        level = middle if np.isfinite(middle) else 0.0  # megahertz offsets stay out of the sums
        low, high = max(first, 0), min(first + size + count - 1, series.size)
        if high - low < size + count - 1:
            window[:] = np.nan
        for k in range(high - low):
            window[_at(k + low - first)] = series[_at(k + low)] - level
        rounded = -(-size // 8) * 8  # whole vectors are faster than a remainder
        for k in range(rounded):
            value[k] = slope[k] = 0.0
        _correlate(window, taps, rounded, value, slope)
        for k in range(size):
            value[k] += rest[_at(start + k)] * slope[k]
        for k in range(size if rate.size else 0):
            value[k] -= rate[_at(start + k)] * (level + value[k])
        for k in range(size):
            result[_at(start + k)] = level + value[k]


def shifted(series: Floats | Integers | Mask, samples: int, size: int, fill: float = np.nan) -> Floats:
    """``size`` values of a series from the index ``samples`` on, with ``fill`` for those outside it."""
    result = np.full(size, fill, np.result_type(series, fill))
    low, high = (min(max(edge - samples, 0), size) for edge in (0, series.size))
    result[low:high] = series[low + samples : high + samples]
    return result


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
        self._table, delay = _joined_table(interpolation), np.asarray(delay, dtype=float)
        if delay.ndim != 1 or (rate is not None and np.shape(rate) != delay.shape):
            raise InputError("A delay and its rate must be one-dimensional and of equal length.")
        self._rate = np.array(rate if rate is not None and np.any(rate) else (), dtype=float)
        lead = delay[0] * -fs if delay.size else np.nan
        constant = bool(delay.size and delay[-1] == delay[0] and (not delay.strides[0] or np.all(delay == delay[0])))
        self._is_whole = constant and lead.is_integer() and not self._rate.size
        if constant:
            self._borders = np.append(np.arange(0, delay.size, _LONGEST_BLOCK), delay.size)
            self._centres, self._rest = np.full(self._borders.size - 1, lead), np.zeros(delay.size, np.float32)
        else:
            self._borders, self._centres, self._rest = _find_blocks(delay * -fs)

    def __call__(self, series: Floats) -> Floats:
        """Delay a series that starts at the same time as the delay; the result has the delay's length."""
        series = np.ascontiguousarray(series, dtype=float)
        if series.ndim != 1 or not series.size:
            raise InputError("A delay acts on a one-dimensional series that is not empty.")
        if self._is_whole:  # no interpolation, so gaps keep their width
            return shifted(series, int(self._centres[0]), self._rest.size)
        result = np.empty(self._rest.size)
        _interpolate(series, self._rest, self._rate, self._borders, self._centres, self._table, result)
        return result
