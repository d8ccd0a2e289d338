"""A sweep's metrics over the trials of each point, and what changes most along its axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fusion import LINKS
from scenarios.metrics import PLUGIN_PREFIX, SINGLE_GROUPS
from validation.metrics.metric import kind_of, split_key
from validation.results.labels import is_better_larger
from validation.results.points import Point, Rate, Statistics
from validation.results.sweep import SweepResults

#: The metrics that may lead a report, the most telling first.
_TELLING = (
    "best.rms",
    "fix_time.predicted",
    "gor.success",
    "tdir.success",
    "sbr_fix.right",
    "best.valid_fraction",
    "laser_noise.x2",
    "x2.best",
    "offset.sigma",
    "smoother.rms",
    "light_travel_time.sigma",
    "gor.sigma",
    "tdir.sigma",
)
#: A change counts only beyond so many standard errors. Two equal values differ by that much in 0.3 % of all cases.
_SIGMAS = 3.0
#: It must also exceed this share of the larger value.
_SHARE = 0.02


def swept_keys(results: SweepResults) -> list[str]:
    """The keys that take more than one value."""
    return [key for key in results.points[0].values if len({point.values[key] for point in results.points}) > 1]


def metric_groups(results: SweepResults) -> dict[str, list[str]]:
    """By group, the metrics that the sweep measured."""
    groups: dict[str, list[str]] = {}
    for key in dict.fromkeys(key for point in results.points for key in point.metrics):
        group, name, _ = split_key(key)
        names = groups.setdefault(group, [])
        if name not in names:
            names.append(name)
    return groups


def _with_error(found: Statistics) -> tuple[float, float]:
    """A metric's rms over the trials if it has a unit, and else its mean; and the standard error of that."""
    if found.unit:
        relative_error = math.sqrt(found.size_variance / found.count) / found.mean_size if found.mean_size else 0.0
        return found.rms, found.rms * relative_error
    variance = max(found.mean_square - found.mean**2, 0.0)
    return found.mean, math.sqrt(variance / max(found.count - 1, 1))


def over_trials(point: Point, metric: str, links: Sequence[str] = LINKS) -> tuple[float, float]:
    """On the worst of some links: a metric's rms if it has a unit, else its mean; and the standard error of that."""
    keys = [metric] if split_key(metric).group in SINGLE_GROUPS else [f"{metric}.{link}" for link in links]
    found = [_with_error(point.metrics[key]) for key in keys if key in point.metrics]
    worst = min if is_better_larger(metric) else max
    return worst(found, default=(math.nan, math.nan))


def _failure_rate(success: Rate) -> Rate:
    """The complement of a rate of successes."""
    return Rate(
        value=1 - success.value,
        low=1 - success.high,
        high=1 - success.low,
        tries=success.tries,
        predicted=1 - (success.predicted or 0.0),
        lost=success.lost,
    )


def worst_rate(point: Point, name: str, links: Sequence[str] = LINKS) -> Rate | None:
    """The failure rate of ``gor``, ``tdir``, ``tdir_paper``, ``sbr_wrong`` or ``sbr_refused`` on the worst link."""
    rates = point.rates
    keys = [f"{name}.{link}" for link in links]
    found = [rates[key] for key in keys if key in rates]
    if not name.startswith("sbr"):  # the rates of the PRN integers count successes
        found = [_failure_rate(rate) for rate in found]
    return max(found, key=lambda rate: (rate.value, rate.predicted or 0.0), default=None)


@dataclass(frozen=True)
class Trend:
    """A metric's least and largest value along one ``key``, with the other keys held, and the points of the two."""

    metric: str
    unit: str
    key: str
    values: tuple[float, float]
    points: tuple[Point, Point]


class _Reading(NamedTuple):
    """A metric's value and its standard error at the point with this ``number`` in the sweep."""

    number: int
    value: float
    error: float


def _lines_along(results: SweepResults, metric: str, key: str) -> list[list[_Reading]]:
    """A metric's readings, in groups whose points differ in nothing but one key."""
    lines: dict[tuple[str, ...], list[_Reading]] = {}
    for number, point in enumerate(results.points):
        value, error = over_trials(point, metric)
        if math.isfinite(value):
            held = tuple(text for other, text in point.values.items() if other != key)
            lines.setdefault(held, []).append(_Reading(number, value, error))
    return list(lines.values())


def _trend(results: SweepResults, metric: str, key: str) -> Trend | None:
    """A metric's largest relative change along one key; None if no change counts."""
    strongest = None
    largest_change = -math.inf
    for line in _lines_along(results, metric, key):
        low = min(line, key=lambda reading: reading.value)
        high = max(line, key=lambda reading: reading.value)
        least_that_counts = max(_SIGMAS * math.hypot(low.error, high.error), _SHARE * abs(high.value))
        change = 1 - low.value / high.value if high.value else 1.0
        if high.value - low.value > least_that_counts and change > largest_change:
            first, last = sorted((low, high), key=lambda reading: reading.number)
            points = (results.points[first.number], results.points[last.number])
            strongest = Trend(metric, kind_of(metric).unit, key, (first.value, last.value), points)
            largest_change = change
    return strongest


def find_trends(results: SweepResults) -> list[Trend]:
    """The telling metrics that change along each key, the most telling first."""
    plugins = [f"{group}.rms" for group in metric_groups(results) if group.startswith(PLUGIN_PREFIX)]
    trends = (_trend(results, metric, key) for metric in (*plugins, *_TELLING) for key in swept_keys(results))
    return [trend for trend in trends if trend]
