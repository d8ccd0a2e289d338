"""Figures of a sweep: its success rates and its metrics against each swept key."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.figure import Figure

from fusion import LINKS, InputError
from fusion.support import Floats, PathLike, in_common_unit
from reports.charts import Chart, Panel, Scale, Series
from reports.other_figures import METHOD_TITLES
from reports.style import LINK_COLOURS, length_unit, styled
from scenarios.metrics import SINGLE_GROUPS, metric_kind
from validation import SweepResults
from validation.points import Point

_RATE_TITLES = METHOD_TITLES | {"sbr_right": "SBR, right", "sbr_wrong": "SBR, wrong", "sbr_refused": "SBR, refused"}
_LINES = ("-", "--", ":", "-.")
_MARKERS = "osD^vP*X"


def _swept_keys(results: SweepResults) -> list[str]:
    """The keys that take more than one value."""
    return [key for key in results.points[0].values if len({point.values[key] for point in results.points}) > 1]


def _metric_groups(results: SweepResults) -> dict[str, list[str]]:
    """By group, the metrics that the sweep measured."""
    groups: dict[str, dict[str, None]] = {}
    for key in dict.fromkeys(key for point in results.points for key in point.metrics):
        groups.setdefault(key.split(".")[0], {})[key.split(".")[1]] = None
    return {group: list(names) for group, names in groups.items()}


@dataclass(frozen=True)
class _Cut:
    """A sweep along one key: its axis, the places on it, and a curve of points for each value of the other keys."""

    scale: Scale
    x: Floats
    curves: dict[str, list[Point]]

    @classmethod
    def along(cls, results: SweepResults, key: str | None) -> Self:
        swept = _swept_keys(results)
        key = key or next(iter(swept), None)
        if key is not None and key not in results.points[0].values:
            raise InputError(f"The sweep does not vary '{key}'.")
        texts = list(dict.fromkeys(point.values[key] for point in results.points)) if key else ["all trials"]
        curves: dict[str, list[Point]] = {}
        for point in results.points:
            others = ", ".join(f"{other}={point.values[other]}" for other in swept if other != key)
            curves.setdefault(others, []).append(point)
        if not (numbers := in_common_unit(texts)):
            scale = Scale(key or "", (-0.5, len(texts) - 0.5), names=tuple(text[-24:] for text in texts))
            return cls(scale, np.arange(len(texts), dtype=float), curves)
        x, order = np.sort(numbers[0]), np.argsort(numbers[0])
        scale = Scale.spanning(f"{key} [{numbers[1]}]" if numbers[1] else str(key), x, finest=0.0)
        return cls(scale, x, {label: [points[n] for n in order] for label, points in curves.items()})

    def styles(self) -> Iterator[tuple[str, list[Point], str, str]]:
        """Each curve with its marker and dashes. Values that are no numbers have no line between them."""
        for n, (others, points) in enumerate(self.curves.items()):
            yield others, points, _MARKERS[n % len(_MARKERS)], "none" if self.scale.names else _LINES[n % len(_LINES)]

    def chart(self, panels: list[Panel], columns: int, links: bool = True) -> Chart:
        markers = dict(zip(self.curves, _MARKERS, strict=False)) if 1 < len(self.curves) <= len(_MARKERS) else {}
        return Chart(self.scale, panels, min(columns, len(panels)), LINK_COLOURS if links else {}, markers)


def _success_chart(cut: _Cut) -> Chart:
    rates = {others: [point.rates for point in points] for others, points in cut.curves.items()}
    share, panels, named = Scale("Share of trials", (-0.04, 1.04)), [], bool(cut.scale.names)
    for name, title in _RATE_TITLES.items():
        series = []
        for others, _, marker, dashes in cut.styles():
            for index, link in enumerate(LINKS):
                found = [each.get(f"{name}.{link}") for each in rates[others]]
                value, low, high, predicted = np.array(
                    [[r.value, r.low, r.high, r.predicted] if r else [np.nan] * 4 for r in found], float
                ).T
                colour, label = LINK_COLOURS[link], f"{link}, {others}" if others else link
                at = cut.x + (index - 2.5) * 0.08 * named
                bars = np.stack([low, high, np.full_like(low, np.nan)], axis=1).ravel()
                series += [
                    Series("_" * bool(others) + label, at, value, colour, marker, "none", markersize=3),
                    Series(f"_{label}, 99 % interval", np.repeat(at, 3), bars, colour, linewidth=0.6),
                    Series(f"_{label}, predicted", at, predicted, colour, "_" if named else "none", dashes, 0.6, 6),
                ]
        if any(np.isfinite(each.y).any() for each in series):
            panels.append(Panel(title, share, series))
    return cut.chart(panels or [Panel("", share, [])], 3)


def _metric_chart(cut: _Cut, group: str, names: list[str]) -> Chart:
    links, panels = [""] if group in SINGLE_GROUPS else LINKS, []
    curves = [(link, *style) for style in cut.styles() for link in links]
    for name in names:
        unit = metric_kind(group, name).unit
        found = [
            [p.metrics.get(f"{group}.{name}.{link}".rstrip(".")) for p in points] for link, _, points, *_ in curves
        ]
        values = np.array([[np.nan if s is None else s.rms if unit else s.mean for s in row] for row in found])
        metres, unit = length_unit(values) if unit == "m" else (1.0, unit)
        series = [
            Series(f"_{link} {others}".strip(), cut.x, y / metres, LINK_COLOURS.get(link, "black"), marker, dashes)
            for (link, others, _, marker, dashes), y in zip(curves, values, strict=True)
        ]
        panels.append(Panel(name, Scale.spanning(f"rms [{unit}]" if unit else "mean", values / metres), series))
    return cut.chart(panels, 3 if len(names) == 5 else 4, links=group not in SINGLE_GROUPS)


def _read(sweep: PathLike | SweepResults) -> SweepResults:
    return sweep if isinstance(sweep, SweepResults) else SweepResults.read(sweep)


@styled
def success_figure(sweep: PathLike | SweepResults, key: str | None = None) -> Figure:
    """Ambiguity success rates against a swept key, with 99 % intervals; the lines are the analytic predictions."""
    return _success_chart(_Cut.along(_read(sweep), key)).figure()


@styled
def sweep_figure(sweep: PathLike | SweepResults, group: str = "best", key: str | None = None) -> Figure:
    """A group's metrics against a swept key: the rms over the trials for lengths, else the mean."""
    if group not in (groups := _metric_groups(results := _read(sweep))):
        raise InputError(f"The sweep has no metrics of the group '{group}'.")
    return _metric_chart(_Cut.along(results, key), group, groups[group]).figure()


def report_figures(results: SweepResults) -> Iterator[tuple[str, str, str, Figure]]:
    """Every figure of a sweep's report: its file's name, its title and its caption, and the figure."""
    keys, groups = _swept_keys(results), _metric_groups(results)
    if not groups:  # no trial ran
        return
    caption = "Markers are measured, with 99 % binomial intervals. Lines or dashes are the analytic predictions."
    for key in keys or [""]:
        title = f"Success rates against {key}" if key else "Success rates"
        yield f"success-{key or 'all'}", title, caption, success_figure(results, key)
    for key in keys:
        for group in groups:
            figure = sweep_figure(results, group, key)
            yield f"{group}-{key}", f"{group} against {key}", "Over the trials of each point.", figure
