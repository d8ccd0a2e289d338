"""How many of a point's trials a mean or a rate rests on, and which results were lost."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fusion.numerics import LINKS
from scenarios.metrics import PLUGIN_PREFIX, SINGLE_GROUPS
from validation.metrics.metric import split_key, without_link
from validation.results.display import Table
from validation.results.labels import shortened
from validation.results.points import Point


class Loss(NamedTuple):
    """A ``group.metric`` that some trials of a point lack, with the number of trials that have it on each link."""

    point: Point
    metric: str
    counts: tuple[int, ...]


def counts_of(point: Point, metric: str) -> tuple[int, ...]:
    """By link, the number of trials that have ``group.metric``. A metric without links has one number."""
    keys = [metric] if split_key(metric).group in SINGLE_GROUPS else [f"{metric}.{link}" for link in LINKS]
    return tuple(point.metrics[key].count if key in point.metrics else 0 for key in keys)


def basis(point: Point, metric: str) -> str:
    """Such as `` (19 of 24 trials)``, to follow a figure that does not rest on all trials and links; else nothing."""
    counts = counts_of(point, metric)
    measured = [count for count in counts if count]
    parts = []
    if measured and min(measured) < point.trials:
        parts.append(f"{min(measured)} of {point.trials} trials")
    if measured and len(measured) < len(counts):
        parts.append(f"{len(measured)} of {len(counts)} links")
    return f" ({', '.join(parts)})" if parts else ""


def _losses_at(point: Point) -> Iterator[Loss]:
    """The metrics that some trials lack although they ran. Those of a group that are lost together come once.

    An estimate always states its share of valid samples, so one that never had a result is found too.
    """
    names = list(dict.fromkeys(map(without_link, point.metrics)))
    errors = [f"{split_key(name).group}.rms" for name in names if name.endswith(".valid_fraction")]
    told = set()
    for name in errors + names:
        counts = counts_of(point, name)
        pattern = (split_key(name).group, counts)
        if min(counts) < point.trials - point.errors and pattern not in told:
            told.add(pattern)
            yield Loss(point, name, counts)


def _is_a_main_estimate(group: str) -> bool:
    return group == "best" or group.startswith(PLUGIN_PREFIX)


def find_losses(points: Sequence[Point]) -> list[Loss]:
    """At each point, the metrics that some trials lack although they ran.

    A built-in estimate that the sweep has nowhere, such as SBR without anchors, is not lost.
    """
    measured = {without_link(key) for point in points for key in point.metrics}
    losses = (loss for point in points for loss in _losses_at(point))
    return [loss for loss in losses if loss.metric in measured or _is_a_main_estimate(split_key(loss.metric).group)]


def losses_table(points: Sequence[Point]) -> Table:
    """A row for each metric that some trials lack, with the number of those on each link."""
    rows = []
    for point, metric, counts in find_losses(points):
        lost = [str(point.trials - count) for count in counts]
        on_links = ", ".join(lost) if len(set(lost)) > 1 else lost[0]
        rows.append((shortened(point.label) or "–", metric, str(point.trials), on_links))
    columns = ("Point", "Metric", "Trials", f"Without a value (by link: {', '.join(LINKS)})")
    return Table("Lost results, which no mean or rate includes", columns, rows).without_empty_columns()


def about_losses(points: Sequence[Point]) -> str:
    """A sentence to put after a verdict, if the best estimate or a plugin has lost a result."""
    lost: dict[str, int] = {}
    for point, metric, counts in find_losses(points):
        group, name, _ = split_key(metric)
        if name == "rms" and _is_a_main_estimate(group):
            lost[group] = lost.get(group, 0) + point.trials - point.errors - min(counts)
    trials = sum(point.trials for point in points)
    return "".join(
        f" {group} has no result on some link in {count} of {trials} trials." for group, count in lost.items()
    )
