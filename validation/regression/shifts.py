"""How far a metric has moved between two samples, with a standard error for Student's t.

The first of these that the data allow is used:

1. the spread of the trials, in pairs if both sides saw the same data;
2. the statistics that a sweep stores, or the scatter that a run states with each metric;
3. for the same data, the spread of the links, if that gives a narrower interval than the second.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fusion.support import Floats, Integers
from scenarios.metrics import MetricKind
from validation.metrics.metric import kind_of, split_key
from validation.regression.samples import Sample
from validation.results.points import Statistics

#: With fewer trials than there are links, the trials say less about their own spread than the links do.
ENOUGH_TRIALS = 6
#: Intervals hold the true value in 99 %, so this much lies beyond either end.
INTERVAL_TAIL = 0.005
#: A stated scatter rests on sigmas that fusion measures from about ten spans of the data, and is no more certain.
_STATED_DEGREES_OF_FREEDOM = 10
#: A smaller length is rounding, since a float64 near 10 s resolves 0.5 µm [m].
_RESOLUTION_M = 1e-6
#: A smaller value of any other metric is taken for rounding.
_RESOLUTION = 1e-9
#: The exponential of much more than this overflows.
_LARGEST_LOG = 700.0


@dataclass(frozen=True)
class Shift:
    """A metric's change from its ``baseline`` size: a difference, or with ``logarithmic`` the log of a ratio.

    ``error`` is the standard error of ``change``, known to ``freedom`` degrees of freedom.
    """

    baseline: float
    change: float
    error: float
    freedom: float
    logarithmic: bool

    def _moved_by(self, change: float) -> float:
        """The size that the baseline has after a change."""
        if self.logarithmic:
            return self.baseline * math.exp(min(change, _LARGEST_LOG))
        return self.baseline + change

    def _margin(self, chance: float) -> float:
        """The distance by which the measured change exceeds the true one with this probability, by Student's t."""
        return -float(stdtrit(self.freedom, chance)) * self.error

    @property
    def size(self) -> float:
        """The metric's new size."""
        return self._moved_by(self.change)

    def bounds(self, chance: float) -> tuple[float, float]:
        """A lower and an upper bound on the new size, each of which is wrong with this probability."""
        margin = self._margin(chance)
        return self._moved_by(self.change - margin), self._moved_by(self.change + margin)

    def ratio(self) -> tuple[float, tuple[float, float]]:
        """The new size over the baseline's, and its 99 % interval."""
        low, high = self.bounds(INTERVAL_TAIL)
        return self.size / self.baseline, (low / self.baseline, high / self.baseline)

    def reach(self, *chances: float) -> float:
        """By how much the size rises above the baseline over the margins of these probabilities, end to end."""
        return self._moved_by(sum(map(self._margin, chances))) - self.baseline


class _Test(NamedTuple):
    """A change, its standard error, and the degrees of freedom of that error."""

    change: float
    error: float
    freedom: float


class _Mean(NamedTuple):
    """One side's mean, the estimated variance of that mean, and the degrees of freedom of that estimate."""

    value: float
    variance: float
    freedom: float


def resolved(sizes: Floats | float, kind: MetricKind) -> Floats:
    """The sizes, with those that are only rounding raised to the resolution, so that each has a logarithm."""
    return np.maximum(sizes, _RESOLUTION_M if kind.unit == "m" else _RESOLUTION)


def _mean_sizes(side: list[Statistics]) -> Floats:
    """By link, a metric's size averaged over the trials."""
    return np.array([each.mean_size for each in side])


def _resolved_sizes(side: list[Statistics], kind: MetricKind) -> Floats:
    """By link, a metric's size averaged over the trials, and no smaller than the resolution."""
    return resolved(_mean_sizes(side), kind)


def _pooled(sizes: Floats, kind: MetricKind) -> Floats:
    """From sizes by trial and link, the mean over the links of each trial that has any."""
    some = sizes[np.isfinite(sizes).any(axis=1)]
    means = np.nansum(some, axis=1) / np.isfinite(some).sum(axis=1)
    return means if kind.counted else resolved(means, kind)


def _welch(old: _Mean, new: _Mean) -> _Test:
    """Welch's t-test of two means. The degrees of freedom are ``(v₁ + v₂)² / (v₁² / ν₁ + v₂² / ν₂)``."""
    variance = old.variance + new.variance
    spread = old.variance**2 / old.freedom + new.variance**2 / new.freedom
    freedom = variance**2 / spread if spread else min(old.freedom, new.freedom)
    return _Test(new.value - old.value, math.sqrt(variance), freedom)


def _paired_ratios(before: Floats, after: Floats, unit: Integers) -> _Test | None:
    """The paired t-test on the logs of ratios. Pairs with the same number in ``unit`` may be correlated.

    The ratio of two errors that happen to be near zero says little. So a pair that is smaller than the median one has
    less weight, in proportion to its square.
    """
    squares = before * after
    weight = np.minimum(squares / np.median(squares), 1.0)
    weight /= weight.sum()
    count = 1 / np.sum(np.bincount(unit, weight) ** 2)  # Kish's effective number of units
    if count < 2:
        return None
    changes = np.log(after / before)
    mean = float(weight @ changes)
    deviation_by_unit = np.bincount(unit, weight * (changes - mean))
    variance = np.sum(deviation_by_unit**2) * count / (count - 1)
    return _Test(mean, math.sqrt(variance), count - 1)


def _from_paired_trials(old: Floats, new: Floats, kind: MetricKind) -> _Test | None:
    """The paired t-test of sizes by trial and link, on the links that both sides have in each trial.

    It is None if too few trials have the metric.
    """
    both = np.isfinite(old) & np.isfinite(new)
    before = _pooled(np.where(both, old, np.nan), kind)
    after = _pooled(np.where(both, new, np.nan), kind)
    if before.size < ENOUGH_TRIALS:
        return None
    if not kind.counted:
        return _paired_ratios(before, after, unit=np.arange(before.size))
    changes = after - before
    return _Test(changes.mean(), changes.std(ddof=1) / math.sqrt(changes.size), changes.size - 1)


def _mean_of_trials(sizes: Floats, kind: MetricKind) -> _Mean:
    """The mean of one size for each trial: of the sizes themselves for a count, and else of their logarithms."""
    values = sizes if kind.counted else np.log(sizes)
    return _Mean(values.mean(), values.var(ddof=1) / values.size, values.size - 1)


def _from_unpaired_trials(old: Floats, new: Floats, kind: MetricKind) -> _Test | None:
    """Welch's test of sizes by trial and link. It is None if too few trials have the metric."""
    before = _pooled(old, kind)
    after = _pooled(new, kind)
    if min(before.size, after.size) < ENOUGH_TRIALS:
        return None
    return _welch(_mean_of_trials(before, kind), _mean_of_trials(after, kind))


def _mean_of_statistics(side: list[Statistics], kind: MetricKind) -> _Mean:
    """The mean size, or for all but counts its logarithm, from the statistics that a sweep stores for each link.

    How the links are correlated is not stored, so they count as fully correlated. A mean that rests on a few large
    trials has only their degrees of freedom.
    """
    count = min(each.count for each in side)
    mean = float(np.mean(_resolved_sizes(side, kind)))
    variance = float(np.mean([math.sqrt(each.size_variance) for each in side])) ** 2
    if kind.counted:
        return _Mean(mean, variance / count, count - 1.0)
    relative_variance = variance / mean**2
    effective_count = count / (1 + relative_variance)
    return _Mean(math.log(mean), relative_variance / count, max(effective_count - 1, 1.0))


def _stated_error(side: list[Statistics]) -> Floats:
    """The standard error of each mean size: from the stated scatter, or from a few trials' spread if that is larger."""
    return np.array([max(each.scatter, math.sqrt(each.size_variance)) / math.sqrt(each.count) for each in side])


def _from_stated_scatter(old: list[Statistics], new: list[Statistics], kind: MetricKind, paired: bool) -> Shift:
    """The shift, with its error from the scatter that each trial states. The links count as fully correlated."""
    before = _mean_sizes(old) if kind.counted else _resolved_sizes(old, kind)
    after = _mean_sizes(new) if kind.counted else _resolved_sizes(new, kind)
    baseline = float(before.mean())
    states_scatter = any(each.scatter for each in old + new)
    may_be_near_zero = bool(kind.unit) and kind.better != "calibrated"  # as an error may, which then has no logarithm
    if kind.counted or (states_scatter and may_be_near_zero):
        error = math.hypot(_stated_error(old).mean(), _stated_error(new).mean())
        return Shift(baseline, float(after.mean()) - baseline, error, _STATED_DEGREES_OF_FREEDOM, logarithmic=False)

    changes = np.log(after / before)
    error = math.hypot((_stated_error(old) / before).mean(), (_stated_error(new) / after).mean())
    if not states_scatter:  # as with a largest error
        error = math.inf
    elif kind.better == "calibrated" and not paired:
        # Other data may hint at a fault, and widen one link's sigma by any factor. Only the links together tell.
        error = math.hypot(error, changes.std(ddof=1)) if changes.size > 1 else math.inf
    return Shift(baseline, float(changes.mean()), error, _STATED_DEGREES_OF_FREEDOM, logarithmic=True)


@dataclass(frozen=True)
class Pair:
    """The baseline and the new sample of one point. They are ``paired`` if their trials saw the same data."""

    old: Sample
    new: Sample
    paired: bool

    @functools.cached_property
    def _common_trials(self) -> tuple[Integers, Integers]:
        """The rows of the old and of the new sample that hold the same seeds."""
        _, old_rows, new_rows = np.intersect1d(self.old.seeds, self.new.seeds, return_indices=True)
        return old_rows, new_rows

    @property
    def has_trials(self) -> bool:
        """Whether both sides hold enough trials one by one."""
        return min(self.old.seeds.size, self.new.seeds.size) >= ENOUGH_TRIALS

    @property
    def has_spread(self) -> bool:
        """Whether both sides had enough trials to measure their spread."""
        return min(self.old.point.trials, self.new.point.trials) >= ENOUGH_TRIALS

    def keys(self, name: str) -> list[str]:
        """The keys of ``group.metric`` that both sides have."""
        return [key for key in self.old.keys_by_name.get(name, ()) if key in self.new.metrics]

    def _from_trials(self, keys: Sequence[str], new_keys: Sequence[str], kind: MetricKind) -> _Test | None:
        """The test of the trials one by one; None if they are not known, or too few have the metric."""
        if not self.has_trials:
            return None
        old = self.old.sizes(keys)
        new = self.new.sizes(new_keys)
        if not self.paired:
            return _from_unpaired_trials(old, new, kind)
        old_rows, new_rows = self._common_trials
        return _from_paired_trials(old[old_rows], new[new_rows], kind)

    def _units(self, keys: Sequence[str]) -> Integers:
        """A number for each key, which is the same for links that are not independent.

        An estimate's error comes from its link's own PRNR. All else is shared by the two links of an arm.
        """
        links = [split_key(key).link for key in keys]
        arms = ["".join(sorted(link)) for link in links]
        is_estimate = split_key(keys[0]).group in self.old.estimates
        _, numbers = np.unique(links if is_estimate else arms, return_inverse=True)
        return numbers

    def shift(self, keys: Sequence[str], new_keys: Sequence[str] | None = None) -> Shift:
        """The change of one metric on some links together. ``new_keys`` name it on the new side, if that differs."""
        new_keys = new_keys or keys
        kind = kind_of(keys[0])
        old = self.old.statistics(keys)
        new = self.new.statistics(new_keys)
        baseline = self.old.mean_size(keys) if kind.counted else float(_resolved_sizes(old, kind).mean())

        def as_shift(test: _Test) -> Shift:
            change, error, freedom = map(float, test)
            return Shift(baseline, change, error, freedom, logarithmic=not kind.counted)

        by_trials = self._from_trials(keys, new_keys, kind)
        if by_trials is not None:
            return as_shift(by_trials)

        if min(each.count for each in old + new) >= ENOUGH_TRIALS:
            unpaired = as_shift(_welch(_mean_of_statistics(old, kind), _mean_of_statistics(new, kind)))
        else:
            unpaired = _from_stated_scatter(old, new, kind, self.paired)
            if self.has_spread and not self.paired:  # the few trials that have this metric are not typical ones
                return replace(unpaired, error=math.inf)

        links_can_be_paired = self.paired and len(keys) > 1 and not kind.counted
        if self.has_trials or not links_can_be_paired:
            return unpaired
        by_links = _paired_ratios(_resolved_sizes(old, kind), _resolved_sizes(new, kind), self._units(keys))
        if by_links is None:
            return unpaired
        return min(as_shift(by_links), unpaired, key=lambda shift: shift.reach(INTERVAL_TAIL))
