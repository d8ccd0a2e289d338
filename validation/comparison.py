"""Regression verdicts: has a metric moved by more than another seed would move it?"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

from scipy.special import ndtr, stdtrit

from fusion import InputError
from fusion.support import PathLike, write_text
from scenarios.metrics import metric_kind
from validation.expectations import show
from validation.results import RunResults
from validation.summary import Point, SweepResults

#: With some 300 metrics in a run, a new seed alone then fails about once in a thousand comparisons.
THRESHOLD_SIGMAS = 5.0
#: From this many trials on, a sweep's own scatter replaces the expected one.
_ENOUGH_TRIALS = 20

Outcome = Literal["same", "better", "worse", "missing"]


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

    @property
    def failed(self) -> bool:
        """Whether this is a regression."""
        return self.outcome in ("worse", "missing")

    def __str__(self) -> str:
        values = (show(value, self.unit) for value in (self.baseline, self.new, self.tolerance))
        return "{}: {} -> {} (tolerance {})".format(self.outcome, *values)


@dataclass(frozen=True)
class Comparison:
    """Every metric of the baseline, held against the new result."""

    changes: list[Change]

    @property
    def passed(self) -> bool:
        """Whether nothing got worse or went missing."""
        return not any(change.failed for change in self.changes)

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
        write_text(path, ElementTree.tostring(suite, encoding="unicode") + "\n")


def read_results(folder: PathLike) -> RunResults | SweepResults:
    """Whatever a folder holds: the results of a run, or of a sweep."""
    if (Path(folder) / "sweep.json").is_file():
        return SweepResults.read(folder)
    if (Path(folder) / "metrics.json").is_file():
        return RunResults.read(folder)
    raise InputError(f"{folder} holds no finished run or sweep: it has neither metrics.json nor sweep.json.")


def _as_points(results: RunResults | SweepResults) -> dict[str, Point]:
    if isinstance(results, SweepResults):
        return {point.label: point for point in results.points}
    point = Point({})
    point.add(results.metrics, results.passed)
    return {"": point}


def _compare_point(label: str, baseline: Point, new: Point) -> list[Change]:
    changes = []
    if new.errors > baseline.errors:
        changes.append(Change("failed trials", label, "", baseline.errors, new.errors, 0.0, "worse"))
    for key, old in baseline.metrics.items():
        now, better = new.metrics.get(key), metric_kind(*key.split(".")[:2]).better
        if not math.isfinite(old.mean_size):
            continue
        # A metric that only some trials measure may be absent by chance.
        sometimes = (
            old.count < baseline.trials - baseline.errors and (1 - old.count / baseline.trials) ** new.trials > 1e-4
        )
        if now is None or not math.isfinite(now.mean_size):
            if not (now is None and sometimes and new.trials):
                changes.append(Change(key, label, old.unit, old.mean_size, math.nan, 0.0, "missing"))
            continue
        if min(old.count, now.count) >= _ENOUGH_TRIALS:
            sigmas = float(stdtrit(min(old.count, now.count) - 1, ndtr(THRESHOLD_SIGMAS)))
            variances = old.size_variance, now.size_variance
        else:
            # A length's scatter comes from the reported sigma, which a broken estimator may inflate: trust the old.
            sigmas = THRESHOLD_SIGMAS
            variances = max(old.scatter**2, old.size_variance), (old.scatter if old.unit else now.scatter) ** 2
        tolerance = sigmas * math.sqrt(variances[0] / old.count + variances[1] / now.count) + 1e-9 * old.mean_size
        gain = {"smaller": -1, "larger": 1, "neither": 0}[better] * (now.mean_size - old.mean_size)
        outcome: Outcome = "better" if gain > tolerance else "worse" if gain < -tolerance else "same"
        changes.append(Change(key, label, old.unit, old.mean_size, now.mean_size, tolerance, outcome))
    return changes


def compare(baseline: PathLike | RunResults | SweepResults, new: PathLike | RunResults | SweepResults) -> Comparison:
    """Compare two runs or two sweeps, given as folders or as results."""
    old, now = (
        given if isinstance(given, RunResults | SweepResults) else read_results(given) for given in (baseline, new)
    )
    if type(old) is not type(now):
        raise InputError("One of the two is a run and the other a sweep. Compare like with like.")
    changes, points = [], _as_points(now)
    for label, point in _as_points(old).items():
        if label in points:
            changes += _compare_point(label, point, points[label])
        else:
            changes.append(Change("every metric", label, "", math.nan, math.nan, 0.0, "missing"))
    return Comparison(changes)
