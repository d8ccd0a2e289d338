"""What is known of one point's metrics: their statistics always, and each trial's values where those were kept."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fusion.support import Floats, Integers, Mask
from validation.metrics.metric import Metric, split_key, without_link
from validation.results.points import Point, Statistics


@dataclass(frozen=True)
class Sample:
    """The trials of one point of a sweep. A run is a sample of one trial.

    ``values`` holds each metric's size by trial, with NaN where a trial did not measure it, and ``seeds`` names the
    trials. Both are empty if only the statistics in ``point`` are known.
    """

    point: Point
    seeds: Integers = field(default_factory=lambda: np.empty(0, int))
    values: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of_run(cls, metrics: Mapping[str, Metric], method: str = "default", seed: int | None = None) -> Self:
        """The sample whose single trial is a run with these metrics, fused by this method."""
        point = Point({}, method=method)
        point.add(metrics, passed=True)
        if seed is None:
            return cls(point)
        return cls(point, np.array([seed]), {key: np.array([abs(each.value)]) for key, each in metrics.items()})

    @functools.cached_property
    def crashed(self) -> Mask:
        """For each trial whose values are known, whether it could not be run."""
        return np.logical_and.reduce(np.isnan(self.sizes(list(self.values))), axis=1)

    @functools.cached_property
    def metrics(self) -> dict[str, Statistics]:
        """The metrics that have a value, by ``group.metric.link``."""
        return {key: each for key, each in self.point.metrics.items() if math.isfinite(each.mean_size)}

    @functools.cached_property
    def keys_by_name(self) -> dict[str, list[str]]:
        """For each ``group.metric``, its keys: one for each link that has a value."""
        found: dict[str, list[str]] = {}
        for key in self.metrics:
            found.setdefault(without_link(key), []).append(key)
        return found

    @property
    def completed_trials(self) -> int:
        """The number of trials that could be run."""
        return self.point.trials - self.point.errors

    @property
    def estimates(self) -> list[str]:
        """The groups of metrics that describe an estimate of the ranges: ``best``, the built-in ones, the plugins."""
        return [split_key(name).group for name in self.keys_by_name if name.endswith(".valid_fraction")]

    def statistics(self, keys: Sequence[str]) -> list[Statistics]:
        """The statistics of some metrics over the trials."""
        return [self.metrics[key] for key in keys]

    def mean_size(self, keys: Sequence[str]) -> float:
        """The size of some metrics, averaged over the trials and over these metrics."""
        return sum(each.mean_size for each in self.statistics(keys)) / len(keys)

    def sizes(self, keys: Sequence[str]) -> Floats:
        """The size of some metrics in each trial, with NaN where it lacks one: shape (trials, keys)."""
        if not self.values:
            return np.empty((0, len(keys)))
        never_measured = np.full(self.seeds.size, np.nan)
        return np.column_stack([self.values.get(key, never_measured) for key in keys])
