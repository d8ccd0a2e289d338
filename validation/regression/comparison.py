"""Two runs or two sweeps, held against each other metric by metric."""

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from scipy.special import ndtri

from fusion import InputError
from fusion.support import PathLike
from scenarios.metrics import applies
from validation.metrics.metric import kind_of, split_key
from validation.regression.differences import list_differences, saw_same_data
from validation.regression.judging import FALSE_ALARM_RATE, Criterion, Outcome, is_missing, judge_change
from validation.regression.samples import Sample
from validation.regression.shifts import ENOUGH_TRIALS, INTERVAL_TAIL, Pair
from validation.regression.verdict import Change, Comparison
from validation.results.run import RunResults
from validation.results.sweep import SweepResults

#: A loss "would have shown" if it is missed this rarely.
_MISS_RATE = 0.05
#: The relative loss that does not count, so that rounding passes.
DEFAULT_TOLERANCE = "2%"
_LACKING = "the paper's method makes no such estimate"

Results = RunResults | SweepResults
#: A point's swept keys with their values, in no order.
_SweptValues = frozenset[tuple[str, str]]


class _Criteria(NamedTuple):
    """The criterion for a metric's links together, and that for a single link."""

    pooled: Criterion
    link: Criterion


def read_results(folder: PathLike) -> Results:
    """Whatever a folder holds: the results of a run, or of a sweep."""
    if (Path(folder) / "sweep.json").is_file():
        return SweepResults.read(folder)
    if (Path(folder) / "metrics.json").is_file():
        return RunResults.read(folder)
    raise InputError(f"{folder} holds no finished run or sweep: it has neither metrics.json nor sweep.json.")


def read_share(given: str | float, name: str) -> float:
    """A relative loss, from ``"10%"`` or ``0.1``. A bare number from 1 on is refused: it may mean per cent."""
    text = str(given).strip()
    in_per_cent = text.endswith("%")
    try:
        share = float(text[:-1]) / 100 if in_per_cent else float(text)
    except ValueError:
        share = math.nan
    limit = math.inf if in_per_cent else 1
    if not isinstance(given, str | numbers.Real) or not 0 <= share < limit:
        raise InputError(f"'{name}' is a relative loss, such as 10% or 0.1; got {given!r}.")
    return share


def _measure(pair: Pair, name: str, keys: Sequence[str], criterion: Criterion) -> Change:
    """Measure and judge the change of one metric on the links of ``keys`` together, and give it this ``name``."""
    shift = pair.shift(keys)
    judgement = judge_change(pair, keys, shift, criterion)
    change = Change(
        metric=name,
        point=pair.old.point.label,
        unit=pair.old.metrics[keys[0]].unit,
        baseline=pair.old.mean_size(keys),
        new=pair.new.mean_size(keys),
        tolerance=criterion.tolerance * shift.baseline + shift.reach(criterion.chance),
        outcome=judgement.outcome,
        reason=judgement.reason,
    )
    if not shift.baseline:
        return change
    ratio, interval = shift.ratio()
    hidden_by_chance = shift.reach(criterion.chance, _MISS_RATE) / shift.baseline
    detectable = (1 + criterion.tolerance) * (1 + hidden_by_chance) - 1
    return replace(change, ratio=ratio, interval=interval, detectable=detectable)


def _takes_part(link: Change, pooled: Change, tolerance: float) -> bool:
    """Whether a link has moved as the links have together, so that their verdict is its own too."""
    if pooled.new < pooled.baseline:
        stayed = link.baseline <= link.new * (1 + tolerance)
    else:
        stayed = link.new <= link.baseline * (1 + tolerance)
    if stayed:
        return False
    lows, highs = zip(link.interval, pooled.interval, strict=True)
    intervals_overlap = max(lows) <= min(highs) * (1 + tolerance)
    return link.outcome == "same" or intervals_overlap


def _not_measured(pair: Pair, name: str, keys: Sequence[str], outcome: Outcome, reason: str = "") -> Change:
    """The change of a metric that only the baseline has."""
    return Change(
        metric=name,
        point=pair.old.point.label,
        unit=pair.old.metrics[keys[0]].unit,
        baseline=pair.old.mean_size(keys),
        new=math.nan,
        tolerance=0.0,
        outcome=outcome,
        reason=reason,
    )


def _compare_metric(pair: Pair, name: str, criteria: _Criteria) -> Iterator[Change]:
    """The changes of one ``group.metric``: its missing links, the other links together, and each of these alone."""
    keys = pair.old.keys_by_name[name]
    if not applies(name, pair.new.point.method):
        yield _not_measured(pair, name, keys, "does not apply", _LACKING)
        return
    lost = [key for key in keys if is_missing(pair, key, criteria.link)]
    for key in lost:
        yield _not_measured(pair, key, [key], "missing")
    kept = [key for key in pair.keys(name) if key not in lost]
    if not kept:
        return

    pooled = _measure(pair, name, kept, criteria.pooled)
    yield pooled
    links_may_follow = pooled.outcome != "same" and kind_of(name).better != "not far out"
    for key in kept:
        if key == name:  # a metric without links
            continue
        link = _measure(pair, key, [key], criteria.link)
        if links_may_follow and _takes_part(link, pooled, criteria.link.tolerance):
            link = replace(link, outcome=pooled.outcome, reason=pooled.reason)
        yield link


def _compare_point(pair: Pair, criteria: _Criteria) -> Iterator[Change]:
    """The changes of all the baseline's metrics at one point, and a rise in the share of trials that cannot be run."""
    old = pair.old.point
    new = pair.new.point
    if new.errors * old.trials > old.errors * new.trials:
        yield Change("failed trials", old.label, "", old.errors, new.errors, tolerance=0.0, outcome="worse")
    for name in pair.old.keys_by_name:
        yield from _compare_metric(pair, name, criteria)


def _error_names(pair: Pair) -> list[str]:
    """The rms errors of the estimates that every trial of the baseline has."""
    trials = pair.old.completed_trials
    names = (f"{group}.rms" for group in pair.old.estimates)
    return [name for name in names if any(each.count == trials for each in pair.old.statistics(pair.keys(name)))]


def _trials_needed(pair: Pair, name: str, require: float) -> float:
    """How many trials rule a loss out, 19 times in 20, if the true loss is no more than these data prove."""
    shift = pair.shift(pair.keys(name))
    _, (low, high) = shift.ratio()
    if high < 1 + require:
        return 0
    proven_ratio = max(low, 1.0)
    room = math.log1p(require) - math.log(proven_ratio)
    relative_error = shift.error if shift.logarithmic else shift.error / shift.baseline
    if room <= 0 or math.isinf(relative_error):
        return math.inf
    # The error falls with the root of the trials, until the room holds both the interval and the margin for a miss.
    trials = min(pair.old.point.trials, pair.new.point.trials)
    sigmas = -float(ndtri(INTERVAL_TAIL) + ndtri(_MISS_RATE))
    needed = math.ceil(trials * (sigmas * relative_error / room) ** 2)
    return max(needed, trials + 1, ENOUGH_TRIALS)


def _method(pair: Pair) -> str:
    """A sentence that says whether a point's trials were paired, and what its uncertainties rest on."""
    old = pair.old.point.trials
    new = pair.new.point.trials
    if pair.paired and pair.has_trials:
        return f"Paired: {min(old, new)} trials on the same data."
    if pair.paired:
        lacking = "a results.csv is missing" if pair.has_spread else f"there are fewer than {ENOUGH_TRIALS} trials"
        return f"Paired: the same data, with the links as the units, since {lacking}."
    if pair.has_trials:
        return f"Unpaired: {old} and {new} trials on other data."
    if pair.has_spread:
        return f"Unpaired: the means of {old} and {new} trials on other data, since a results.csv is missing."
    return (
        f"Unpaired: other data, with each metric's stated scatter, since there are fewer than {ENOUGH_TRIALS} trials."
    )


def compare_pairs(pairs: Sequence[Pair], tolerance: float, require: float | None = None) -> Comparison:
    """Judge the points of a comparison together.

    Half of the false alarms are shared out among the tests of all links together, and half among those of single
    links (Bonferroni).
    """
    pooled_tests = sum(len(pair.old.keys_by_name) for pair in pairs)
    link_tests = sum(len(pair.old.metrics) for pair in pairs)
    criteria = _Criteria(
        pooled=Criterion(tolerance, FALSE_ALARM_RATE / 2 / max(pooled_tests, 1)),
        link=Criterion(tolerance, FALSE_ALARM_RATE / 2 / max(link_tests, 1)),
    )
    changes: list[Change] = []
    errors: list[Change] = []
    needed: list[float] = []
    for pair in pairs:
        found = list(_compare_point(pair, criteria))
        changes += found
        names = _error_names(pair)
        errors += [change for change in found if change.metric in names]
        if require is not None:
            needed += [_trials_needed(pair, name, require) for name in names] or [math.inf]
    rates = (
        f"Losses under {100 * tolerance:g} % do not count, and false alarms are held to {100 * FALSE_ALARM_RATE:g} %."
    )
    distinct_methods = dict.fromkeys(_method(pair) for pair in pairs)
    return Comparison(
        changes,
        method=" ".join([*distinct_methods, rates]),
        errors=errors,
        require=require,
        trials_needed=max(needed, default=0),
    )


def _by_values(results: Results) -> dict[_SweptValues, Sample]:
    """The points by their swept values, in whatever order the keys were given."""
    return {frozenset(sample.point.values.items()): sample for sample in results._samples()}


def _groups(samples: dict[_SweptValues, Sample]) -> set[str]:
    """The groups of all metrics at any point."""
    return {split_key(key).group for sample in samples.values() for key in sample.point.metrics}


def compare(
    baseline: PathLike | Results,
    new: PathLike | Results,
    *,
    tolerance: str | float = DEFAULT_TOLERANCE,
    require: str | float | None = None,
) -> Comparison:
    """Test whether any metric is worse than in a baseline, with at most 1 % false alarms in all.

    Parameters
    ----------
    baseline, new : path, RunResults or SweepResults
        Two runs or two sweeps, as folders or as results.
    tolerance : str or float
        The relative loss that does not count, such as ``"2%"`` or ``0.02``.
    require : str or float, optional
        The comparison passes only if it rules out such a loss in the rms error of every estimate.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If a folder holds no results, or a run is compared with a sweep.
    """
    allowed = read_share(tolerance, "tolerance")
    required = None if require is None else read_share(require, "require")
    old_results = baseline if isinstance(baseline, Results) else read_results(baseline)
    new_results = new if isinstance(new, Results) else read_results(new)
    if type(old_results) is not type(new_results):
        raise InputError("One of the two is a run and the other a sweep. Compare like with like.")

    before = _by_values(old_results)
    after = _by_values(new_results)
    paired = saw_same_data(old_results, new_results)
    pairs = [Pair(sample, after[values], paired) for values, sample in before.items() if values in after]
    comparison = compare_pairs(pairs, allowed, required)
    gone = [
        Change("every metric", sample.point.label, "", math.nan, math.nan, tolerance=0.0, outcome="missing")
        for values, sample in before.items()
        if values not in after
    ]
    differences = list_differences(old_results, new_results, _groups(before), _groups(after))
    return replace(comparison, changes=comparison.changes + gone, differences=differences)
