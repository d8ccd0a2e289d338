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

import numpy as np
from scipy.special import stdtrit

from fusion.support import Floats, Integers
from scenarios.metrics import MetricKind, metric_kind
from validation.regression.samples import Sample
from validation.results.points import Statistics

#: With fewer trials than there are links, the trials say less about their own spread than the links do.
ENOUGH_TRIALS = 6
#: Intervals hold the true value in 99 %, so this much lies beyond either end.
INTERVAL_TAIL = 0.005
#: A stated scatter rests on sigmas that fusion measures from about ten stretches of the data, and is no more certain.
_STATED_DEGREES_OF_FREEDOM = 10
#: Smaller values are rounding: a float64 near 10 s resolves 0.5 µm.
_RESOLUTION_M, _RESOLUTION = 1e-6, 1e-9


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
        if self.logarithmic:
            return self.baseline * math.exp(min(change, 700.0))
        return self.baseline + change

    def _margin(self, chance: float) -> float:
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


#: A change, its standard error, and the degrees of freedom of that.
_Test = tuple[float, float, float]


def _resolved(sizes: Floats | float, kind: MetricKind) -> Floats:
    return np.maximum(sizes, _RESOLUTION_M if kind.unit == "m" else _RESOLUTION)


def _mean_sizes(side: list[Statistics], kind: MetricKind) -> Floats:
    return _resolved(np.array([each.mean_size for each in side]), kind)


def _pooled(sizes: Floats, kind: MetricKind) -> Floats:
    """One number for each trial that has any: the mean over its links."""
    some = sizes[np.isfinite(sizes).any(axis=1)]
    means = np.nansum(some, axis=1) / np.isfinite(some).sum(axis=1)
    return means if kind.counted else _resolved(means, kind)


def _welch(means: Sequence[float], variances: Sequence[float], freedoms: Sequence[float]) -> _Test:
    """Welch's t-test, from two means and their estimated variances."""
    spread = sum(variance**2 / freedom for variance, freedom in zip(variances, freedoms, strict=True))
    freedom = sum(variances) ** 2 / spread if spread else min(freedoms)
    return means[1] - means[0], math.sqrt(sum(variances)), freedom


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
    variance = np.sum(np.bincount(unit, weight * (changes - mean)) ** 2) * count / (count - 1)
    return mean, math.sqrt(variance), count - 1


def _from_paired_trials(old: Floats, new: Floats, kind: MetricKind) -> _Test | None:
    """From sizes by trial and link, on the links that both sides have in each trial."""
    both = np.isfinite(old) & np.isfinite(new)
    before, after = (_pooled(np.where(both, sizes, np.nan), kind) for sizes in (old, new))
    if before.size < ENOUGH_TRIALS:
        return None
    if not kind.counted:
        return _paired_ratios(before, after, np.arange(before.size))
    changes = after - before
    return changes.mean(), changes.std(ddof=1) / math.sqrt(changes.size), changes.size - 1


def _from_unpaired_trials(old: Floats, new: Floats, kind: MetricKind) -> _Test | None:
    """From sizes by trial and link."""
    sides = [_pooled(sizes, kind) for sizes in (old, new)]
    if min(side.size for side in sides) < ENOUGH_TRIALS:
        return None
    if not kind.counted:
        sides = [np.log(side) for side in sides]
    variances = [side.var(ddof=1) / side.size for side in sides]
    return _welch([side.mean() for side in sides], variances, [side.size - 1 for side in sides])


def _from_statistics(old: list[Statistics], new: list[Statistics], kind: MetricKind) -> _Test:
    """From means and variances. How the links are correlated is not stored, so they count as fully correlated.

    A mean that rests on a few large trials has only their degrees of freedom.
    """
    means, variances, freedoms = [], [], []
    for side in (old, new):
        count = min(each.count for each in side)
        mean = float(np.mean(_mean_sizes(side, kind)))
        variance = float(np.mean([math.sqrt(each.size_variance) for each in side])) ** 2
        if kind.counted:
            means.append(mean)
            variances.append(variance / count)
            freedoms.append(count - 1.0)
        else:
            means.append(math.log(mean))
            variances.append(variance / mean**2 / count)
            freedoms.append(max(count / (1 + variance / mean**2) - 1, 1.0))
    return _welch(means, variances, freedoms)


def _stated_error(side: list[Statistics]) -> Floats:
    """The standard error of each mean size: from the stated scatter, or from a few trials' spread if that is larger."""
    return np.array([max(each.scatter, math.sqrt(each.size_variance)) / math.sqrt(each.count) for each in side])


def _from_stated_scatter(old: list[Statistics], new: list[Statistics], kind: MetricKind, paired: bool) -> Shift:
    """From the scatter that each trial states with a metric. The links count as fully correlated."""
    before, after = _mean_sizes(old, kind), _mean_sizes(new, kind)
    if kind.counted:
        before, after = (np.array([each.mean_size for each in side]) for side in (old, new))
    baseline, changes = float(before.mean()), np.log(_resolved(after, kind) / _resolved(before, kind))
    if not (kind.counted or any(each.scatter for each in old + new)):  # a largest error states none
        return Shift(baseline, float(changes.mean()), math.inf, _STATED_DEGREES_OF_FREEDOM, logarithmic=True)

    if kind.counted or (kind.unit and kind.better != "calibrated"):  # it may be near zero, and then has no log
        error = math.hypot(_stated_error(old).mean(), _stated_error(new).mean())
        return Shift(baseline, float(after.mean()) - baseline, error, _STATED_DEGREES_OF_FREEDOM, logarithmic=False)

    error = math.hypot((_stated_error(old) / before).mean(), (_stated_error(new) / after).mean())
    if kind.better == "calibrated" and not paired:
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
        return np.intersect1d(self.old.seeds, self.new.seeds, return_indices=True)[1:]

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
        old, new = self.old.sizes(keys), self.new.sizes(new_keys)
        if not self.paired:
            return _from_unpaired_trials(old, new, kind)
        rows, new_rows = self._common_trials
        return _from_paired_trials(old[rows], new[new_rows], kind)

    def _units(self, keys: Sequence[str]) -> Integers:
        """An estimate's error comes from its link's own PRNR. All else is shared by the two links of an arm."""
        group, links = keys[0].split(".")[0], [key.split(".")[2] for key in keys]
        names = links if group in self.old.estimates else ["".join(sorted(link)) for link in links]
        return np.unique(names, return_inverse=True)[1]

    def shift(self, keys: Sequence[str], new_keys: Sequence[str] | None = None) -> Shift:
        """The change of one metric on some links together. ``new_keys`` name it on the new side, if that differs."""
        new_keys = new_keys or keys
        kind = metric_kind(*keys[0].split(".")[:2])
        old, new = self.old.statistics(keys), self.new.statistics(new_keys)
        baseline = self.old.mean_size(keys) if kind.counted else float(_mean_sizes(old, kind).mean())

        def tested(test: _Test) -> Shift:
            change, error, freedom = map(float, test)
            return Shift(baseline, change, error, freedom, logarithmic=not kind.counted)

        if self.has_trials and (test := self._from_trials(keys, new_keys, kind)):
            return tested(test)
        if min(each.count for each in old + new) >= ENOUGH_TRIALS:
            unpaired = tested(_from_statistics(old, new, kind))
        else:
            unpaired = _from_stated_scatter(old, new, kind, self.paired)
            if self.has_spread and not self.paired:  # the few trials that have this metric are not typical ones
                return replace(unpaired, error=math.inf)
        if self.has_trials or not self.paired or kind.counted or len(keys) == 1:
            return unpaired
        test = _paired_ratios(_mean_sizes(old, kind), _mean_sizes(new, kind), self._units(keys))
        if test is None:
            return unpaired
        return min(tested(test), unpaired, key=lambda shift: shift.reach(INTERVAL_TAIL))
