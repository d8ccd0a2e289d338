"""A sweep's results: each metric's statistics over the trials of each point."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from scipy.special import betaincinv

from fusion.numerics import LINKS
from fusion.support import InputError, PathLike, Provenance, read_json, write_json
from validation import display
from validation.display import Brief, Table
from validation.regression.differences import stored_scenario
from validation.scoring import Metric

if TYPE_CHECKING:
    import pandas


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
    metrics: dict[str, Statistics] = field(default_factory=dict, repr=False)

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
            if key not in self.metrics:
                self.metrics[key] = Statistics(metric.unit)
            self.metrics[key].add(metric)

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


@dataclass(frozen=True, kw_only=True, repr=False)
class SweepResults(Brief):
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
    _folder: Path | None = field(default=None, compare=False)

    @property
    def passed(self) -> bool:
        """Whether every trial ran and met the expectations."""
        return not any(point.errors or point.unmet for point in self.points)

    def _brief(self) -> tuple[str, list[Table]]:
        failures = Table("Trials that could not be run", ("",), [(text,) for text in self.failures[:3]])
        return f"{self.name}: {display.sweep_headline(self)}", [display.points(self), failures]

    def to_pandas(self) -> "pandas.DataFrame":
        """The trials: a row for each point and trial, from the ``results.csv`` in the sweep's folder.

        A column's name ends with its unit, as in ``best.rms.12 [m]``; ``attrs["units"]`` has them by column.
        """
        import pandas

        if self._folder is None or not (path := self._folder / "results.csv").is_file():
            raise InputError("The trials are in results.csv, and these results have none beside their sweep.json.")
        if repr(type(self).read(self._folder)._content()) != repr(self._content()):
            raise InputError(f"{self._folder} now holds another sweep. Run this one again; its trials are kept.")
        table = pandas.read_csv(path, keep_default_na=False, na_values=[""], dtype={"error": str}, low_memory=False)
        table = table.drop(columns="format_version").fillna({"error": ""})
        for name in table.select_dtypes(exclude=["number", "bool"]):  # undo the guard against a spreadsheet's formulas
            table[name] = table[name].str.replace(r"^'(?=\s*[-=+@]|[\t\r])", "", regex=True)
        table.attrs["units"] = {name: match[1] for name in table if (match := re.search(r" \[(.+)]$", name))}
        return table

    def _content(self) -> list[Any]:
        return [asdict(point) for point in self.points]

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
            return cls(
                points=list(_read_points(content["points"])),
                scenario=stored_scenario(content, folder),
                _folder=Path(folder).resolve(),
                **plain,
            )


def _read_points(records: Iterable[dict]) -> Iterable[Point]:
    for record in records:
        metrics = {
            key: Statistics(**entry | {name: math.nan for name, value in entry.items() if value is None})
            for key, entry in record["metrics"].items()
        }
        yield Point(record["values"], record["trials"], record["errors"], record["unmet"], metrics)
