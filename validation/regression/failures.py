"""Rare failures, which no mean over the trials shows: a crash, a lost result, lost samples and a blunder.

Each kind is counted by trial, on both sides of a comparison. On the same data, one new failure is a regression if the
baseline has none of its kind. Otherwise the two rates are tested.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.special import bdtrc

from fusion.support import Floats, Integers, Mask
from scenarios.metrics import applies
from validation.metrics.metric import join_key, kind_of, split_key
from validation.regression.judging import Judgement
from validation.regression.samples import Sample
from validation.regression.shifts import Pair, resolved

Kind = Literal["crash", "lost result", "lost samples", "blunder"]

#: The name under which trials that could not be run are reported.
FAILED_TRIALS = "failed trials"
#: An error is a blunder if it is this many times the usual one, which is nearer to two orders of magnitude than to one.
#: The median of a Gaussian error is 0.67 sigma, so this is 20 sigma.
_BLUNDER_FACTOR = 30.0
#: A link has lost its samples if it keeps less than this share of those that it had.
_KEPT_SHARE = 0.5
#: The metrics that are the error of a result. A lost result is told under one of them, if its group has one.
_ERRORS = ("rms", "error")
#: A reason names at most so many seeds.
_NAMED_SEEDS = 5
_IN_WORDS: dict[Kind, str] = {
    "crash": "a crash",
    "lost result": "no result on some link",
    "lost samples": "under half of the samples on some link",
    "blunder": "an error that is orders of magnitude larger",
}


@dataclass(frozen=True)
class Count:
    """One side's failures of one kind.

    Attributes
    ----------
    trials, failed
        How many trials could have failed so, and how many did.
    alone
        How many of those did not fail on the other side, with the same data.
    seeds
        Those of the failed trials, if they are known; of the ones that failed ``alone``, if there are any.
    """

    trials: int
    failed: int
    alone: int = 0
    seeds: tuple[int, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Failures:
    """The failures of one ``kind`` in one ``group.metric``. They are ``by_pairs`` if each trial has its like."""

    metric: str
    kind: Kind
    old: Count
    new: Count
    by_pairs: bool = False

    def _chance(self, worse: Count, other: Count) -> float:
        """The probability that one side has so many of the failures, if both fail equally often.

        This is McNemar's exact test for trials in pairs, and else Fisher's; both are one-sided.
        """
        if self.by_pairs:
            return float(bdtrc(worse.alone - 1, worse.alone + other.alone, 0.5))
        from scipy.stats import hypergeom  # slow to import, and rarely needed

        trials = worse.trials + other.trials
        return float(hypergeom.sf(worse.failed - 1, trials, worse.failed + other.failed, worse.trials))

    def _fails_more(self, worse: Count, other: Count, chance: float) -> bool:
        """Whether one side fails more than the other. No noise explains a crash, so other data do not excuse one."""
        beyond_doubt = worse.failed if self.kind == "crash" else worse.alone
        if beyond_doubt and not other.failed:
            return True
        return self._chance(worse, other) < chance

    def _in_words(self) -> str:
        """Such as ``a crash in 2 of 24 trials (seeds 7, 9), against 0 of 24``."""
        seeds = ", ".join(map(str, self.new.seeds[:_NAMED_SEEDS]))
        if len(self.new.seeds) > _NAMED_SEEDS:
            seeds += ", …"
        named = f" ({'seed' if len(self.new.seeds) == 1 else 'seeds'} {seeds})" if seeds else ""
        counts = f"{self.new.failed} of {self.new.trials} trials{named}, against {self.old.failed} of {self.old.trials}"
        return f"{_IN_WORDS[self.kind]} in {counts}"

    def judge(self, chance: float) -> Judgement:
        """The verdict, at this false-alarm rate. Failures that chance may explain are ``same``, with a reason."""
        if self._fails_more(self.new, self.old, chance):
            return Judgement("worse", self._in_words())
        if self._fails_more(self.old, self.new, chance):
            return Judgement("better", self._in_words())
        has_more = self.new.failed * self.old.trials > self.old.failed * self.new.trials
        return Judgement("same", self._in_words() if has_more or self.new.alone else "")


@dataclass(frozen=True)
class _Side:
    """One side of a pair, with the ``other``. ``partners`` are the other's rows for the same data, or else −1."""

    own: Sample
    other: Sample
    partners: Integers

    def of_partners(self, values: Floats) -> Floats:
        """For each own trial, the other side's row of ``values`` for the same data; NaN if it has none."""
        return np.where(self.partners[:, None] >= 0, values[self.partners], np.nan)

    def count(self, failed: Mask, alone: Mask) -> Count:
        """Count the trials that were run, from masks by trial and link."""
        ran = ~self.own.crashed
        failed_trials = (failed | alone).any(axis=1) & ran
        alone_trials = alone.any(axis=1) & ran
        named = alone_trials if alone_trials.any() else failed_trials
        seeds = tuple(self.own.seeds[named].tolist())
        return Count(int(ran.sum()), int(failed_trials.sum()), int(alone_trials.sum()), seeds)


def _side(own: Sample, other: Sample, paired: bool) -> _Side:
    row_of_seed = {seed: row for row, seed in enumerate(other.seeds.tolist())} if paired else {}
    return _Side(own, other, np.array([row_of_seed.get(seed, -1) for seed in own.seeds.tolist()], int))


def _usual(sizes: Floats) -> Floats:
    """By link, the median over the trials, or that over all links if it is larger. Each link must have a value."""
    return np.maximum(np.nanmedian(sizes, axis=0), np.nanmedian(sizes))


def _crashes(side: _Side) -> Count:
    """The trials that could not be run."""
    crashed = side.own.crashed
    alone = crashed & (side.partners >= 0) & ~side.other.crashed[side.partners]
    seeds = tuple(side.own.seeds[alone if alone.any() else crashed].tolist())
    return Count(crashed.size, int(crashed.sum()), int(alone.sum()), seeds)


def _lost_results(side: _Side, keys: Sequence[str]) -> Count:
    """The trials in which a metric has no value on some link."""
    absent = np.isnan(side.own.sizes(keys))
    return side.count(absent, alone=absent & np.isfinite(side.of_partners(side.other.sizes(keys))))


def _lost_samples(side: _Side, keys: Sequence[str], usual: Floats) -> Count:
    """The trials in which a link has a result, but for far fewer samples than is ``usual``, or than the other side."""
    share = side.own.sizes(keys)
    share = np.where(share > 0, share, np.nan)
    other_share = side.of_partners(side.other.sizes(keys))
    return side.count(share < _KEPT_SHARE * usual, alone=share < _KEPT_SHARE * other_share)


def _error_scale(sample: Sample, keys: Sequence[str], usual: Floats) -> Floats:
    """By trial and link, the error; or its sigma, since an error may be near zero by luck.

    A plugin may state any sigma, so one that would be a blunder itself counts no further.
    """
    sigma_keys = [join_key(parts.group, "sigma", parts.link) for parts in map(split_key, keys)]
    return np.fmax(sample.sizes(keys), np.minimum(sample.sizes(sigma_keys), _BLUNDER_FACTOR * usual))


def _blunders(side: _Side, keys: Sequence[str], usual: Floats, least: float = 0.0) -> Count:
    """The trials with an error far beyond the ``usual`` one of its link, and of at least ``least``."""
    error = side.own.sizes(keys)
    far_out = (error > _BLUNDER_FACTOR * usual) & (error >= least)
    other_error = side.of_partners(_error_scale(side.other, keys, usual))
    return side.count(far_out, alone=far_out & (error > _BLUNDER_FACTOR * other_error))


def _reference(pair: Pair, keys: Sequence[str]) -> Floats:
    """The trials that say what is usual: the baseline's. On other data, a fair test must treat both sides alike."""
    old = pair.old.sizes(keys)
    return old if pair.paired else np.concatenate([old, pair.new.sizes(keys)])


def _count_blunders(pair: Pair, old: _Side, new: _Side, keys: Sequence[str]) -> tuple[Count, Count]:
    """Both sides' blunders. On the same data, the baseline's count only if they come near the largest new one."""
    usual = resolved(_usual(_reference(pair, keys)), kind_of(keys[0]))
    new_count = _blunders(new, keys, usual)
    least = np.nanmax(pair.new.sizes(keys)) / _BLUNDER_FACTOR if new_count.alone else 0.0
    return _blunders(old, keys, usual, least), new_count


def _by_trials(pair: Pair, names: Sequence[str]) -> Iterator[Failures]:
    """The failures in some metrics, from each trial's values."""
    old = _side(pair.old, pair.new, pair.paired)
    new = _side(pair.new, pair.old, pair.paired)
    by_pairs = bool((new.partners >= 0).all())
    yield Failures(FAILED_TRIALS, "crash", _crashes(old), _crashes(new), by_pairs)
    for name in names:
        keys = pair.old.keys_by_name[name]
        yield Failures(name, "lost result", _lost_results(old, keys), _lost_results(new, keys), by_pairs)
        if split_key(name).name in _ERRORS:
            yield Failures(name, "blunder", *_count_blunders(pair, old, new, keys), by_pairs)
        elif split_key(name).name == "valid_fraction":
            usual = np.nanmedian(_reference(pair, keys), axis=0)
            old_count = _lost_samples(old, keys, usual)
            yield Failures(name, "lost samples", old_count, _lost_samples(new, keys, usual), by_pairs)


def _fewest_results(sample: Sample, keys: Sequence[str]) -> Count:
    """The trials that lack a metric on the link where most do. Other links may add to them."""
    fewest = min(sample.metrics[key].count if key in sample.metrics else 0 for key in keys)
    return Count(sample.completed_trials, sample.completed_trials - fewest)


def _blunders_by_statistics(pair: Pair, keys: Sequence[str]) -> Count:
    """The new trials with an error far beyond the baseline's rms, and beyond the most that any of its trials can have.

    Without the new trials' values, a lower bound on the largest error shows at most one.
    """
    old = pair.old.statistics(keys)
    rms = float(resolved(math.sqrt(np.mean([each.mean_square for each in old])), kind_of(keys[0])))
    limit = max(_BLUNDER_FACTOR * rms, *(math.sqrt(each.count * each.mean_square) for each in old))
    if pair.new.values:
        failed = (pair.new.sizes(keys) > limit).any(axis=1)
        return Count(pair.new.completed_trials, int(failed.sum()), seeds=tuple(pair.new.seeds[failed].tolist()))
    largest = max(each.least_largest for each in pair.new.statistics(keys))
    return Count(pair.new.completed_trials, int(largest > limit))


def _by_statistics(pair: Pair, names: Sequence[str]) -> Iterator[Failures]:
    """The failures that the stored statistics show, where one side's trials are not known."""
    old = pair.old.point
    new = pair.new.point
    found = [Failures(FAILED_TRIALS, "crash", Count(old.trials, old.errors), Count(new.trials, new.errors))]
    for name in names:
        keys = pair.old.keys_by_name[name]
        found.append(Failures(name, "lost result", _fewest_results(pair.old, keys), _fewest_results(pair.new, keys)))
        if split_key(name).name in _ERRORS:
            none = Count(pair.old.completed_trials, 0)
            found.append(Failures(name, "blunder", none, _blunders_by_statistics(pair, pair.keys(name))))

    baseline_saw_all_data = pair.paired and new.trials <= old.trials and not old.errors
    for each in found:
        alone = max(each.new.failed - each.old.failed, 0) if baseline_saw_all_data else 0
        yield replace(each, new=replace(each.new, alone=alone))


def find_failures(pair: Pair) -> list[Failures]:
    """The failures of either side at one point, in the metrics that both have.

    The metrics of a group mostly lose their results together. Such a loss is listed once, under the group's error. Of
    one run on the same data it is not listed, since each lost link is reported as missing.
    """
    names = [name for name in pair.old.keys_by_name if pair.keys(name) and applies(name, pair.new.point.method)]
    names.sort(key=lambda name: split_key(name).name not in _ERRORS)
    count = _by_trials if pair.old.values and pair.new.values else _by_statistics
    is_one_run = pair.paired and pair.old.point.trials == pair.new.point.trials == 1
    distinct: dict[tuple[str, Kind, Count, Count], Failures] = {}
    for each in count(pair, names):
        if (each.old.failed or each.new.failed) and not (is_one_run and each.kind == "lost result"):
            distinct.setdefault((split_key(each.metric).group, each.kind, each.old, each.new), each)
    return list(distinct.values())
