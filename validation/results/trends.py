"""A sweep's metrics over the trials of each point, and what changes most along its axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fusion import LINKS
from scenarios.metrics import SINGLE_GROUPS, metric_kind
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
#: A change counts if it exceeds so many standard errors, and this share of the larger value.
_SIGMAS, _SHARE = 3.0, 0.02


def swept_keys(results: SweepResults) -> list[str]:
    """The keys that take more than one value."""
    return [key for key in results.points[0].values if len({point.values[key] for point in results.points}) > 1]


def metric_groups(results: SweepResults) -> dict[str, list[str]]:
    """By group, the metrics that the sweep measured."""
    groups: dict[str, dict[str, None]] = {}
    for key in dict.fromkeys(key for point in results.points for key in point.metrics):
        groups.setdefault(key.split(".")[0], {})[key.split(".")[1]] = None
    return {group: list(names) for group, names in groups.items()}


def _with_error(found: Statistics) -> tuple[float, float]:
    if found.unit:
        relative = math.sqrt(found.size_variance / found.count) / found.mean_size if found.mean_size else 0.0
        return found.rms, found.rms * relative
    return found.mean, math.sqrt(max(found.mean_square - found.mean**2, 0.0) / max(found.count - 1, 1))


def over_trials(point: Point, metric: str, links: Sequence[str] = LINKS) -> tuple[float, float]:
    """On the worst of some links: a metric's rms if it has a unit, else its mean; and the standard error of that."""
    keys = [metric] if metric.split(".")[0] in SINGLE_GROUPS else [f"{metric}.{link}" for link in links]
    found = [_with_error(point.metrics[key]) for key in keys if key in point.metrics]
    return (min if is_better_larger(metric) else max)(found, default=(math.nan, math.nan))


def worst_rate(point: Point, name: str, links: Sequence[str] = LINKS) -> Rate | None:
    """The failure rate of ``gor``, ``tdir``, ``tdir_paper``, ``sbr_wrong`` or ``sbr_refused`` on the worst link."""
    rates = point.rates
    found = [rates[key] for link in links if (key := f"{name}.{link}") in rates]
    if not name.startswith("sbr"):
        found = [Rate(1 - r.value, 1 - r.high, 1 - r.low, r.tries, 1 - (r.predicted or 0.0)) for r in found]
    return max(found, key=lambda rate: (rate.value, rate.predicted or 0.0), default=None)


@dataclass(frozen=True)
class Trend:
    """A metric's least and largest value along one ``key``, with the other keys held, and the points of the two."""

    metric: str
    unit: str
    key: str
    values: tuple[float, float]
    points: tuple[Point, Point]


def _trend(results: SweepResults, metric: str, key: str) -> Trend | None:
    lines: dict[tuple[str, ...], list[tuple[float, float, Point]]] = {}
    for point in results.points:
        value, error = over_trials(point, metric)
        if math.isfinite(value):
            others = tuple(text for other, text in point.values.items() if other != key)
            lines.setdefault(others, []).append((value, error, point))
    found = []
    for line in lines.values():
        low, high = (extreme(line, key=lambda entry: entry[0]) for extreme in (min, max))
        if high[0] - low[0] > max(_SIGMAS * math.hypot(low[1], high[1]), _SHARE * abs(high[0])):
            first, last = sorted((low, high), key=lambda entry: results.points.index(entry[2]))
            trend = Trend(metric, metric_kind(*metric.split(".")).unit, key, (first[0], last[0]), (first[2], last[2]))
            found.append((1 - low[0] / high[0] if high[0] else 1.0, trend))
    return max(found, key=lambda entry: entry[0])[1] if found else None


def find_trends(results: SweepResults) -> list[Trend]:
    """The telling metrics that change along each key, the most telling first."""
    plugins = [f"{group}.rms" for group in metric_groups(results) if group.startswith("plugin_")]
    trends = (_trend(results, metric, key) for metric in (*plugins, *_TELLING) for key in swept_keys(results))
    return [trend for trend in trends if trend]
