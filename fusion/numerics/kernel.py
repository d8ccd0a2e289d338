"""Time-varying fractional delays.

LISA's delays change by about 3e-7 samples per sample. The taps are therefore evaluated once for a block of samples
and corrected to first order inside it. Blocks shrink as the delay varies faster, down to one sample.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.special import i0

from fusion.numerics.interpolations import DEFAULT_INTERPOLATION, read_interpolation
from fusion.support import Floats, Fourier, InputError, Integers, Rates, Seconds, compiled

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
    return np.concatenate(tap_table(interpolation), axis=1)


def interpolation_error(interpolation: str, frequency: Floats) -> Fourier:
    """The filter's relative error, by frequency in parts of the sampling rate and for 16 fractions of a sample."""
    fraction = (np.arange(16) + 0.5) / 16
    taps = chebyshev.chebval(2 * fraction - 1, tap_table(interpolation)[0])
    turns = -2j * np.pi * frequency[:, None]
    response = np.exp(-turns * (np.arange(len(taps)) - (len(taps) // 2 - 1))) @ taps * np.exp(turns * fraction)
    return response - 1


@compiled
def _find_blocks(delay: Seconds, scale: float) -> tuple[Integers, Floats, NDArray[np.float32]]:
    """Cut ``delay × scale`` into blocks of nearly constant shift: their borders and centres, and each sample's rest."""
    borders, centres = np.empty(delay.size + 1, np.int64), np.empty(delay.size)
    rest, spread = np.empty(delay.size, np.float32), _SPREAD / abs(scale)
    count = start = 0
    while start < delay.size:
        low = high = delay[start]
        stop = start + 1
        limit = min(start + _LONGEST_BLOCK, delay.size)
        if np.isnan(low):
            while stop < limit and np.isnan(delay[stop]):
                stop += 1
        else:
            while stop < limit and high - spread <= delay[_at(stop)] <= low + spread:
                low, high = min(low, delay[_at(stop)]), max(high, delay[_at(stop)])
                stop += 1
        centre = (low + high) / 2 * scale
        for k in range(start, stop):
            rest[_at(k)] = delay[_at(k)] * scale - centre
        borders[count], centres[count] = start, centre
        count, start = count + 1, stop
    borders[count] = delay.size
    return borders[: count + 1].copy(), centres[:count].copy(), rest


@compiled
def _evaluate_taps(table: Floats, fraction: float, taps: Floats) -> None:
    """Sum each tap's Chebyshev series at a fraction of a sample."""
    previous, current = 2 * fraction - 1, 1.0
    for tap in range(taps.size):
        taps[tap] = 0.0
    for degree in range(_DEGREE + 1):
        for tap in range(taps.size):
            taps[tap] += current * table[degree, tap]
        previous, current = current, (4 * fraction - 2) * current - previous


@compiled
def _correlate(series: Floats, taps: Floats, size: int, result: Floats) -> None:
    """``result[k] = Σ taps[j] series[k + j]`` for ``size`` values of ``k``, four taps at a time."""
    for k in range(size):
        result[k] = 0.0
    for j in range(0, taps.size, 4):
        a, b, c, d = taps[j], taps[j + 1], taps[j + 2], taps[j + 3]
        x = series[j:]
        for k in range(size):
            result[k] = result[k] + a * x[k] + b * x[k + 1] + c * x[k + 2] + d * x[k + 3]


@compiled
def _interpolate(
    series: Floats, rest: Floats, rate: Rates, borders: Integers, centres: Floats, table: Floats, result: Floats
) -> None:
    """``table`` holds, degree by degree, the taps and then their slopes. ``rest`` and ``rate`` may be empty."""
    count, fraction, sloping, moving = table.shape[1] // 2, np.nan, rest.size > 0, rate.size > 0
    taps, window = np.empty(2 * count), np.zeros(_LONGEST_BLOCK + count)
    value, slope, plain, sloped = np.empty(_LONGEST_BLOCK), np.empty(_LONGEST_BLOCK), taps[:count], taps[count:]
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
        _correlate(window, plain, size, value)
        if sloping:
            _correlate(window, sloped, size, slope)
        for k in range(size):
            found = value[k] + rest[_at(start + k)] * slope[k] if sloping else value[k]
            result[_at(start + k)] = level + (found - rate[_at(start + k)] * (level + found) if moving else found)


def shift_into(result: NDArray[Any], series: NDArray[Any], samples: int, fill: float = np.nan) -> None:
    """Put the values of a series from the index ``samples`` on into ``result``, with ``fill`` for those outside it."""
    low, high = (min(max(edge - samples, 0), result.size) for edge in (0, series.size))
    result[:low], result[low:high], result[high:] = fill, series[low + samples : high + samples], fill


class Delay:
    """The operator ``x(t) -> (1 - rate(t)) x(t - delay(t))``, prepared once and then called on series.

    That is the delay operator of Eq. 3, with the Doppler factor of Eq. 33. Output that would need a missing sample, or
    one beyond the ends, is NaN.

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

    Examples
    --------
    >>> import fusion, numpy as np
    >>> time = np.arange(400) / 4
    >>> delayed = fusion.Delay(np.full(400, 8.3), fs=4)(np.sin(time))
    >>> bool(abs(delayed[200] - np.sin(time[200] - 8.3)) < 1e-8)
    True
    """

    def __init__(
        self, delay: Seconds, fs: float, rate: Rates | None = None, interpolation: str = DEFAULT_INTERPOLATION
    ) -> None:
        self._table, delay = _joined_table(interpolation), np.asarray(delay, dtype=float)
        if delay.ndim != 1 or (rate is not None and np.shape(rate) != delay.shape):
            raise InputError("A delay and its rate must be one-dimensional and of equal length.")
        moving = rate is not None and delay.size and (rate[0] or np.any(rate))
        self._size, self._rate = delay.size, np.array(rate if moving else (), dtype=float)
        lead = delay[0] * -fs if delay.size else np.nan
        constant = bool(delay.size and delay[-1] == delay[0] and (not delay.strides[0] or np.all(delay == delay[0])))
        self._is_whole = constant and lead.is_integer() and not self._rate.size
        if constant:
            self._borders = np.append(np.arange(0, delay.size, _LONGEST_BLOCK), delay.size)
            self._centres, self._rest = np.full(self._borders.size - 1, lead), np.empty(0, np.float32)
        else:
            self._borders, self._centres, self._rest = _find_blocks(
                np.require(delay, requirements=("C", "W")), -float(fs)
            )

    def __call__(self, series: Floats) -> Floats:
        """Delay a series that starts at the same time as the delay; the result has the delay's length."""
        series = np.ascontiguousarray(series, dtype=float)
        if series.ndim != 1 or not series.size:
            raise InputError("A delay acts on a one-dimensional series that is not empty.")
        return self._into(np.empty(self._size), series)

    def _into(self, result: Floats, series: Floats) -> Floats:
        if self._is_whole:  # no interpolation, so gaps keep their width
            shift_into(result, series, int(self._centres[0]))
        else:
            _interpolate(series, self._rest, self._rate, self._borders, self._centres, self._table, result)
        return result


def delay_rows(delays: Iterable[Delay], rows: Sequence[Floats] | Floats, size: int) -> Floats:
    """Each row through its own operator, of which all give ``size`` samples."""
    result = np.empty((len(rows), size))
    for delay, row, out in zip(delays, rows, result, strict=True):
        assert delay._size == size
        delay._into(out, np.ascontiguousarray(row, dtype=float))
    return result
