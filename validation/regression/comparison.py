"""Two runs or two sweeps, held against each other metric by metric."""

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from scipy.special import ndtri

from fusion import InputError
from fusion.support import PathLike
from scenarios.metrics import applies, metric_kind
from validation.regression.differences import list_differences, saw_same_data
from validation.regression.judging import FALSE_ALARM_RATE, Criterion, is_missing, judge_change
from validation.regression.samples import Sample
from validation.regression.shifts import ENOUGH_TRIALS, INTERVAL_TAIL, Pair
from validation.regression.verdict import Change, Comparison
from validation.results.run import RunResults
from validation.results.sweep import SweepResults

#: A loss "would have shown" if it is missed this rarely.
_MISS_RATE = 0.05
DEFAULT_TOLERANCE = "2%"
_LACKING = "the paper's method makes no such estimate"

Results = RunResults | SweepResults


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
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = math.nan
    limit = math.inf if text.endswith("%") else 1
    if not isinstance(given, str | numbers.Real) or not 0 <= share < limit:
        raise InputError(f"'{name}' is a relative loss, such as 10% or 0.1; got {given!r}.")
    return share


def _measure(pair: Pair, name: str, keys: Sequence[str], criterion: Criterion) -> Change:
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
    detectable = (1 + criterion.tolerance) * (1 + shift.reach(criterion.chance, _MISS_RATE) / shift.baseline) - 1
    return replace(change, ratio=ratio, interval=interval, detectable=detectable)


def _takes_part(link: Change, pooled: Change, tolerance: float) -> bool:
    """Whether a link has moved as the links have together, so that their verdict is its own too."""
    before, after = link.baseline, link.new
    if pooled.new < pooled.baseline:
        before, after = after, before
    if after <= before * (1 + tolerance):
        return False
    lows, highs = zip(link.interval, pooled.interval, strict=True)
    return link.outcome == "same" or max(lows) <= min(highs) * (1 + tolerance)


def _compare_point(pair: Pair, pooled_test: Criterion, link_test: Criterion) -> Iterator[Change]:
    old, new = pair.old.point, pair.new.point
    if new.errors * old.trials > old.errors * new.trials:
        yield Change("failed trials", old.label, "", old.errors, new.errors, 0.0, "worse")
    for name, keys in pair.old.keys_by_name.items():
        if not applies(name, new.method):
            unit = pair.old.metrics[keys[0]].unit
            yield Change(name, old.label, unit, pair.old.mean_size(keys), math.nan, 0.0, "does not apply", _LACKING)
            continue
        lost = [key for key in keys if is_missing(pair, key, link_test)]
        for key in lost:
            before = pair.old.metrics[key]
            yield Change(key, old.label, before.unit, before.mean_size, math.nan, 0.0, "missing")
        kept = [key for key in pair.keys(name) if key not in lost]
        if not kept:
            continue
        pooled = _measure(pair, name, kept, pooled_test)
        yield pooled
        for key in kept:
            if key == name:  # a metric without links
                continue
            link = _measure(pair, key, [key], link_test)
            follows = metric_kind(*name.split(".")).better != "not far out" and pooled.outcome != "same"
            if follows and _takes_part(link, pooled, link_test.tolerance):
                link = replace(link, outcome=pooled.outcome, reason=pooled.reason)
            yield link


def _error_names(pair: Pair) -> list[str]:
    """The rms errors of the estimates that every trial of the baseline has."""
    trials = pair.old.point.trials - pair.old.point.errors
    names = (f"{group}.rms" for group in pair.old.estimates)
    return [name for name in names if any(each.count == trials for each in pair.old.statistics(pair.keys(name)))]


def _trials_needed(pair: Pair, name: str, require: float) -> float:
    """How many trials rule a loss out, 19 times in 20, if the true loss is no more than these data prove."""
    shift = pair.shift(pair.keys(name))
    _, (low, high) = shift.ratio()
    if high < 1 + require:
        return 0
    room = math.log1p(require) - math.log(max(low, 1.0))
    error = shift.error if shift.logarithmic else shift.error / shift.baseline
    if room <= 0 or math.isinf(error):
        return math.inf
    trials = min(pair.old.point.trials, pair.new.point.trials)
    sigmas = -float(ndtri(INTERVAL_TAIL) + ndtri(_MISS_RATE))
    return max(math.ceil(trials * (sigmas * error / room) ** 2), trials + 1, ENOUGH_TRIALS)


def _method(pair: Pair) -> str:
    counts = pair.old.point.trials, pair.new.point.trials
    if pair.paired and pair.has_trials:
        return f"Paired: {min(counts)} trials on the same data."
    if pair.paired:
        lacking = "a results.csv is missing" if pair.has_spread else f"there are fewer than {ENOUGH_TRIALS} trials"
        return f"Paired: the same data, with the links as the units, since {lacking}."
    if pair.has_trials:
        return "Unpaired: {} and {} trials on other data.".format(*counts)
    if pair.has_spread:
        return "Unpaired: the means of {} and {} trials on other data, since a results.csv is missing.".format(*counts)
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
    pooled_test = Criterion(tolerance, FALSE_ALARM_RATE / 2 / max(pooled_tests, 1))
    link_test = Criterion(tolerance, FALSE_ALARM_RATE / 2 / max(link_tests, 1))
    changes: list[Change] = []
    errors: list[Change] = []
    needed: list[float] = []
    for pair in pairs:
        found, names = list(_compare_point(pair, pooled_test, link_test)), _error_names(pair)
        changes += found
        errors += [change for change in found if change.metric in names]
        if require is not None:
            needed += [_trials_needed(pair, name, require) for name in names] or [math.inf]
    rates = (
        f"Losses under {100 * tolerance:g} % do not count, and false alarms are held to {100 * FALSE_ALARM_RATE:g} %."
    )
    method = " ".join([*dict.fromkeys(map(_method, pairs)), rates])
    return Comparison(changes, [], method, errors, require, max(needed, default=0))


def _by_values(results: Results) -> dict[frozenset[tuple[str, str]], Sample]:
    """The points by their swept values, in whatever order the keys were given."""
    return {frozenset(sample.point.values.items()): sample for sample in results._samples()}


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
    old, now = (given if isinstance(given, Results) else read_results(given) for given in (baseline, new))
    if type(old) is not type(now):
        raise InputError("One of the two is a run and the other a sweep. Compare like with like.")
    before, after = _by_values(old), _by_values(now)
    paired = saw_same_data(old, now)
    pairs = [Pair(sample, after[values], paired) for values, sample in before.items() if values in after]
    gone = [
        Change("every metric", sample.point.label, "", math.nan, math.nan, 0.0, "missing")
        for values, sample in before.items()
        if values not in after
    ]
    comparison = compare_pairs(pairs, allowed, required)
    groups = ({key.split(".")[0] for each in side.values() for key in each.point.metrics} for side in (before, after))
    return replace(comparison, changes=comparison.changes + gone, differences=list_differences(old, now, *groups))
