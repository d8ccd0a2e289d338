"""One point of a sweep: each metric's statistics over its trials, and its success rates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from scipy.special import betaincinv

from fusion.numerics import LINKS
from validation.metrics.metric import Metric


@dataclass
class Statistics:
    """One metric over the trials that measured it: the means of its value, its size and its square.

    ``scatter`` is the mean of the scatters that the trials stated.
    """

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
    def total(self) -> float:
        """The sum over the trials."""
        return self.mean * self.count

    @property
    def rms(self) -> float:
        """The root mean square."""
        return math.sqrt(self.mean_square)

    @property
    def least_largest(self) -> float:
        """A lower bound on the largest size among the trials, which is exact for one trial."""
        return self.mean_square / self.mean_size if self.mean_size else 0.0

    @property
    def size_variance(self) -> float:
        """The sample variance of the metric's size."""
        return max(self.mean_square - self.mean_size**2, 0.0) * self.count / max(self.count - 1, 1)


@dataclass(frozen=True)
class Rate:
    """A share of the trials, with its Clopper-Pearson interval at 99 %, and the analytic prediction if there is one.

    ``tries`` counts the trials that it rests on, or for SBR their integers. ``lost`` counts the other trials.
    """

    value: float
    low: float
    high: float
    tries: int
    predicted: float | None = None
    lost: int = 0


def binomial_rate(hits: float, tries: int, predicted: float | None = None, confidence: float = 0.99) -> Rate:
    """The rate of ``hits`` in ``tries``, with its Clopper-Pearson interval."""
    hits = round(hits)
    tail = (1 - confidence) / 2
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
        if metrics is None:
            self.errors += 1
            return
        if not passed:
            self.unmet += 1
        for key, metric in metrics.items():
            if key not in self.metrics:
                self.metrics[key] = Statistics(metric.unit)
            self.metrics[key].add(metric)

    @property
    def rates(self) -> dict[str, Rate]:
        """The success rates of each link. Links share their ground errors and lasers, so they are not pooled."""
        rates: dict[str, Rate] = {}
        for link in LINKS:
            rates |= self._prn_rates(link)
            rates |= self._sbr_rates(link)
        return rates

    def _prn_rates(self, link: str) -> dict[str, Rate]:
        """The rate at which each method gets one link's PRN integer right."""
        rates = {}
        for method in ("gor", "tdir", "tdir_paper"):
            success = self.metrics.get(f"{method}.success.{link}")
            if success:
                predicted = self.metrics[f"{method}.predicted_success.{link}"].mean
                rate = binomial_rate(success.total, success.count, predicted)
                rates[f"{method}.{link}"] = replace(rate, lost=self.trials - success.count)
        return rates

    def _sbr_rates(self, link: str) -> dict[str, Rate]:
        """The shares of one link's SBR integers that are right, wrong and refused."""
        counts = {}
        lost = 0
        for name in ("right", "wrong", "refused", "predicted_right"):
            statistics = self.metrics.get(f"sbr_fix.{name}.{link}")
            if statistics:
                counts[name] = statistics.total
                lost = self.trials - statistics.count
        predicted_right = counts.pop("predicted_right", 0.0)
        tries = round(sum(counts.values()))
        if not tries:
            return {}
        predicted = {"right": predicted_right / tries}
        return {
            f"sbr_{name}.{link}": replace(binomial_rate(count, tries, predicted.get(name)), lost=lost)
            for name, count in counts.items()
        }
