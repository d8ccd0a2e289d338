"""A pool of real trials, from which comparisons of any size are drawn."""

import contextlib
import sqlite3
from dataclasses import dataclass

import numpy as np

from lisaranging.store.trials import Trial
from validation.regression.samples import Sample
from validation.results.points import Point


def sample_of(trials, seeds=None):
    """Some trials' metrics as a sample; without seeds, only their statistics are kept."""
    point = Point({})
    for metrics in trials:
        point.add(metrics, True)
    if seeds is None:
        return Sample(point)
    measured = [metrics or {} for metrics in trials]
    sizes = {key: np.array([abs(t[key].value) if key in t else np.nan for t in measured]) for key in point.metrics}
    return Sample(point, np.array(seeds), sizes)


@dataclass(frozen=True)
class Pool:
    trials: list

    @classmethod
    def read(cls, folder):
        with contextlib.closing(sqlite3.connect(folder / "trials.sqlite")) as database:
            return cls(
                [Trial.unpack(row).metrics for (row,) in database.execute("SELECT packed FROM trials ORDER BY key")]
            )

    def sample(self, numbers, plugin, with_trials=True):
        """Every built-in metric of some trials, with one plugin, which takes the name ``mine``."""

        def renamed(metrics):
            kept = {key.replace(f"plugin_{plugin}", "mine@"): each for key, each in metrics.items()}
            return {key.replace("mine@", "plugin_mine"): each for key, each in kept.items() if "plugin_" not in key}

        return sample_of([renamed(self.trials[number]) for number in numbers], numbers if with_trials else None)
