"""How much a residual differs between the two sides of a place, and how much its own noise would make it differ.

Windows are measured in weight, so they reach across gaps. They end at the cuts that have been made.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fusion.numerics import Span, median, merged, robust_sigma, running_sum
from fusion.support import Floats, Integers, Seconds, Variances, compiled, compiled_step

#: The shortest window, in samples. The longest is an eighth of the record, the least from which noise can be measured.
SHORTEST = 16
#: An unsigned index needs no test for counting from the end.
_at = np.uint64


@dataclass(frozen=True)
class Difference:
    """The mean after each place less the mean before it [s], and its variance [s²]: infinite if a side is empty."""

    value: Seconds
    variance: Variances


@compiled
def _add_up(weight: Floats, series: Floats, slope: float, sums: Floats) -> None:
    """The running sum, from zero on, of a weighted series less a slope."""
    sums[0] = total = 0.0
    for k in range(series.size):
        total += weight[k] * (series[k] - slope * k) if weight[k] > 0 else 0.0
        sums[k + 1] = total


@compiled_step
def _reach(total: Floats, wanted: float, near: int) -> tuple[int, float]:
    """The sample at which the weights add up to ``wanted``, and the share of it; the search starts ``near`` it."""
    while near > 0 and total[_at(near)] > wanted:
        near -= 1
    while near < total.size - 2 and total[_at(near + 1)] < wanted:
        near = min(near + max(int(wanted - total[_at(near + 1)]), 1), total.size - 2)  # no weight is above 1
    return near, (wanted - total[_at(near)]) / max(total[_at(near + 1)] - total[_at(near)], 1e-300)


@compiled_step
def _sum_to(sums: Floats, row: int, sample: int, share: float) -> float:
    return sums[row, _at(sample)] + share * (sums[row, _at(sample + 1)] - sums[row, _at(sample)])


@compiled
def _windows(total: Floats, sums: Floats, cuts: Integers, start: Integers, stop: Integers, window: float) -> Floats:
    """For the windows before ``start`` and after ``stop``, each on a row of its own: their weights, their means of both
    rows of ``sums``, and their far ends."""
    result, piece, size = np.empty((4, 2, start.size)), 1, total.size - 1
    early = late = min(max(start[0], 0), size - 1) if start.size else 0
    for k in range(start.size):
        while piece < len(cuts) - 1 and cuts[piece, 1] <= (start[k] + stop[k]) // 2:
            piece += 1
        low, high = cuts[piece - 1, 1], cuts[piece, 0]
        a, b = min(max(start[k], low), high), min(max(stop[k], low), high)
        before, after = min(total[a] - total[low], window), min(total[high] - total[b], window)
        early, early_share = _reach(total, total[a] - before, early)
        late, late_share = _reach(total, total[b] + after, late)
        result[0, 0, k], result[0, 1, k], result[3, 0, k], result[3, 1, k] = before, after, early, late + 1
        for row in range(2):
            result[1 + row, 0, k] = (sums[row, a] - _sum_to(sums, row, early, early_share)) / max(before, 1e-3)
            result[1 + row, 1, k] = (_sum_to(sums, row, late, late_share) - sums[row, b]) / max(after, 1e-3)
    return result


@compiled_step
def _between(table: Variances, weight: float, beyond: float) -> float:
    """A table by window, read at any weight. Below the shortest window it rises by ``beyond`` × white noise's share."""
    if weight <= SHORTEST:
        return table[0] + beyond * (SHORTEST / weight - 1)
    octave = min(int(np.log2(weight / SHORTEST)), table.size - 1)
    share = 2 - 2 * SHORTEST * 2**octave / weight
    return table[octave] + share * (table[min(octave + 1, table.size - 1)] - table[octave])


@compiled
def _differences(found: Floats, noise: Variances, window: float, common: float) -> tuple[Seconds, Variances]:
    """From what :func:`_windows` found, and the variance of a difference at each window."""
    # A short mean differs from a long one by a quarter of the variance of each octave between them.
    excess = np.cumsum(noise[::-1])[::-1].copy() / 4
    usual, longer = _between(noise, window, noise[0]), SHORTEST * 2.0 ** np.arange(noise.size) / window
    # Noise that is slower than the windows has had time to change, if they lie apart.
    slow = np.cumsum(np.maximum(noise - 1.5 * usual / longer, 0) * (longer > 1)) / 2
    value, variance = np.zeros(found.shape[2]), np.full(found.shape[2], np.inf)
    for k in range(value.size):
        short, long = min(found[0, 0, k], found[0, 1, k]), max(found[0, 0, k], found[0, 1, k])
        if short > 0.5:
            value[k], variance[k] = found[1, 1, k] - found[1, 0, k], usual
            if short < window:
                variance[k] = _between(noise, long, noise[0])
                variance[k] += _between(excess, short, noise[0] / 2) - _between(excess, long, noise[0] / 2)
            lapse = (found[3, 1, k] - found[3, 0, k]) / 2
            if lapse > 2 * window:
                variance[k] += _between(slow, lapse, 0.0)
            variance[k] += (found[2, 1, k] - found[2, 0, k]) ** 2 + common**2
    return value, variance


class Contrast:
    """One link's residual, in the pieces that the cuts leave. The arguments are those of :class:`Residual`."""

    def __init__(self, value: Seconds, weight: Floats, slack: Seconds, usual: float) -> None:
        #: Steps below about this size are too common to be told from noise [s].
        self.common = 0.0
        self.weight, self._white = weight, usual
        self.windows = SHORTEST * 2.0 ** np.arange(max(int(np.log2(self.weight.size / 8 / SHORTEST)), 0) + 1)
        self._total, self._sums = running_sum(self.weight), np.empty((2, self.weight.size + 1))
        _add_up(self.weight, value, 0.0, self._sums[0])
        _add_up(self.weight, slack, 0.0, self._sums[1])
        self._remove_drift(value)
        self.cut([])

    def _remove_drift(self, value: Seconds) -> None:
        """An offset that drifts is no step."""
        if self._total[-1] >= 32 * SHORTEST:
            edges = np.searchsorted(self._total, np.linspace(0, self._total[-1], 33))
            means = np.diff(self._sums[0, edges]) / np.diff(self._total[edges])
            slopes = np.diff(means) / (edges[2:] - edges[:-2]) * 2
            if abs(slope := median(slopes)) > 0.75 * robust_sigma(slopes - slope):
                _add_up(self.weight, value, slope, self._sums[0])

    def part(self, cuts: Iterable[Span]) -> None:
        """Part the residual at these stretches alone."""
        self._cuts = np.array([(0, 0), *merged(cuts), (self.weight.size,) * 2])

    def cut(self, cuts: Iterable[Span]) -> None:
        """The same, and measure the noise again without what they hide.

        At each window it follows from the median size of the differences, but is never less than white noise gives.
        """
        self.part(cuts)
        variances: list[float] = []
        coloured = False
        for window in self.windows:
            steps = np.arange(window, self._total[-1], max(window / 2, self._total[-1] / 2000))
            places = np.searchsorted(self._total, steps)
            weights, means = _windows(self._total, self._sums, self._cuts, places, places, window)[:2]
            differences = (means[1] - means[0])[np.minimum(*weights) == window]
            expected, freedom = variances[-1] / 2 if variances else 2 * self._white / window, 0.3 * differences.size
            if freedom < 1:
                variances.append(expected * (4 if coloured else 1))  # as a random walk would go on
                continue
            measured = robust_sigma(differences) ** 2
            coloured |= measured > expected * max(chdtri(freedom, 0.01) / freedom, 1.2)
            variances.append(max(expected, measured * (freedom / chdtri(freedom, 0.9) if coloured else 1)))
        self._noise = np.array(variances)

    def _around(self, start: Integers | int, stop: Integers | int, window: float) -> Floats:
        return _windows(self._total, self._sums, self._cuts, np.atleast_1d(start), np.atleast_1d(stop), window)

    def across(self, start: Integers | int, stop: Integers | int, window: float) -> Difference:
        """Between the windows that end at the samples ``start`` and those that begin at ``stop``, in rising order."""
        return Difference(*_differences(self._around(start, stop, window), self._noise, window, self.common))

    def best_across(self, start: int, stop: int, longest: float = np.inf) -> tuple[float, float, float]:
        """The difference across one stretch, its variance, and the window up to ``longest`` that makes it least."""
        found = {window: self.across(start, stop, window) for window in self.windows[self.windows <= longest]}
        best = min(found, key=lambda window: found[window].variance[0])
        return float(found[best].value[0]), float(found[best].variance[0]), float(best)

    def evidence(self, place: int, longest: float) -> tuple[int, Floats]:
        """Near a place: a first sample, and from there on the log-likelihood ratio of a step just before each."""
        _, variance, window = self.best_across(place, place, longest)
        if np.isinf(variance):
            return place, np.zeros(1)
        weights, _, _, ends = self._around(place, place, window)[..., 0]
        span, white = slice(int(ends[0]), int(ends[1]) + 1), variance / np.sum(1 / weights)
        weight, total = self._total[span] - self._total[span.start], self._sums[0, span] - self._sums[0, span.start]
        share = weight / weight[-1]
        return span.start, (total - share * total[-1]) ** 2 / (2 * white * np.maximum(weight * (1 - share), 0.5))
