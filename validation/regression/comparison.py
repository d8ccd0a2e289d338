"""Regression verdicts: has a metric moved by more than another seed would move it?"""

import math
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from fusion import InputError
from fusion.support import PathLike, write_text
from validation import display
from validation.display import Brief, Table
from validation.expectations import show
from validation.regression.differences import list_differences
from validation.regression.judging import Outcome, Pair, absent_by_chance, judge_change
from validation.results import RunResults
from validation.summary import Point, SweepResults


@dataclass(frozen=True)
class Change:
    """One metric, before and after. For a sweep the values are mean sizes, and ``point`` names the swept values."""

    metric: str
    point: str
    unit: str
    baseline: float
    new: float
    tolerance: float
    outcome: Outcome
    reason: str = ""

    @property
    def failed(self) -> bool:
        """Whether this is a regression."""
        return self.outcome in ("worse", "missing")

    def __str__(self) -> str:
        values = (show(value, self.unit) for value in (self.baseline, self.new, self.tolerance))
        return "{}: {} -> {} (tolerance {})".format(self.outcome, *values) + f"; {self.reason}" * bool(self.reason)


@dataclass(frozen=True, repr=False)
class Comparison(Brief):
    """Every metric of the baseline, held against the new result.

    ``differences`` tells, a line each, how the two were made differently: scenario keys, plugins, stages, versions.
    """

    changes: list[Change]
    differences: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether nothing got worse or went missing."""
        return not any(change.failed for change in self.changes)

    def _brief(self) -> tuple[str, list[Table]]:
        return display.comparison_headline(self), [display.changes(self, None), display.differences(self)]

    def write_junit(self, path: PathLike) -> None:
        """Write one test case per metric."""
        failures = sum(change.failed for change in self.changes)
        suite = ElementTree.Element(
            "testsuite", name="lisaranging", tests=str(len(self.changes)), failures=str(failures)
        )
        for change in self.changes:
            case = ElementTree.SubElement(suite, "testcase", classname=change.point or "run", name=change.metric)
            if change.failed:
                ElementTree.SubElement(case, "failure", message=str(change))
        if self.differences:
            ElementTree.SubElement(suite, "system-out").text = "\n".join(self.differences)
        write_text(path, ElementTree.tostring(suite, encoding="unicode") + "\n")


def read_results(folder: PathLike) -> RunResults | SweepResults:
    """Whatever a folder holds: the results of a run, or of a sweep."""
    if (Path(folder) / "sweep.json").is_file():
        return SweepResults.read(folder)
    if (Path(folder) / "metrics.json").is_file():
        return RunResults.read(folder)
    raise InputError(f"{folder} holds no finished run or sweep: it has neither metrics.json nor sweep.json.")


def _as_points(results: RunResults | SweepResults) -> dict[frozenset[tuple[str, str]], Point]:
    """By their swept values, in whatever order the keys were given."""
    if isinstance(results, SweepResults):
        return {frozenset(point.values.items()): point for point in results.points}
    point = Point({})
    point.add(results.metrics, results.passed)
    return {frozenset(): point}


def _compare_point(baseline: Point, new: Point, reseeded: bool) -> list[Change]:
    changes, label = [], baseline.label
    if new.errors > baseline.errors:
        changes.append(Change("failed trials", label, "", baseline.errors, new.errors, 0.0, "worse"))
    for key, old in baseline.metrics.items():
        if (pair := Pair(baseline, new, key, reseeded)).measured:
            outcome, tolerance, reason = judge_change(pair)
            changes.append(Change(key, label, old.unit, old.mean_size, pair.new.mean_size, tolerance, outcome, reason))
        elif math.isfinite(old.mean_size) and not absent_by_chance(pair):
            changes.append(Change(key, label, old.unit, old.mean_size, math.nan, 0.0, "missing"))
    return changes


def compare(baseline: PathLike | RunResults | SweepResults, new: PathLike | RunResults | SweepResults) -> Comparison:
    """Compare two runs or two sweeps, given as folders or as results."""
    old, now = (
        given if isinstance(given, RunResults | SweepResults) else read_results(given) for given in (baseline, new)
    )
    if type(old) is not type(now):
        raise InputError("One of the two is a run and the other a sweep. Compare like with like.")
    changes, before, after = [], _as_points(old), _as_points(now)
    for values, point in before.items():
        if values in after:
            changes += _compare_point(point, after[values], old.provenance.get("seed") != now.provenance.get("seed"))
        else:
            changes.append(Change("every metric", point.label, "", math.nan, math.nan, 0.0, "missing"))
    groups = ({key.split(".")[0] for point in each.values() for key in point.metrics} for each in (before, after))
    return Comparison(changes, list_differences(old, now, *groups))
