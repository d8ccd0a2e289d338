"""A sweep's results: each metric's statistics over the trials of each point."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from scipy.special import betaincinv

from fusion.numerics import LINKS
from fusion.support import PathLike, Provenance, read_json, write_json
from validation.differences import stored_scenario
from validation.scoring import Metric


@dataclass
class Statistics:
    """One metric over the trials that measured it. ``scatter`` is the mean of what each trial expected."""

    unit: str
    count: int = 0
    mean: float = 0.0
    mean_size: float = 0.0
    mean_square: float = 0.0
    scatter: float = 0.0

    def add(self, metric: Metric) -> None:
        """Take in one more trial."""
        self.count += 1
        self.mean += (metric.value - self.mean) / self.count
        self.mean_size += (abs(metric.value) - self.mean_size) / self.count
        self.mean_square += (metric.value**2 - self.mean_square) / self.count
        self.scatter += (metric.scatter - self.scatter) / self.count

    @property
    def rms(self) -> float:
        """The root mean square."""
        return math.sqrt(self.mean_square)

    @property
    def size_variance(self) -> float:
        """The sample variance of the metric's size."""
        return max(self.mean_square - self.mean_size**2, 0.0) * self.count / max(self.count - 1, 1)


@dataclass(frozen=True)
class Rate:
    """A share of the trials, with its Clopper-Pearson interval at 99 %, and the analytic prediction if there is one."""

    value: float
    low: float
    high: float
    tries: int
    predicted: float | None = None


def binomial_rate(hits: float, tries: int, predicted: float | None = None, confidence: float = 0.99) -> Rate:
    """The rate of ``hits`` in ``tries``."""
    tail, hits = (1 - confidence) / 2, round(hits)
    low = float(betaincinv(hits, tries - hits + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, tries - hits, 1 - tail)) if hits < tries else 1.0
    return Rate(hits / tries, low, high, tries, predicted)


@dataclass
class Point:
    """One combination of the swept values.

    ``errors`` counts the trials that could not be run, and ``unmet`` those that missed an expectation.
    ``rates`` are named by method and link, such as ``gor.12``; the other methods are ``tdir``, ``tdir_paper``,
    ``sbr_right``, ``sbr_wrong`` and ``sbr_refused``.
    """

    values: dict[str, str]
    trials: int = 0
    errors: int = 0
    unmet: int = 0
    metrics: dict[str, Statistics] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """The swept values, in words."""
        return ", ".join(f"{key}={value}" for key, value in self.values.items())

    def add(self, metrics: Mapping[str, Metric] | None, passed: bool) -> None:
        """Take in one trial; None for one that could not be run."""
        self.trials += 1
        self.errors += metrics is None
        self.unmet += metrics is not None and not passed
        for key, metric in (metrics or {}).items():
            self.metrics.setdefault(key, Statistics(metric.unit)).add(metric)

    @property
    def rates(self) -> dict[str, Rate]:
        """The success rates of each link. Links share their ground errors and lasers, so they are not pooled."""
        rates = {}
        for link in LINKS:
            for method in ("gor", "tdir", "tdir_paper"):
                if success := self.metrics.get(f"{method}.success.{link}"):
                    predicted = self.metrics[f"{method}.predicted_success.{link}"].mean
                    rates[f"{method}.{link}"] = binomial_rate(success.mean * success.count, success.count, predicted)
            found = {
                name: self.metrics.get(f"sbr_fix.{name}.{link}")
                for name in ("right", "wrong", "refused", "predicted_right")
            }
            counts = {name: each.mean * each.count for name, each in found.items() if each}
            expected = counts.pop("predicted_right", 0.0)
            if tries := round(sum(counts.values())):
                for name, count in counts.items():
                    rates[f"sbr_{name}.{link}"] = binomial_rate(
                        count, tries, expected / tries if name == "right" else None
                    )
        return rates


@dataclass(frozen=True, kw_only=True)
class SweepResults:
    """How a sweep came out.

    ``failures`` holds the first of the trials that could not be run, in words. ``scenario`` holds the keys that it ran
    with, as plain data; it is empty if they were not stored.
    """

    name: str
    description: str
    engine: str
    points: list[Point]
    failures: list[str]
    provenance: Provenance = field(default_factory=dict)
    scenario: dict[str, Any] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether every trial ran and met the expectations."""
        return not any(point.errors or point.unmet for point in self.points)

    def write(self, folder: PathLike) -> None:
        """Write ``sweep.json``."""
        content = {name: getattr(self, name) for name in ("name", "description", "engine", "passed", "failures")}
        content["points"] = [
            asdict(point) | {"rates": {name: asdict(rate) for name, rate in point.rates.items()}}
            for point in self.points
        ]
        content["scenario"] = self.scenario
        write_json(Path(folder) / "sweep.json", "sweep", content, self.provenance)

    @classmethod
    def read(cls, folder: PathLike) -> Self:
        """Read a sweep's folder."""
        with read_json(Path(folder) / "sweep.json", "sweep") as content:
            plain = {name: content[name] for name in ("name", "description", "engine", "failures", "provenance")}
            return cls(points=list(_read_points(content["points"])), scenario=stored_scenario(content, folder), **plain)


def _read_points(records: Iterable[dict]) -> Iterable[Point]:
    for record in records:
        metrics = {
            key: Statistics(**entry | {name: math.nan for name, value in entry.items() if value is None})
            for key, entry in record["metrics"].items()
        }
        yield Point(record["values"], record["trials"], record["errors"], record["unmet"], metrics)
