"""The result of a comparison, and how it is told: in one line, in tables and as JUnit XML."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from xml.etree import ElementTree

from fusion.support import PathLike, write_text
from validation.regression.judging import Outcome
from validation.results.display import Brief, Table, percent
from validation.results.expectations import NOT_APPLYING, show

_LISTED_CHANGES, _NAMED_IN_HEADLINE = 60, 3


def relative_change(ratio: float, interval: tuple[float, float]) -> str:
    """A ratio with its interval, such as ``15 % ± 1 % larger`` or ``3 (2.4 to 3.8) times as large``."""
    low, high = interval
    if math.isnan(ratio):
        return ""
    if not math.isfinite(high):
        return f"{ratio:.3g} times as large"
    if ratio == low == high == 1:
        return "unchanged"
    if high - low < 0.2 and 0.5 < ratio < 2:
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
        Those of ``changes`` that are the rms error of an estimate over its links, for the estimates that every trial
        of the baseline has.
    require
        The relative loss in ``errors`` that had to be ruled out, if any.
    trials_needed
        About how many trials at each point would rule it out: 0 if it is ruled out, and infinite if there is such a
        loss.
    """

    changes: list[Change]
    differences: list[str] = field(default_factory=list)
    method: str = ""
    errors: list[Change] = field(default_factory=list)
    require: float | None = None
    trials_needed: float = 0

    @property
    def passed(self) -> bool:
        """Whether nothing got worse or went missing, and a loss of ``require`` is ruled out."""
        return not (self.trials_needed or any(change.failed for change in self.changes))

    def _brief(self) -> tuple[str, list[Table]]:
        return comparison_headline(self), comparison_tables(self, None)

    def write_junit(self, path: PathLike) -> None:
        """Write one test case for each metric, and one for ``require``."""
        cases = [(change.point or "run", change.metric, str(change), change.failed) for change in self.changes]
        if self.require is not None:
            cases.append(("comparison", "require", _requirement(self), bool(self.trials_needed)))
        skipped = {(change.point or "run", change.metric) for change in self.changes if change.outcome == NOT_APPLYING}
        failures = sum(failed for *_, failed in cases)
        suite = ElementTree.Element("testsuite", name="lisaranging", tests=str(len(cases)), failures=str(failures))
        for point, name, message, failed in cases:
            case = ElementTree.SubElement(suite, "testcase", classname=point, name=name)
            if failed:
                ElementTree.SubElement(case, "failure", message=message)
            elif (point, name) in skipped:
                ElementTree.SubElement(case, "skipped", message=message)
        lines = [*self.differences, self.method, comparison_headline(self)]
        ElementTree.SubElement(suite, "system-out").text = "\n".join(lines)
        write_text(path, ElementTree.tostring(suite, encoding="unicode") + "\n")


def findings(changes: Sequence[Change]) -> list[Change]:
    """What moved, losses first, and among them errors and sigmas. A metric's links together stand for each of them."""
    moved = [change for change in changes if change.outcome != "same" or change.reason]
    pooled = {(change.point, change.metric, change.outcome) for change in moved}
    kept = [c for c in moved if (c.point, c.metric.rpartition(".")[0], c.outcome) not in pooled]

    def order(change: Change) -> tuple[bool, bool, int]:
        name = change.metric.partition(".")[2].partition(".")[0]
        return (
            not change.failed,
            change.outcome in ("same", NOT_APPLYING),
            {"rms": 0, "error": 1, "sigma": 2}.get(name, 3),
        )

    return sorted(kept, key=order)


def _in_words(change: Change) -> str:
    """Such as ``smoother: error 15 % ± 1 % larger``."""
    group, _, rest = change.metric.partition(".")
    name, _, link = rest.partition(".")
    where = " ".join(filter(None, (group, link and f"on link {link}", change.point and f"at {change.point}")))
    what = relative_change(change.ratio, change.interval) or f"{show(change.baseline)} -> {show(change.new)}"
    if change.outcome == "missing":
        what = "missing"
    return " ".join(filter(None, (f"{where}:", "error" if name == "rms" else name, what)))


def _listed(changes: Sequence[Change]) -> str:
    """The first change of each of a few groups."""
    firsts: dict[str, Change] = {}
    for change in changes:
        firsts.setdefault(change.metric.partition(".")[0], change)
    named = [_in_words(change) for change in firsts.values()][:_NAMED_IN_HEADLINE]
    if len(firsts) > len(named):
        named.append("and more")
    return "; ".join(named)


def _requirement(comparison: Comparison) -> str:
    loss = f"A loss of {percent(comparison.require or 0.0)}"
    if not comparison.trials_needed:
        return f"{loss} is ruled out."
    if math.isinf(comparison.trials_needed):
        return f"{loss} is not ruled out, and more trials would not change that."
    return f"{loss} is not ruled out: that needs about {comparison.trials_needed:.0f} trials on each side."


def comparison_headline(comparison: Comparison) -> str:
    """What was found and what could have been found, in one line."""
    found = findings(comparison.changes)
    losses = [change for change in found if change.failed]
    gains = [change for change in found if change.outcome == "better"]
    detectable = max((change.detectable for change in comparison.errors), default=math.inf)
    if losses:
        count = "1 regression" if len(losses) == 1 else f"{len(losses)} regressions"
        sentences = [f"{count} in {len(comparison.changes)} metrics. {_listed(losses)}."]
    elif gains and math.isfinite(detectable):
        sentences = ["No regression.", f"In every estimate, a loss of {percent(detectable)} would have shown."]
    elif math.isfinite(detectable):
        sentences = [f"No regression; a loss of {percent(detectable)} would have shown."]
    else:
        sentences = ["No regression, but the errors of the ranges could not be compared."]
    if gains:
        sentences.insert(1, f"Gained: {_listed(gains)}.")
    if lacking := dict.fromkeys(change.metric.split(".")[0] for change in found if change.outcome == NOT_APPLYING):
        groups = ", ".join(group for group in lacking if group != "x2")
        sentences.append(f"Not compared, since the paper's method lacks them: {groups}.")
    if comparison.require is not None:
        sentences.append(_requirement(comparison))
    return " ".join(sentences)


def _label(change: Change) -> str:
    return f"{change.point}: {change.metric}" if change.point else change.metric


def _sizes(change: Change) -> tuple[str, str, str]:
    before, after = show(change.baseline, change.unit), show(change.new, change.unit)
    return before, after, relative_change(change.ratio, change.interval)


def comparison_tables(comparison: Comparison, limit: int | None = _LISTED_CHANGES) -> list[Table]:
    """What got worse and better; each estimate's error where a loss would show least; and what differs."""
    found = findings(comparison.changes)
    rows: list[tuple[str, ...]] = [(_label(c), *_sizes(c), c.outcome, c.reason) for c in found[:limit]]
    if len(found) > len(rows):
        rows.append((f"and {len(found) - len(rows)} more", "", "", "", "", ""))
    bluntest = {change.metric: change for change in sorted(comparison.errors, key=lambda change: change.detectable)}
    errors = [(_label(c), *_sizes(c), percent(c.detectable)) for c in comparison.errors if c is bluntest[c.metric]]
    sizes = ("Metric", "Baseline", "New", "Change (99 % interval)")
    differences = [tuple(line.split(": ", 1)) for line in comparison.differences]
    return [
        Table("What changed", (*sizes, "Outcome", "Why"), rows),
        Table("Errors of the estimates", (*sizes, "A loss that would show"), errors),
        Table("What differs between the two", ("Setting", "Baseline -> new"), differences),
    ]
