"""One point of a sweep: each metric's statistics over its trials, and its success rates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from scipy.special import betaincinv

from fusion.numerics import LINKS
from validation.metrics.metric import Metric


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
    ``sbr_right``, ``sbr_wrong`` and ``sbr_refused``. ``method`` is that of fusion.
    """

    values: dict[str, str]
    trials: int = 0
    errors: int = 0
    unmet: int = 0
    metrics: dict[str, Statistics] = field(default_factory=dict, repr=False)
    method: str = "default"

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
