"""How much a residual's mean differs before and after a place, and how much its own noise would make it differ.

Here a *window* is the length of such a mean. It is measured in weight, with 1 for a usual sample, so it reaches across
gaps. It ends early at a *cut*, which is a span that holds a known step.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri

from fusion.numerics import Span, median, merged, robust_sigma, running_sum
from fusion.support import Floats, Integers, Seconds, Variances, compiled, compiled_step

# The windows
#: The shortest window [samples]. Each further one is twice as long.
_SHORTEST = 16
#: The longest window fits into the record this many times, the least from which its noise can be measured.
_FEWEST_WINDOWS = 8
#: A mean over no more than this weight counts as empty.
_EMPTY_WEIGHT = 0.5

# The drift
#: The drift is the median slope between the means of this many spans of equal weight.
_DRIFT_SPANS = 32
#: The drift is removed if it exceeds this share of the scatter of those slopes.
_DRIFT_SHARE = 0.75

# The noise of a difference
#: At each window, the noise is measured at no more than this many places.
_MOST_PLACES = 2000
#: The degrees of freedom that each of the overlapping differences adds to their median size.
_FREEDOM_PER_DIFFERENCE = 0.3
#: The noise is coloured once a variance exceeds white noise's by more than this chance allows, and by this factor.
_FALSE_COLOUR = 0.01
_COLOURED = 1.2
#: Coloured noise is put at the upper limit of its measured variance, with this confidence.
_CONFIDENCE = 0.9
#: A longer window has slow noise as far as its variance exceeds white noise's by more than this factor.
_SLOW = 1.5

#: The rows of an array that describes both windows of each place.
_BEFORE = 0
_AFTER = 1
#: An unsigned index needs no test for counting from the end.
_unsigned = np.uint64


@dataclass(frozen=True)
class Difference:
    """The mean after each place less the mean before it [s], and its variance [s²]: infinite if a mean is empty."""

    value: Seconds
    variance: Variances


class BestDifference(NamedTuple):
    """The difference across one span [s] and its variance [s²], at the window that makes that variance least."""

    value: float
    variance: float
    window: float


class StepEvidence(NamedTuple):
    """For each sample from ``first`` on, the log-likelihood ratio of a step just before it against no step."""

    first: int
    log_likelihood: Floats


class _Means(NamedTuple):
    """The windows before and after some places. Each array has the rows ``_BEFORE`` and ``_AFTER``.

    Attributes
    ----------
    weight
        The weight that each window holds. It is less than was asked for where a cut or an end is near.
    residual, integration_error
        Their weighted means over each window [s].
    far_end
        The sample at which each window ends, away from its place.
    """

    weight: Floats
    residual: Seconds
    integration_error: Seconds
    far_end: Integers


@compiled
def _add_up(weight: Floats, series: Floats, slope: float, sums: Floats) -> None:
    """Fill ``sums`` with the running sum, from zero on, of ``weight * (series - slope * sample)``."""
    total = 0.0
    sums[0] = total
    for k in range(series.size):
        total += weight[k] * (series[k] - slope * k) if weight[k] > 0 else 0.0
        sums[k + 1] = total


@compiled_step
def _sample_at_weight(weight_sums: Floats, wanted: float, guess: int) -> tuple[int, float]:
    """The sample within which the weights add up to ``wanted``, and the share of that sample which is needed."""
    last = weight_sums.size - 2
    sample = guess
    while sample > 0 and weight_sums[_unsigned(sample)] > wanted:
        sample -= 1
    while sample < last and weight_sums[_unsigned(sample + 1)] < wanted:
        # No weight is above 1, so at least as many samples are missing as weight is.
        missing = int(wanted - weight_sums[_unsigned(sample + 1)])
        sample = min(sample + max(missing, 1), last)
    below = weight_sums[_unsigned(sample)]
    above = weight_sums[_unsigned(sample + 1)]
    return sample, (wanted - below) / max(above - below, 1e-300)


@compiled_step
def _sum_up_to(sums: Floats, sample: int, share: float) -> float:
    """A running sum, read at a share of the way through a sample."""
    below = sums[_unsigned(sample)]
    above = sums[_unsigned(sample + 1)]
    return below + share * (above - below)


@compiled
def _window_means(
    weight_sums: Floats,
    residual_sums: Floats,
    error_sums: Floats,
    cuts: Integers,
    start: Integers,
    stop: Integers,
    window: float,
) -> tuple[Floats, Seconds, Seconds, Integers]:
    """The fields of :class:`_Means` for the windows that end at ``start`` and those that begin at ``stop``.

    The places must rise. ``cuts`` has the start and stop of a cut on each row, with an empty cut at each end.
    """
    weight = np.empty((2, start.size))
    residual = np.empty((2, start.size))
    error = np.empty((2, start.size))
    far_end = np.empty((2, start.size), np.int64)

    next_cut = 1
    early = min(max(start[0], 0), weight_sums.size - 2) if start.size else 0
    late = early
    for k in range(start.size):
        middle = (start[k] + stop[k]) // 2
        while next_cut < len(cuts) - 1 and cuts[next_cut, 1] <= middle:
            next_cut += 1
        low = cuts[next_cut - 1, 1]
        high = cuts[next_cut, 0]

        end = min(max(start[k], low), high)
        before = min(weight_sums[end] - weight_sums[low], window)
        early, share = _sample_at_weight(weight_sums, weight_sums[end] - before, early)
        weight[_BEFORE, k] = before
        residual[_BEFORE, k] = (residual_sums[end] - _sum_up_to(residual_sums, early, share)) / max(before, 1e-3)
        error[_BEFORE, k] = (error_sums[end] - _sum_up_to(error_sums, early, share)) / max(before, 1e-3)
        far_end[_BEFORE, k] = early

        begin = min(max(stop[k], low), high)
        after = min(weight_sums[high] - weight_sums[begin], window)
        late, share = _sample_at_weight(weight_sums, weight_sums[begin] + after, late)
        weight[_AFTER, k] = after
        residual[_AFTER, k] = (_sum_up_to(residual_sums, late, share) - residual_sums[begin]) / max(after, 1e-3)
        error[_AFTER, k] = (_sum_up_to(error_sums, late, share) - error_sums[begin]) / max(after, 1e-3)
        far_end[_AFTER, k] = late + 1
    return weight, residual, error, far_end


@compiled_step
def _read_table(table: Variances, weight: float, white: float) -> float:
    """A table of variances by window, interpolated linearly in ``1 / weight``.

    Below the shortest window it rises as white noise does whose variance at that window is ``white`` [s²].
    """
    if weight <= _SHORTEST:
        return table[0] + white * (_SHORTEST / weight - 1)
    octave = min(int(np.log2(weight / _SHORTEST)), table.size - 1)
    next_octave = min(octave + 1, table.size - 1)
    share = 2 - 2 * _SHORTEST * 2**octave / weight
    return table[octave] + share * (table[next_octave] - table[octave])


@compiled
def _differences(
    weight: Floats,
    residual: Seconds,
    integration_error: Seconds,
    far_end: Integers,
    noise: Variances,
    window: float,
    common_step: float,
) -> tuple[Seconds, Variances]:
    """The fields of :class:`Difference`, from those of :class:`_Means`.

    ``noise`` is, by window, the variance of the difference of two full windows that touch [s²]. To it are added the
    excess of a window that is cut short, the slow noise between windows that lie apart, the square of the integration
    error between them, and the square of ``common_step`` [s].
    """
    usual = _read_table(noise, window, noise[0])
    # A short mean differs from a long one by a quarter of the variance of each octave between them.
    excess = np.cumsum(noise[::-1])[::-1].copy() / 4
    # Noise that is slower than the windows has had time to change, if they lie apart.
    relative_length = _SHORTEST * 2.0 ** np.arange(noise.size) / window
    above_white = np.maximum(noise - _SLOW * usual / relative_length, 0)
    slow = np.cumsum(np.where(relative_length > 1, above_white, 0.0)) / 2

    value = np.zeros(weight.shape[1])
    variance = np.full(weight.shape[1], np.inf)
    for k in range(value.size):
        short = min(weight[_BEFORE, k], weight[_AFTER, k])
        long = max(weight[_BEFORE, k], weight[_AFTER, k])
        if short > _EMPTY_WEIGHT:
            value[k] = residual[_AFTER, k] - residual[_BEFORE, k]
            variance[k] = usual
            if short < window:
                variance[k] = _read_table(noise, long, noise[0])
                variance[k] += _read_table(excess, short, noise[0] / 2) - _read_table(excess, long, noise[0] / 2)
            lapse = (far_end[_AFTER, k] - far_end[_BEFORE, k]) / 2
            if lapse > 2 * window:
                variance[k] += _read_table(slow, lapse, 0.0)
            error_between = integration_error[_AFTER, k] - integration_error[_BEFORE, k]
            variance[k] += error_between**2 + common_step**2
    return value, variance


def _drift(weight_sums: Floats, residual_sums: Floats) -> float:
    """A residual's steady slope [s/sample], from its running sums; zero unless the slope stands out."""
    total_weight = weight_sums[-1]
    if total_weight < _DRIFT_SPANS * _SHORTEST:
        return 0.0
    edges = np.searchsorted(weight_sums, np.linspace(0, total_weight, _DRIFT_SPANS + 1))
    means = np.diff(residual_sums[edges]) / np.diff(weight_sums[edges])
    centres_apart = (edges[2:] - edges[:-2]) / 2
    slopes = np.diff(means) / centres_apart
    slope = median(slopes)
    return slope if abs(slope) > _DRIFT_SHARE * robust_sigma(slopes - slope) else 0.0


class Contrast:
    """One link's residual, ready to be compared before and after any place.

    Parameters
    ----------
    value, weight
        The residual [s], and each sample's weight, which is at most 1.
    integration_error
        The integration error: what gaps in the rates may have left in the residual, added up to each sample [s].
    usual
        The variance of a sample of weight 1 [s²].

    Attributes
    ----------
    size, windows
        The number of samples, and the windows at which the noise is known, from short to long.
    common_step
        Steps below about this size are too common on this link to be told from noise [s].
    """

    def __init__(self, value: Seconds, weight: Floats, integration_error: Seconds, usual: float) -> None:
        self.size = weight.size
        doublings = max(int(np.log2(self.size / _FEWEST_WINDOWS / _SHORTEST)), 0)
        self.windows = _SHORTEST * 2.0 ** np.arange(doublings + 1)
        self.common_step = 0.0
        self._sample_variance = usual

        self._weight_sums = running_sum(weight)
        self._error_sums = np.empty(self.size + 1)
        _add_up(weight, integration_error, 0.0, self._error_sums)
        self._residual_sums = np.empty(self.size + 1)
        _add_up(weight, value, 0.0, self._residual_sums)
        drift = _drift(self._weight_sums, self._residual_sums)
        if drift:  # an offset that drifts is no step
            _add_up(weight, value, drift, self._residual_sums)

        self._cuts = self._cut_table([])
        self._noise = self._measure_noise()

    def with_cuts(self, cuts: Iterable[Span], common_step: float) -> Self:
        """A copy that is cut at these spans alone, with its noise measured again without the steps that they hold."""
        result = copy.copy(self)
        result.common_step = common_step
        result._cuts = self._cut_table(cuts)
        result._noise = result._measure_noise()
        return result

    def across(self, start: Integers | int, stop: Integers | int, window: float) -> Difference:
        """Compare the windows that begin at the samples ``stop`` with those that end at ``start``. Both must rise."""
        means = self._means(start, stop, window)
        return Difference(*_differences(*means, self._noise, window, self.common_step))

    def best_across(self, start: int, stop: int, longest: float = np.inf) -> BestDifference:
        """The difference across one span, at the window up to ``longest`` that gives it the least variance."""
        candidates = []
        for window in self.windows[self.windows <= longest]:
            difference = self.across(start, stop, window)
            candidates.append(BestDifference(float(difference.value[0]), float(difference.variance[0]), float(window)))
        return min(candidates, key=lambda candidate: candidate.variance)

    def evidence(self, place: int, longest: float) -> StepEvidence:
        """How likely a step is at each sample of the two best windows, up to ``longest``, around a place.

        With ``w`` and ``S`` the sums of the weights and of the weighted residual up to a sample, and ``W`` and ``T``
        their totals, the log-likelihood ratio is ``(S - T w/W)² / (2 σ² w (1 - w/W))``. ``σ²`` is the variance of the
        white noise that would make the two windows differ as much as the real noise does.
        """
        best = self.best_across(place, place, longest)
        if np.isinf(best.variance):
            return StepEvidence(place, np.zeros(1))
        means = self._means(place, place, best.window)
        white = best.variance / np.sum(1 / means.weight[:, 0])

        first, last = means.far_end[:, 0].tolist()
        weight = self._weight_sums[first : last + 1] - self._weight_sums[first]
        total = self._residual_sums[first : last + 1] - self._residual_sums[first]
        share = weight / weight[-1]
        reduced_weight = np.maximum(weight * (1 - share), _EMPTY_WEIGHT)
        return StepEvidence(first, (total - share * total[-1]) ** 2 / (2 * white * reduced_weight))

    def _cut_table(self, cuts: Iterable[Span]) -> Integers:
        """The start and stop of each cut in order, between two empty cuts that mark the ends of the data."""
        return np.array([(0, 0), *merged(cuts), (self.size, self.size)])

    def _means(self, start: Integers | int, stop: Integers | int, window: float) -> _Means:
        """The means over the windows that end at ``start``, and over those that begin at ``stop``."""
        sums = (self._weight_sums, self._residual_sums, self._error_sums)
        return _Means(*_window_means(*sums, self._cuts, np.atleast_1d(start), np.atleast_1d(stop), window))

    def _sampled_differences(self, window: float) -> Seconds:
        """The differences of full windows that touch, at places half a window or more apart all along the data."""
        total_weight = self._weight_sums[-1]
        spacing = max(window / 2, total_weight / _MOST_PLACES)
        places = np.searchsorted(self._weight_sums, np.arange(window, total_weight, spacing))
        means = self._means(places, places, window)
        both_full = np.minimum(means.weight[_BEFORE], means.weight[_AFTER]) == window
        return (means.residual[_AFTER] - means.residual[_BEFORE])[both_full]

    def _measure_noise(self) -> Variances:
        """By window, the variance of a difference [s²].

        It follows from the median size of the differences. It is never less than white noise gives, which is half the
        variance at the window before.
        """
        variances: list[float] = []
        coloured = False
        for window in self.windows:
            if_white = variances[-1] / 2 if variances else 2 * self._sample_variance / window
            differences = self._sampled_differences(window)
            freedom = _FREEDOM_PER_DIFFERENCE * differences.size
            if freedom < 1:
                variances.append(4 * if_white if coloured else if_white)  # as a random walk would go on
                continue
            measured = robust_sigma(differences) ** 2
            if measured > if_white * max(chdtri(freedom, _FALSE_COLOUR) / freedom, _COLOURED):
                coloured = True
            if coloured:
                measured *= freedom / chdtri(freedom, _CONFIDENCE)
            variances.append(max(if_white, measured))
        return np.array(variances)
