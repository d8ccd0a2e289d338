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
from validation.regression.failures import Failures, find_failures
from validation.regression.judging import FALSE_ALARM_RATE, Criterion, Outcome, is_missing, judge_change
from validation.regression.matching import match_points
from validation.regression.samples import Sample
from validation.regression.shifts import ENOUGH_TRIALS, INTERVAL_TAIL, Pair
from validation.regression.unseen import about_unjudged, about_unmatched
from validation.regression.verdict import Change, Comparison
from validation.results.run import RunResults
from validation.results.sweep import SweepResults

#: A loss "would have shown" if it is missed this rarely.
_MISS_RATE = 0.05
#: The relative loss that does not count, so that rounding passes.
DEFAULT_TOLERANCE = "2%"
_LACKING = "the paper's method makes no such estimate"

Results = RunResults | SweepResults


class _Criteria(NamedTuple):
    """The criterion for a metric's links together, that for a single link, and the chance for a rate of failures."""

    pooled: Criterion
    link: Criterion
    failures: float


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


def _failure_changes(pair: Pair, failures: Sequence[Failures], chance: float) -> Iterator[Change]:
    """A change for each kind of failure, from the baseline's number of failed trials to the new one."""
    for each in failures:
        judgement = each.judge(chance)
        yield Change(
            metric=each.metric if each.kind == "crash" else f"{each.metric} ({each.kind})",
            point=pair.old.point.label,
            unit="",
            baseline=each.old.failed,
            new=each.new.failed,
            tolerance=0.0,
            outcome=judgement.outcome,
            reason=judgement.reason,
            counts_failures=True,
        )


def _compare_point(pair: Pair, failures: Sequence[Failures], criteria: _Criteria) -> Iterator[Change]:
    """The changes at one point: in the numbers of failed trials, and in all the baseline's metrics."""
    yield from _failure_changes(pair, failures, criteria.failures)
    if pair.old.completed_trials and not pair.new.completed_trials:
        yield _all_missing(pair.old)
        return
    for name in pair.old.keys_by_name:
        yield from _compare_metric(pair, name, criteria)


def _all_missing(baseline: Sample) -> Change:
    """The change of a point that has no new result at all."""
    return Change("every metric", baseline.point.label, "", math.nan, math.nan, tolerance=0.0, outcome="missing")


def _error_names(pair: Pair) -> list[str]:
    """The rms errors of the estimates that both sides have.

    SBR has a result only where an integer is trusted. Its error is left out unless every trial of the baseline has one.
    """
    names = [f"{group}.rms" for group in pair.old.estimates if pair.keys(f"{group}.rms")]
    with_sbr = pair.old.statistics(pair.keys("sbr.rms"))
    always_has_sbr = any(each.count == pair.old.completed_trials for each in with_sbr)
    return [name for name in names if name != "sbr.rms" or always_has_sbr]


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


def _share_false_alarms(pairs: Sequence[Pair], failure_tests: int, tolerance: float) -> _Criteria:
    """Share the false alarms out among all tests (Bonferroni).

    Equal parts go to the tests of all links together, to those of single links, and to those of the rates of failures
    if any trial has failed. The last are conditional on the number of failures, so only those with failures count.
    """
    part = FALSE_ALARM_RATE / (3 if failure_tests else 2)
    pooled_tests = sum(len(pair.old.keys_by_name) for pair in pairs)
    link_tests = sum(len(pair.old.metrics) for pair in pairs)
    return _Criteria(
        pooled=Criterion(tolerance, part / max(pooled_tests, 1)),
        link=Criterion(tolerance, part / max(link_tests, 1)),
        failures=part / max(failure_tests, 1),
    )


def compare_pairs(pairs: Sequence[Pair], tolerance: float, require: float | None = None) -> Comparison:
    """Judge the points of a comparison together."""
    failures = [find_failures(pair) for pair in pairs]
    criteria = _share_false_alarms(pairs, sum(map(len, failures)), tolerance)
    changes: list[Change] = []
    errors: list[Change] = []
    needed: list[float] = []
    for pair, own_failures in zip(pairs, failures, strict=True):
        found = list(_compare_point(pair, own_failures, criteria))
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
        unseen=about_unjudged(pairs, [_error_names(pair) for pair in pairs]),
    )


def _match(old: Results, new: Results, before: list[Sample], after: list[Sample]) -> dict[int, int]:
    """For each of the baseline's points that the new results have too, its number there."""
    rounded = any(isinstance(each, SweepResults) and each._has_six_digits for each in (old, new))
    old_values = [sample.point.values for sample in before]
    new_values = [sample.point.values for sample in after]
    return match_points(old.scenario, old_values, new_values, rounded)


def _groups(samples: list[Sample]) -> set[str]:
    """The groups of all metrics at any point."""
    return {split_key(key).group for sample in samples for key in sample.point.metrics}


def compare(
    baseline: PathLike | Results,
    new: PathLike | Results,
    *,
    tolerance: str | float = DEFAULT_TOLERANCE,
    require: str | float | None = None,
) -> Comparison:
    """Test whether any metric is worse than in a baseline, or any trial fails anew, with at most 1 % false alarms.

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

    before = old_results._samples()
    after = new_results._samples()
    matches = _match(old_results, new_results, before, after)
    paired = saw_same_data(old_results, new_results)
    pairs = [Pair(before[number], after[match], paired) for number, match in sorted(matches.items())]
    comparison = compare_pairs(pairs, allowed, required)
    gone = [_all_missing(sample) for number, sample in enumerate(before) if number not in matches]
    return replace(
        comparison,
        changes=comparison.changes + gone,
        differences=list_differences(old_results, new_results, _groups(before), _groups(after)),
        unseen=comparison.unseen + about_unmatched(len(after) - len(matches)),
    )
