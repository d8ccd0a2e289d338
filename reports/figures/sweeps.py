"""Figures of one or more sweeps: failure rates and metrics against a swept key."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETDOWN

from fusion import LINKS, InputError
from fusion.support import Floats, in_common_unit
from reports.figures.choices import Names, Sweeps, chosen, chosen_links, labelled
from reports.pages.tables import RATES, point_words
from reports.style.lines import (
    HATCHES,
    Look,
    changed,
    error_bars,
    ink,
    link_look,
    look,
    model_look,
    series_name,
    suitable_unit,
)
from reports.style.panels import Panels, Place, Width
from reports.style.scales import Scale
from reports.style.settings import plain, styled
from scenarios.metrics import SINGLE_GROUPS, metric_kind
from validation import SweepResults
from validation.results.labels import capitalised, group_words, key_words, name_words
from validation.results.points import Point, Rate
from validation.results.trends import metric_groups, over_trials, swept_keys, worst_rate

#: By rate: its panel's title. The first three count successes, and the others failures.
_FAILURES = {name: RATES[name] for name in ("gor", "tdir_paper", "tdir", "sbr_wrong", "sbr_refused")}


@dataclass(frozen=True)
class Curve:
    """Some points along a key, at the places ``x``; of one link, or of the worst of several."""

    x: Floats
    points: list[Point]
    links: tuple[str, ...]
    style: Look

    @property
    def name_numbers(self) -> np.ndarray:
        """On an axis of names, the number of each point's name."""
        return np.rint(self.x).astype(int)


@dataclass(frozen=True)
class Cut:
    """Sweeps along one key. Each value of the other keys has a curve; if that makes one, each link has."""

    scale: Scale
    curves: list[Curve]
    legend_title: str | None

    @classmethod
    def along(cls, sweeps: dict[str, SweepResults], key: str | None, links: tuple[str, ...]) -> Self:
        """Cut labelled sweeps along a key, by default the first. A metric that has no links has the one link ``""``."""
        key = _chosen_key(sweeps, key)
        groups = _points_by_label(sweeps, key)
        scale, place_of = axis_of(key, [point for points in groups.values() for point in points])
        one_curve_for_all_links = links == ("",) or (len(scale.names) > 1 and links == LINKS)
        lines: list[tuple[list[Point], tuple[str, ...], Look]] = []
        for number, (label, points) in enumerate(groups.items()):
            if label or one_curve_for_all_links:
                lines.append((points, links, look(number, label or "All trials")))
            else:
                lines += [(points, (link,), link_look(link)) for link in links]
        curves = []
        for number, (points, own_links, style) in enumerate(lines):
            x = np.array([place_of[_value_of(point, key)] for point in points])
            if scale.names:  # no line joins names, and their markers stand side by side
                x = x + 0.5 * ((number + 0.5) / len(lines) - 0.5)
                style = changed(style, linestyle="none")
            order = np.argsort(x)
            curves.append(Curve(x[order], [points[index] for index in order], own_links, style))
        return cls(scale, curves, "On the worst link" if len(curves[0].links) > 1 else None)


def _chosen_key(sweeps: dict[str, SweepResults], key: str | None) -> str | None:
    """The key along the horizontal axis, which every sweep must vary; None if nothing is varied."""
    if not key:
        first = next(iter(sweeps.values()))
        key = next(iter(swept_keys(first)), None)
    for results in sweeps.values():
        if key is not None and key not in results.points[0].values:
            keys = ", ".join(results.points[0].values) or "nothing"
            raise InputError(f"The sweep does not vary '{key}'. It varies {keys}.")
    return key


def _points_by_label(sweeps: dict[str, SweepResults], key: str | None) -> dict[str, list[Point]]:
    """The points in groups that differ only in ``key``. A label names the sweep and the other keys' values."""
    groups: dict[str, list[Point]] = {}
    for sweep_label, results in sweeps.items():
        others = [other for other in swept_keys(results) if other != key]
        for point in results.points:
            label = ", ".join(filter(None, (sweep_label, point_words(point, others))))
            groups.setdefault(label, []).append(point)
    return groups


def _value_of(point: Point, key: str | None) -> str:
    """A point's value of a key, as text; empty if nothing is varied."""
    return point.values.get(key or "", "")


def _legible(value: str) -> str:
    """A name or a mapping without its brackets and folders, in short lines."""
    if not value:  # nothing is varied
        return "All trials"
    text = re.sub(r"[^\s,\[{]*/(?=[\w.-]+\.\w+)|[{}\[\]]", "", value).replace("_", " ")
    return textwrap.fill(textwrap.shorten(text, 66, placeholder=" …"), 22) or "none"


def _numeric_scale(label: str, values: list[float]) -> Scale:
    """The axis for a key's values. It is logarithmic also if they have equal ratios, as ``geomspace`` gives them."""
    if min(values) > 0:
        steps = np.diff(np.log(np.sort(values)))
        if len(steps) > 1 and np.ptp(steps) < 0.01 * np.mean(steps):
            margin = np.exp(steps[0] / 4)
            return Scale(label, (min(values) / margin, max(values) * margin), log=True)
    return Scale.spanning(label, np.array(values), finest=0.0)


def axis_of(key: str | None, points: Sequence[Point]) -> tuple[Scale, dict[str, float]]:
    """A key's axis, and the place of each of its values on it."""
    texts = list(dict.fromkeys(_value_of(point, key) for point in points))
    words = key_words(key) if key else ""
    if numbers := in_common_unit(texts):
        values, unit = numbers
        scale = _numeric_scale(f"{words} [{unit}]" if unit else words, values)
        return scale, dict(zip(texts, values, strict=True))
    scale = Scale(words, (-0.5, len(texts) - 0.5), names=tuple(_legible(text) for text in texts))
    return scale, {text: float(number) for number, text in enumerate(texts)}


def _is_measured(cut: Cut, name: str) -> bool:
    """Whether any point of a cut has the rate of this name."""
    return any(worst_rate(point, name, curve.links) for curve in cut.curves for point in curve.points)


def _field(rates: list[Rate | None], name: str) -> Floats:
    """One field of some rates; NaN where a rate or its field is missing."""
    return np.array([getattr(rate, name) if rate else np.nan for rate in rates], float)


def _draw_rates(axes: Axes, curve: Curve, rates: list[Rate | None], on_names: bool) -> None:
    """One curve's failure rates with their intervals, an upper limit where none failed, and their prediction."""
    value = _field(rates, "value")
    low = _field(rates, "low")
    high = _field(rates, "high")
    predicted = _field(rates, "predicted")

    def where_failed(values: Floats) -> Floats:
        return np.where(value > 0, values, np.nan)

    name = series_name(curve.style)
    markers = changed(curve.style, linestyle="none")
    axes.plot(curve.x, where_failed(value), **markers)
    error_bars(axes, curve.x, where_failed(low), where_failed(high), curve.style, "99 % interval")
    if np.any(value == 0):
        limit = changed(markers, label="None failed: 99 % limit", gid=f"{name}, limit", marker=CARETDOWN, markersize=5)
        axes.plot(curve.x, np.where(value == 0, high, np.nan), **limit)
    if np.any(predicted > 0):
        line = changed(model_look("Predicted"), color=curve.style["color"], gid=f"{name}, predicted")
        if on_names:
            line = changed(line, linestyle="none", marker="_", markersize=7)
        axes.plot(curve.x, np.maximum(predicted, 1e-300), **line)  # a logarithmic axis cannot show zero


def _draw_failures(axes: Axes, cut: Cut, name: str) -> None:
    """One method's panel. Its axis reaches down to a tenth of one failure in all tries, or further."""
    lowest = 5e-4
    for curve in cut.curves:
        rates = [worst_rate(point, name, curve.links) for point in curve.points]
        _draw_rates(axes, curve, rates, on_names=bool(cut.scale.names))
        lowest = np.nanmin([lowest, *(0.1 / _field(rates, "tries"))])
    axes.set(yscale="log", ylim=(lowest, 1.5), ylabel="Failure rate")
    cut.scale.apply(axes, "x")


@styled
def success_figure(
    sweep: Sweeps,
    key: str | None = None,
    *,
    methods: Names | None = None,
    links: Names | None = None,
    labels: Sequence[str] | None = None,
    ax: Place = None,
    width: Width | None = None,
) -> Figure:
    """How often each method fails to resolve its ambiguity, on a logarithmic axis, with the analytic predictions.

    Parameters
    ----------
    sweep : SweepResults or path, or a list of them
        Several sweeps, or the values of other swept keys, get a curve each, for the worst link.
    key : str, optional
        The swept key along the horizontal axis; by default the first.
    methods : list of {"gor", "tdir_paper", "tdir", "sbr_wrong", "sbr_refused"}, optional
        A panel for each; by default all that were measured. The first is the main one.
    links : list of int or str, optional
        By default all six.
    {labels}
    {place}
    """
    cut = Cut.along(labelled(sweep, SweepResults, labels), key, chosen_links(links))
    measured = tuple(name for name in _FAILURES if _is_measured(cut, name))
    by_default = measured or ("gor",)
    names = by_default if methods is None else chosen(methods, measured, "method")
    panels = Panels(len(names), ax, width, columns=3, height=1.9, sharex=True, sharey=True)
    for number, axes in panels:
        _draw_failures(axes, cut, names[number])
    return panels.finish([_FAILURES[name] for name in names], cut.legend_title)


@dataclass(frozen=True)
class _Pooled:
    """A metric over the trials: by curve, the ``values`` at its points and their standard ``errors``.

    Both are in SI units. ``unit_size`` is the size of the unit that the axis' ``label`` names.
    """

    values: list[Floats]
    errors: list[Floats]
    unit_size: float
    label: str


def _pooled(cut: Cut, metric: str) -> _Pooled:
    values = []
    errors = []
    for curve in cut.curves:
        value, error = np.transpose([over_trials(point, metric, curve.links) for point in curve.points])
        values.append(value)
        errors.append(error)
    unit_size, unit = suitable_unit(np.concatenate(values), metric_kind(*metric.split(".")).unit)
    return _Pooled(values, errors, unit_size, f"rms over the trials [{unit}]" if unit else "Mean over the trials")


def _largest_first(cut: Cut, metric: str) -> np.ndarray:
    """The numbers of an axis' names, from that with the largest value of a metric on any curve down."""
    largest = np.zeros(len(cut.scale.names))
    for curve, values in zip(cut.curves, _pooled(cut, metric).values, strict=True):
        np.fmax.at(largest, curve.name_numbers, values)
    return np.argsort(-largest, kind="stable")


def _draw_bars(axes: Axes, cut: Cut, metric: str, sorted_by: str) -> None:
    """Along a key of names or mappings: a bar for each, from the largest of the metric ``sorted_by`` down."""
    pooled = _pooled(cut, metric)
    order = _largest_first(cut, sorted_by)
    row_of_name = np.argsort(order)
    height = 0.8 / len(cut.curves)  # the bars of one name fill 0.8 of its row
    for number, curve in enumerate(cut.curves):
        value = pooled.values[number] / pooled.unit_size
        error = pooled.errors[number] / pooled.unit_size
        rows = row_of_name[curve.name_numbers] + height * (number + 0.5) - 0.4
        label = curve.style["label"]
        hatch = HATCHES[number % len(HATCHES)]
        axes.barh(rows, value, height, alpha=0.7, gid=label, color=curve.style["color"], label=label, hatch=hatch)
        if np.any(error > 0):
            axes.errorbar(value, rows, xerr=error, fmt="none", ecolor=ink(), label="±1 standard error")
    names = [plain(cut.scale.names[number]) for number in order]
    axes.set(yticks=range(order.size), yticklabels=names, ylim=(order.size - 0.5, -0.5))
    axes.set(xlabel=pooled.label, ylabel=plain(cut.scale.label))
    axes.set_xscale("log" if Scale.spanning("", np.concatenate(pooled.values)).log else "linear")


def _draw_metric(axes: Axes, cut: Cut, metric: str) -> None:
    """Along a key of numbers: each curve with its standard errors."""
    pooled = _pooled(cut, metric)
    unit_size = pooled.unit_size
    for curve, value, error in zip(cut.curves, pooled.values, pooled.errors, strict=True):
        axes.plot(curve.x, value / unit_size, **curve.style)
        error_bars(
            axes, curve.x, (value - error) / unit_size, (value + error) / unit_size, curve.style, "±1 standard error"
        )
    values = np.concatenate(pooled.values)
    scale = Scale.spanning(pooled.label, values / unit_size)
    if not scale.log:  # a linear axis holds the error bars too
        errors = np.nan_to_num(np.concatenate(pooled.errors))
        ends = np.concatenate([values + errors, values - errors])
        scale = Scale.spanning(pooled.label, ends / unit_size, log_from=np.inf)
    scale.apply(axes, "y")
    cut.scale.apply(axes, "x")


def _main_panel(names: tuple[str, ...]) -> int:
    """The number of the metric that is the rms error, or else the error, or else the first."""
    return next((names.index(name) for name in ("rms", "error") if name in names), 0)


def _height_for_bars(scale: Scale) -> float:
    """The height of a panel that has room for each name of an axis [inch]."""
    lines = sum(name.count("\n") + 1.6 for name in scale.names)
    return max(1.8, 0.4 + 0.13 * lines)


@styled
def sweep_figure(
    sweep: Sweeps,
    group: str = "best",
    key: str | None = None,
    *,
    metrics: Names | None = None,
    links: Names | None = None,
    labels: Sequence[str] | None = None,
    ax: Place = None,
    width: Width | None = None,
) -> Figure:
    """A group's metrics against a swept key: the rms over the trials for those with a unit, else the mean.

    A key of names or mappings gets sorted bars, for the worst link.

    Parameters
    ----------
    sweep : SweepResults or path, or a list of them
        Several sweeps, or the values of other swept keys, get a curve each, for the worst link.
    group : str
        A group of metrics, such as ``"smoother"`` or ``"offset"``; or one metric, such as ``"best.rms"``.
    key : str, optional
        The swept key along the horizontal axis; by default the first.
    metrics : list of str, optional
        A panel for each, such as ``["rms", "sigma"]``. By default all, with the rms error as the main one.
    links : list of int or str, optional
        By default all six.
    {labels}
    {place}
    """
    sweeps = labelled(sweep, SweepResults, labels)
    groups = metric_groups(next(iter(sweeps.values())))
    group, _, one_metric = group.partition(".")
    if group not in groups:
        raise InputError(f"The sweep has no metrics of the group '{group}'. Choose from: {', '.join(groups)}.")
    names = chosen(one_metric or metrics or groups[group], groups[group], "metric")
    cut = Cut.along(sweeps, key, ("",) if group in SINGLE_GROUPS else chosen_links(links))
    main = _main_panel(names) if metrics is None else 0
    if width == "column" and len(names) > 4:  # more would not be legible
        names = (names[main],)
        main = 0
    has_bars = len(cut.scale.names) > 1
    height = _height_for_bars(cut.scale) if has_bars else 1.8
    panels = Panels(len(names), ax, width, columns=3, height=height, main=main, sharex=not has_bars)
    for number, axes in panels:
        metric = f"{group}.{names[number]}"
        if has_bars:
            _draw_bars(axes, cut, metric, sorted_by=f"{group}.{names[main]}")
            if ax is None and not axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                axes.set(ylabel="", yticklabels=[])
        else:
            _draw_metric(axes, cut, metric)
    if len(panels.axes) == 1:
        titles = [f"{group_words(group)}: {name_words(name)}" for name in names]
    else:
        titles = [capitalised(name_words(name)) for name in names]
    return panels.finish([plain(title) for title in titles], cut.legend_title)
