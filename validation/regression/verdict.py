"""The result of a comparison, and how it is told: in one line, in tables and as JUnit XML."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree

from fusion.support import PathLike, write_text
from validation.metrics.metric import split_key
from validation.regression.judging import Outcome
from validation.results.display import Brief, Table, percent
from validation.results.expectations import NOT_APPLYING, show

#: A table lists at most this many changes.
_LISTED_CHANGES = 60
#: The headline names at most this many groups of metrics.
_NAMED_IN_HEADLINE = 3
#: A comparison that would miss a larger loss than this, a tripled error, cannot tell two algorithms apart.
_LARGEST_LOSS_OF_INTEREST = 2.0
#: The metrics whose changes are listed first, in this order.
_LEADING_METRICS = ("rms", "error", "sigma")


def relative_change(ratio: float, interval: tuple[float, float]) -> str:
    """A ratio with its interval, such as ``15 % ± 1 % larger`` or ``3 (2.4 to 3.8) times as large``."""
    low, high = interval
    if math.isnan(ratio):
        return ""
    if not math.isfinite(high):
        return f"{ratio:.3g} times as large"
    if ratio == low == high == 1:
        return "unchanged"
    is_small_and_precise = 0.5 < ratio < 2 and high - low < 0.2
    if is_small_and_precise:
        return f"{percent(abs(ratio - 1))} ± {percent((high - low) / 2)} {'larger' if ratio > 1 else 'smaller'}"
    return f"{show(ratio)} ({show(max(low, 0.0))} to {show(high)}) times as large"


@dataclass(frozen=True)
class Change:
    """One metric, before and after.

    Attributes
    ----------
    metric
        ``group.metric.link``, or ``group.metric`` for all links together.
    point
        The swept values, in words.
    baseline, new
        The metric's size in ``unit``, averaged over the trials and links.
    tolerance
        The largest change that would have passed, in ``unit``.
    ratio, interval
        New over baseline in a typical trial, and its 99 % interval.
    detectable
        The relative loss that would be reported in 95 % of such comparisons.
    counts_failures
        Whether ``baseline`` and ``new`` are numbers of trials that failed. The kind of failure then follows the
        ``metric`` in brackets, and the ``reason`` names the seeds.
    """

    metric: str
    point: str
    unit: str
    baseline: float
    new: float
    tolerance: float
    outcome: Outcome
    reason: str = ""
    ratio: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    detectable: float = math.nan
    counts_failures: bool = False

    @property
    def failed(self) -> bool:
        """Whether this is a regression."""
        return self.outcome in ("worse", "missing")

    def __str__(self) -> str:
        sizes = f"{self.outcome}: {show(self.baseline, self.unit)} -> {show(self.new, self.unit)}"
        return "; ".join(filter(None, (sizes, relative_change(self.ratio, self.interval), self.reason)))


@dataclass(frozen=True, repr=False)
class Comparison(Brief):
    """Every metric of the baseline, held against the new result.

    Attributes
    ----------
    changes : list
        One for each point and metric, with its ``metric``, its ``outcome`` and whether it has ``failed``.
    differences
        How the two were made differently, a line each: scenario keys, plugins, stages, versions.
    method
        Whether the trials were paired, and what the uncertainties rest on.
    errors
        Those of ``changes`` that are the rms error of an estimate over its links. SBR's is among them only if
        every trial of the baseline has it.
    require
        The relative loss in ``errors`` that had to be ruled out, if any.
    trials_needed
        About how many trials at each point would rule it out: 0 if it is ruled out, and infinite if there is such a
        loss.
    unseen
        What could not be compared, a sentence each.
    """

    changes: list[Change]
    differences: list[str] = field(default_factory=list)
    method: str = ""
    errors: list[Change] = field(default_factory=list)
    require: float | None = None
    trials_needed: float = 0
    unseen: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether nothing got worse or went missing, and a loss of ``require`` is ruled out."""
        return not (_misses_requirement(self) or any(change.failed for change in self.changes))

    def _brief(self) -> tuple[str, list[Table]]:
        return comparison_headline(self), comparison_tables(self, None)

    def write_junit(self, path: PathLike) -> None:
        """Write one test case for each metric, and one for ``require``."""
        cases = _junit_cases(self)
        failures = sum(case.failed for case in cases)
        suite = ElementTree.Element("testsuite", name="lisaranging", tests=str(len(cases)), failures=str(failures))
        for case in cases:
            element = ElementTree.SubElement(suite, "testcase", classname=case.point, name=case.name)
            if case.failed:
                ElementTree.SubElement(element, "failure", message=case.message)
            elif case.skipped:
                ElementTree.SubElement(element, "skipped", message=case.message)
        lines = [*self.differences, self.method, comparison_headline(self)]
        ElementTree.SubElement(suite, "system-out").text = "\n".join(lines)
        write_text(path, ElementTree.tostring(suite, encoding="unicode") + "\n")


def _undecided(changes: Sequence[Change]) -> list[Change]:
    """The new failures that chance may explain."""
    return [change for change in changes if change.counts_failures and change.outcome == "same" and change.reason]


def _misses_requirement(comparison: Comparison) -> bool:
    """Whether a loss had to be ruled out, and is not: the scatter may hide it, or new failures may be one."""
    return comparison.require is not None and bool(comparison.trials_needed or _undecided(comparison.changes))


class _JunitCase(NamedTuple):
    point: str
    name: str
    message: str
    failed: bool
    skipped: bool = False


def _junit_cases(comparison: Comparison) -> list[_JunitCase]:
    cases = [
        _JunitCase(change.point or "run", change.metric, str(change), change.failed, change.outcome == NOT_APPLYING)
        for change in comparison.changes
    ]
    if comparison.require is not None:
        cases.append(_JunitCase("comparison", "require", _requirement(comparison), _misses_requirement(comparison)))
    return cases


def _order(change: Change) -> tuple[bool, bool, bool, int]:
    """A key that sorts losses first, then gains, then remarks; and within each, failures and the leading metrics."""
    name = split_key(change.metric).name
    place = _LEADING_METRICS.index(name) if name in _LEADING_METRICS else len(_LEADING_METRICS)
    is_remark = change.outcome in ("same", NOT_APPLYING)
    return not change.failed, is_remark, not change.counts_failures, place


def findings(changes: Sequence[Change]) -> list[Change]:
    """What moved, losses first, and among them errors and sigmas. A metric's links together stand for each of them."""
    moved = [change for change in changes if change.outcome != "same" or change.reason]
    outcomes = {(change.point, change.metric, change.outcome) for change in moved}

    def is_told_for_all_links(change: Change) -> bool:
        name, _, _ = change.metric.rpartition(".")
        return (change.point, name, change.outcome) in outcomes

    return sorted((change for change in moved if not is_told_for_all_links(change)), key=_order)


def _in_words(change: Change) -> str:
    """A change in a few words, such as ``smoother: error 15 % ± 1 % larger``."""
    group, name, link = split_key(change.metric)
    where = group
    if link:
        where += f" on link {link}"
    if change.point:
        where += f" at {change.point}"
    if change.counts_failures:
        return f"{where}: {change.reason}"
    if change.outcome == "missing":
        how = "missing"
    else:
        how = relative_change(change.ratio, change.interval) or f"{show(change.baseline)} -> {show(change.new)}"
    what = "error" if name == "rms" else name
    return f"{where}: {what} {how}" if what else f"{where}: {how}"


def _listed(changes: Sequence[Change]) -> str:
    """The first change of each of a few groups of metrics, in words."""
    firsts: dict[str, Change] = {}
    for change in changes:
        firsts.setdefault(split_key(change.metric).group, change)
    named = [_in_words(change) for change in firsts.values()][:_NAMED_IN_HEADLINE]
    if len(firsts) > len(named):
        named.append("and more")
    return "; ".join(named)


def _requirement(comparison: Comparison) -> str:
    """A sentence that says whether the loss of ``require`` is ruled out, and if not, what that would take."""
    loss = f"A loss of {percent(comparison.require or 0.0)}"
    if _undecided(comparison.changes):
        return f"{loss} is not ruled out, since there are new failures."
    if not comparison.trials_needed:
        return f"{loss} is ruled out."
    if math.isinf(comparison.trials_needed):
        return f"{loss} is not ruled out, and more trials would not change that."
    return f"{loss} is not ruled out: that needs about {comparison.trials_needed:.0f} trials on each side."


def _without_regression(comparison: Comparison, has_gains: bool) -> list[str]:
    """The sentences for a comparison that found no loss: what it would have found, or that it could not tell."""
    if not comparison.errors:
        return ["No regression was found, but the comparison could not tell: it had no errors of the ranges to judge."]
    hidden = [change for change in comparison.errors if not change.detectable <= _LARGEST_LOSS_OF_INTEREST]
    if hidden:
        estimates = ", ".join(dict.fromkeys(split_key(change.metric).group for change in hidden))
        return [
            f"No regression was found, but the comparison could not tell: the scatter would hide a tripled error of "
            f"{estimates}. Use the same seeds, or more trials."
        ]
    loss = percent(max(change.detectable for change in comparison.errors))
    typical = f"In the typical error of every estimate, a loss of {loss} would have shown."
    if _undecided(comparison.changes):
        return ["No regression was proven.", typical]
    if has_gains:
        return ["No regression.", typical]
    return [f"No regression; a loss of {loss} would have shown."]


def comparison_headline(comparison: Comparison) -> str:
    """What was found, what could have been found and what was not seen, in one line."""
    found = findings(comparison.changes)
    losses = [change for change in found if change.failed]
    gains = [change for change in found if change.outcome == "better"]
    undecided = _undecided(found)
    if losses:
        count = "1 regression" if len(losses) == 1 else f"{len(losses)} regressions"
        sentences = [f"{count} in {len(comparison.changes)} metrics. {_listed(losses)}."]
    else:
        sentences = _without_regression(comparison, has_gains=bool(gains))
    if gains:
        sentences.insert(1, f"Gained: {_listed(gains)}.")
    if undecided:
        sentences.append(f"The comparison could not tell whether these failures are chance: {_listed(undecided)}.")
    sentences += comparison.unseen
    lacking = dict.fromkeys(split_key(change.metric).group for change in found if change.outcome == NOT_APPLYING)
    if lacking:
        groups = ", ".join(group for group in lacking if group != "x2")
        sentences.append(f"Not compared, since the paper's method lacks them: {groups}.")
    if comparison.require is not None:
        sentences.append(_requirement(comparison))
    return " ".join(sentences)


_SIZE_COLUMNS = ("Metric", "Baseline", "New", "Change (99 % interval)")


def _size_cells(change: Change) -> tuple[str, ...]:
    """A change's entries under ``_SIZE_COLUMNS``."""
    return (
        f"{change.point}: {change.metric}" if change.point else change.metric,
        show(change.baseline, change.unit),
        show(change.new, change.unit),
        relative_change(change.ratio, change.interval),
    )


def _changes_table(changes: Sequence[Change], limit: int | None) -> Table:
    """What got worse and better, in at most ``limit`` rows and one that counts the rest."""
    found = findings(changes)
    rows = [(*_size_cells(change), change.outcome, change.reason) for change in found[:limit]]
    if len(found) > len(rows):
        rows.append((f"and {len(found) - len(rows)} more", "", "", "", "", ""))
    return Table("What changed", (*_SIZE_COLUMNS, "Outcome", "Why"), rows)


def _errors_table(errors: Sequence[Change]) -> Table:
    """Each estimate's error, at the point where a loss would show least."""
    most_sensitive_first = sorted(errors, key=lambda change: change.detectable)
    least_sensitive = {change.metric: change for change in most_sensitive_first}  # the last of each metric stays
    rows = [
        (*_size_cells(change), percent(change.detectable))
        for change in errors
        if change is least_sensitive[change.metric]
    ]
    return Table("Errors of the estimates", (*_SIZE_COLUMNS, "A loss that would show"), rows)


def comparison_tables(comparison: Comparison, limit: int | None = _LISTED_CHANGES) -> list[Table]:
    """What got worse and better; each estimate's error where a loss would show least; and what differs."""
    differences = [tuple(line.split(": ", 1)) for line in comparison.differences]
    return [
        _changes_table(comparison.changes, limit),
        _errors_table(comparison.errors),
        Table("What differs between the two", ("Setting", "Baseline -> new"), differences),
    ]
