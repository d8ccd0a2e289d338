"""Time-varying fractional delays.

LISA's delays change by about 3e-7 samples per sample. The filter's taps are therefore evaluated once for a span of
samples over which the delay is nearly constant, and corrected to first order inside it. Spans shrink as the delay
varies faster, down to one sample.

The compiled loops work with the *shift*, ``-delay × fs`` [samples]: output sample ``k`` is the series at ``k + shift``.
The *fraction* is the part of a shift beyond its whole samples, from 0 to 1.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.special import i0

from fusion.numerics.interpolations import DEFAULT_INTERPOLATION, read_interpolation
from fusion.support import Floats, Fourier, InputError, Integers, Rates, Seconds, compiled

#: A Kaiser design is accurate up to this part of the sampling rate: 1.1 Hz at 4 Hz.
PASS_BAND = 0.275
#: Degree of the Chebyshev series of each tap in the fraction; it converges to rounding.
_DEGREE = 17

#: Largest spread of the shift within a span [samples]. The term left out is below 5e-10 at a quarter of ``fs``.
_LARGEST_SPREAD = 4e-5
#: The most samples in a span, which sets the size of the loop's work arrays.
_LONGEST_SPAN = 512

#: An unsigned index cannot count from the end, and only then are loops over it vectorised.
_unsigned = np.uint64


def kaiser(size: int, shape: float) -> Floats:
    """Kaiser's symmetric window. scipy's would cost half a second of imports, and numpy's is slow."""
    return i0(shape * np.sqrt(1 - np.linspace(-1, 1, size) ** 2)) / i0(shape)


def _tap_places(count: int) -> Integers:
    """The samples that ``count`` taps weigh, counted from the last sample before the point that is interpolated."""
    return np.arange(count) - (count // 2 - 1)


def _kaiser_taps(fraction: Floats, count: int) -> Floats:
    """A sinc under Kaiser's window, not yet normalised: shape (fraction, tap)."""
    distance = fraction[:, None] - _tap_places(count)
    shape = np.pi * count * (0.5 - PASS_BAND)
    return np.sinc(distance) * i0(shape * np.sqrt(1 - (2 * distance / count) ** 2))


def _lagrange_taps(fraction: Floats, count: int) -> Floats:
    """Lagrange's basis polynomials, ``Π (fraction - other) / (place - other)``: shape (fraction, tap)."""
    places = _tap_places(count)
    distance = fraction[:, None] - places
    columns = []
    for place in places:
        others = places != place
        columns.append(np.prod(distance[:, others] / (place - places[others]), axis=1))
    return np.stack(columns, axis=1)


@functools.cache
def tap_table(interpolation: str) -> Floats:
    """Chebyshev coefficients of the taps, and of their derivatives, in the fraction: shape (2, degree + 1, taps).

    The argument of the series is ``2 × fraction - 1``. Zero taps at both ends fill the filter up to a multiple of four.
    """
    kind, count = read_interpolation(interpolation)
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    design = _kaiser_taps if kind == "kaiser" else _lagrange_taps
    taps = design((nodes + 1) / 2, count)
    series = chebyshev.chebfit(nodes, taps / taps.sum(axis=1, keepdims=True), _DEGREE)

    padded_count = 4 * math.ceil(count / 4)
    margin = (padded_count - count) // 2
    table = np.zeros((2, _DEGREE + 1, padded_count))
    table[0, :, margin : margin + count] = series
    table[1, :-1, margin : margin + count] = 2 * chebyshev.chebder(series)
    return table


@functools.cache
def _joined_table(interpolation: str) -> Floats:
    """The :func:`tap_table` with one row for each degree, which holds the taps and then their derivatives."""
    return np.concatenate(tap_table(interpolation), axis=1)


def interpolation_error(interpolation: str, frequency: Floats) -> Fourier:
    """The filter's relative error, by frequency in parts of the sampling rate and for 16 fractions of a sample."""
    fraction = (np.arange(16) + 0.5) / 16
    taps = chebyshev.chebval(2 * fraction - 1, tap_table(interpolation)[0])
    phase_per_sample = 2j * np.pi * frequency[:, None]
    response = np.exp(phase_per_sample * _tap_places(len(taps))) @ taps
    return response * np.exp(-phase_per_sample * fraction) - 1


@compiled
def _find_spans(delay: Seconds, scale: float) -> tuple[Integers, Floats, NDArray[np.float32]]:
    """Cut the shift, ``delay × scale``, into spans over which it is nearly constant, or NaN throughout.

    Returns the borders of the spans, the central shift of each span, and each sample's deviation from that [samples].
    """
    borders = np.empty(delay.size + 1, np.int64)
    centres = np.empty(delay.size)
    deviation = np.empty(delay.size, np.float32)
    spread = _LARGEST_SPREAD / abs(scale)
    count = 0
    start = 0
    while start < delay.size:
        low = high = delay[start]
        stop = start + 1
        limit = min(start + _LONGEST_SPAN, delay.size)
        if np.isnan(low):
            while stop < limit and np.isnan(delay[stop]):
                stop += 1
        else:
            while stop < limit and high - spread <= delay[_unsigned(stop)] <= low + spread:
                low = min(low, delay[_unsigned(stop)])
                high = max(high, delay[_unsigned(stop)])
                stop += 1
        centre = (low + high) / 2 * scale
        for k in range(start, stop):
            deviation[_unsigned(k)] = delay[_unsigned(k)] * scale - centre
        borders[count] = start
        centres[count] = centre
        count += 1
        start = stop
    borders[count] = delay.size
    return borders[: count + 1].copy(), centres[:count].copy(), deviation


@compiled
def _evaluate_taps(table: Floats, fraction: float, taps: Floats) -> None:
    """Sum each tap's Chebyshev series at a fraction of a sample, into ``taps``.

    The polynomials obey ``T(n+1) = 2x T(n) - T(n-1)`` with ``x = 2 × fraction - 1``, ``T(0) = 1``, ``T(-1) = x``.
    """
    previous = 2 * fraction - 1
    current = 1.0
    for tap in range(taps.size):
        taps[tap] = 0.0
    for degree in range(_DEGREE + 1):
        for tap in range(taps.size):
            taps[tap] += current * table[degree, tap]
        following = (4 * fraction - 2) * current - previous
        previous = current
        current = following


@compiled
def _correlate(series: Floats, taps: Floats, size: int, result: Floats) -> None:
    """``result[k] = Σ taps[j] series[k + j]`` for ``size`` values of ``k``, four taps at a time."""
    for k in range(size):
        result[k] = 0.0
    for j in range(0, taps.size, 4):
        tap0 = taps[j]
        tap1 = taps[j + 1]
        tap2 = taps[j + 2]
        tap3 = taps[j + 3]
        x = series[j:]
        for k in range(size):
            result[k] = result[k] + tap0 * x[k] + tap1 * x[k + 1] + tap2 * x[k + 2] + tap3 * x[k + 3]


@compiled
def _interpolate(
    series: Floats, deviation: Floats, rate: Rates, borders: Integers, centres: Floats, table: Floats, result: Floats
) -> None:
    """Put ``(1 - rate[k]) × series(k + shift[k])`` into ``result[k]``.

    ``borders``, ``centres`` and ``deviation`` describe the shift as :func:`_find_spans` does, and ``table`` is a
    :func:`_joined_table`. An empty ``deviation`` or ``rate`` stands for one that is zero throughout.
    """
    has_deviation = deviation.size > 0
    has_rate = rate.size > 0
    count = table.shape[1] // 2
    all_taps = np.empty(2 * count)
    value_taps = all_taps[:count]
    slope_taps = all_taps[count:]
    fraction = np.nan  # that at which the taps were last evaluated
    inputs = np.zeros(_LONGEST_SPAN + count)
    value = np.empty(_LONGEST_SPAN)
    slope = np.empty(_LONGEST_SPAN)

    for span in range(centres.size):
        start = borders[span]
        size = borders[span + 1] - start
        shift = centres[span]
        if not abs(shift) < 2 * (series.size + result.size):  # NaN, or so far outside that it may fit no integer
            result[start : start + size] = np.nan
            continue
        whole = int(np.floor(shift))
        if shift - whole != fraction:
            fraction = shift - whole
            _evaluate_taps(table, fraction, all_taps)

        # The samples that the span needs are taken relative to their middle one, to keep megahertz out of the sums.
        first = start + whole - (count // 2 - 1)
        needed = size + count - 1
        middle = series[min(max(first + (size + count) // 2, 0), series.size - 1)]
        reference = middle if np.isfinite(middle) else 0.0
        low = max(first, 0)
        high = min(first + needed, series.size)
        if high - low < needed:
            inputs[:] = np.nan
        for k in range(high - low):
            inputs[_unsigned(k + low - first)] = series[_unsigned(k + low)] - reference

        _correlate(inputs, value_taps, size, value)
        if has_deviation:
            _correlate(inputs, slope_taps, size, slope)
        for k in range(size):
            sample = _unsigned(start + k)
            shifted = value[k]
            if has_deviation:
                shifted += deviation[sample] * slope[k]
            if has_rate:
                shifted -= rate[sample] * (reference + shifted)
            result[sample] = reference + shifted


def shift_into(result: NDArray[Any], series: NDArray[Any], samples: int, fill: float = np.nan) -> None:
    """Put the values of a series from the index ``samples`` on into ``result``, with ``fill`` for those outside it."""
    low = min(max(-samples, 0), result.size)
    high = min(max(series.size - samples, 0), result.size)
    result[:low] = fill
    result[low:high] = series[low + samples : high + samples]
    result[high:] = fill


def _is_constant(delay: Seconds) -> bool:
    """Whether a delay has samples, and all of them are equal. The common cases are told without reading them all."""
    if not delay.size or delay[-1] != delay[0]:
        return False
    is_broadcast = delay.strides[0] == 0
    return is_broadcast or bool(np.all(delay == delay[0]))


def _rate_unless_zero(rate: Rates | None) -> Rates:
    """A copy of a delay's rate; empty if there is none, or if it is zero throughout."""
    if rate is None or not len(rate):
        return np.empty(0)
    if rate[0] or np.any(rate):  # the first sample usually settles it
        return np.array(rate, dtype=float)
    return np.empty(0)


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
        self._table = _joined_table(interpolation)
        delay = np.asarray(delay, dtype=float)
        if delay.ndim != 1 or (rate is not None and np.shape(rate) != delay.shape):
            raise InputError("A delay and its rate must be one-dimensional and of equal length.")
        self._size = delay.size
        self._rate = _rate_unless_zero(rate)
        if _is_constant(delay):
            shift = delay[0] * -fs
            self._is_whole = shift.is_integer() and not self._rate.size
            self._borders = np.append(np.arange(0, delay.size, _LONGEST_SPAN), delay.size)
            self._centres = np.full(self._borders.size - 1, shift)
            self._deviation = np.empty(0, np.float32)
        else:
            self._is_whole = False
            delay = np.require(delay, requirements=("C", "W"))  # numba compiles anew for any other kind of array
            self._borders, self._centres, self._deviation = _find_spans(delay, -float(fs))

    def __call__(self, series: Floats) -> Floats:
        """Delay a series that starts at the same time as the delay; the result has the delay's length."""
        series = np.ascontiguousarray(series, dtype=float)
        if series.ndim != 1 or not series.size:
            raise InputError("A delay acts on a one-dimensional series that is not empty.")
        return self._into(np.empty(self._size), series)

    def _into(self, result: Floats, series: Floats) -> Floats:
        """Write the delayed series into ``result``, and return that."""
        if self._is_whole:  # no interpolation, so gaps keep their width
            shift_into(result, series, int(self._centres[0]))
        else:
            _interpolate(series, self._deviation, self._rate, self._borders, self._centres, self._table, result)
        return result


def delay_rows(delays: Iterable[Delay], rows: Sequence[Floats] | Floats, size: int) -> Floats:
    """Delay each row with its own operator. Every operator must give ``size`` samples."""
    result = np.empty((len(rows), size))
    for delay, row, out in zip(delays, rows, result, strict=True):
        assert delay._size == size
        delay._into(out, np.ascontiguousarray(row, dtype=float))
    return result
