"""Figures of one or more sweeps: failure rates and metrics against a swept key."""

import re
import textwrap
from collections.abc import Iterator, Sequence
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
from reports.style.lines import HATCHES, Look, changed, error_bars, ink, length_unit, link_look, look, model_look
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


@dataclass(frozen=True)
class Cut:
    """Sweeps along one key. Each value of the other keys has a curve; if that makes one, each link has."""

    scale: Scale
    curves: list[Curve]
    legend_title: str | None

    @classmethod
    def along(cls, sweeps: dict[str, SweepResults], key: str | None, links: tuple[str, ...]) -> Self:
        key = key or next(iter(swept_keys(next(iter(sweeps.values())))), None)
        for results in sweeps.values():
            if key is not None and key not in results.points[0].values:
                keys = ", ".join(results.points[0].values) or "nothing"
                raise InputError(f"The sweep does not vary '{key}'. It varies {keys}.")
        groups: dict[str, list[Point]] = {}
        for label, results in sweeps.items():
            others = [other for other in swept_keys(results) if other != key]
            for point in results.points:
                groups.setdefault(", ".join(filter(None, (label, point_words(point, others)))), []).append(point)
        scale, place = axis_of(key, [point for points in groups.values() for point in points])
        lines: list[tuple[list[Point], tuple[str, ...], Look]] = []
        for number, (label, points) in enumerate(groups.items()):
            if label or links == ("",) or (len(scale.names) > 1 and links == LINKS):
                lines.append((points, links, look(number, label or "All trials")))
            else:
                lines += [(points, (link,), link_look(link)) for link in links]
        curves = []
        for number, (points, own, style) in enumerate(lines):
            x = np.array([place[point.values.get(key or "", "")] for point in points])
            if scale.names:  # no line joins names, and their markers stand side by side
                x, style = x + 0.5 * ((number + 0.5) / len(lines) - 0.5), changed(style, linestyle="none")
            curves.append(Curve(np.sort(x), [points[n] for n in np.argsort(x)], own, style))
        return cls(scale, curves, "On the worst link" if len(curves[0].links) > 1 else None)


def _legible(value: str) -> str:
    """A name or a mapping without its brackets and folders, in short lines."""
    if not value:  # nothing is varied
        return "All trials"
    text = re.sub(r"[^\s,\[{]*/(?=[\w.-]+\.\w+)|[{}\[\]]", "", value).replace("_", " ")
    return textwrap.fill(textwrap.shorten(text, 66, placeholder=" …"), 22) or "none"


def axis_of(key: str | None, points: Sequence[Point]) -> tuple[Scale, dict[str, float]]:
    """A key's axis, and the place of each of its values on it."""
    texts = list(dict.fromkeys(point.values.get(key or "", "") for point in points))
    words = key_words(key) if key else ""
    if numbers := in_common_unit(texts):
        values, unit = numbers
        scale = Scale.spanning(f"{words} [{unit}]" if unit else words, np.array(values), finest=0.0)
        ratios = np.diff(np.log(np.sort(values))) if min(values) > 0 else []
        if len(ratios) > 1 and np.ptp(ratios) < 0.01 * np.mean(ratios):  # as geomspace gives them
            scale = Scale(scale.label, (min(values) / np.exp(ratios[0] / 4), max(values) * np.exp(ratios[0] / 4)), True)
        return scale, dict(zip(texts, values, strict=True))
    names = tuple(_legible(text) for text in texts)
    return Scale(words, (-0.5, len(texts) - 0.5), names=names), {text: float(n) for n, text in enumerate(texts)}


def _failure_rates(curve: Curve, name: str) -> Iterator[Rate | None]:
    return (worst_rate(point, name, curve.links) for point in curve.points)


def _draw_failures(axes: Axes, cut: Cut, name: str) -> None:
    lowest = 0.1
    for curve in cut.curves:
        rows = [
            [r.value, r.low, r.high, r.predicted, r.tries] if r else [np.nan] * 5 for r in _failure_rates(curve, name)
        ]
        value, low, high, predicted, tries = np.array(rows, float).T
        own = curve.style.get("gid", curve.style["label"])
        failed = np.where(value > 0, 1.0, np.nan)
        axes.plot(curve.x, value * failed, **changed(curve.style, linestyle="none"))
        error_bars(axes, curve.x, low * failed, high * failed, curve.style, "99 % interval")
        if np.any(value == 0):
            limit = changed(curve.style, label="None failed: 99 % limit", gid=f"{own}, limit", linestyle="none")
            axes.plot(curve.x, np.where(value == 0, high, np.nan), **changed(limit, marker=CARETDOWN, markersize=5))
        if np.any(predicted > 0):
            line = changed(model_look("Predicted"), color=curve.style["color"], gid=f"{own}, predicted")
            if cut.scale.names:
                line = changed(line, linestyle="none", marker="_", markersize=7)
            axes.plot(curve.x, np.maximum(predicted, 1e-300), **line)
        lowest = np.nanmin([lowest, *(0.1 / tries)])
    axes.set(yscale="log", ylim=(min(lowest, 5e-4), 1.5), ylabel="Failure rate")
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
    measured = [name for name in _FAILURES if any(any(_failure_rates(curve, name)) for curve in cut.curves)]
    names = chosen(methods, measured, "method") if methods is not None else measured or ["gor"]
    panels = Panels(len(names), ax, width, columns=3, height=1.9, sharex=True, sharey=True)
    for number, axes in panels:
        _draw_failures(axes, cut, names[number])
    return panels.finish([_FAILURES[name] for name in names], cut.legend_title)


def _draw_bars(axes: Axes, cut: Cut, metric: str, sorted_by: str) -> None:
    """Along a key of names or mappings: a bar for each, from the largest of the metric ``sorted_by`` down."""
    unit = metric_kind(*metric.split(".")).unit
    found = [np.transpose([over_trials(point, metric, curve.links) for point in curve.points]) for curve in cut.curves]
    values = np.concatenate([value for value, _ in found])
    metres, unit = length_unit(values) if unit == "m" else (1.0, unit)
    size = np.zeros(len(cut.scale.names))
    for curve in cut.curves:
        np.fmax.at(
            size, np.rint(curve.x).astype(int), [over_trials(p, sorted_by, curve.links)[0] for p in curve.points]
        )
    order, height = np.argsort(-size, kind="stable"), 0.8 / len(cut.curves)
    for number, (curve, (value, error)) in enumerate(zip(cut.curves, found, strict=True)):
        rows = np.argsort(order)[np.rint(curve.x).astype(int)] + height * (number + 0.5) - 0.4
        style = {"color": curve.style["color"], "label": curve.style["label"], "hatch": HATCHES[number % len(HATCHES)]}
        axes.barh(rows, value / metres, height, alpha=0.7, gid=curve.style["label"], **style)
        if np.any(error > 0):
            axes.errorbar(
                value / metres, rows, xerr=error / metres, fmt="none", ecolor=ink(), label="±1 standard error"
            )
    axes.set(
        yticks=range(order.size), yticklabels=[plain(cut.scale.names[n]) for n in order], ylim=(order.size - 0.5, -0.5)
    )
    axes.set(xlabel=_over_trials(unit), ylabel=plain(cut.scale.label))
    axes.set_xscale("log" if Scale.spanning("", values).log else "linear")


def _over_trials(unit: str) -> str:
    return f"rms over the trials [{unit}]" if unit else "Mean over the trials"


def _draw_metric(axes: Axes, cut: Cut, metric: str) -> None:
    unit = metric_kind(*metric.split(".")).unit
    found = [np.transpose([over_trials(point, metric, curve.links) for point in curve.points]) for curve in cut.curves]
    values = np.concatenate([value for value, _ in found])
    metres, unit = length_unit(values) if unit == "m" else (1.0, unit)
    for curve, (value, error) in zip(cut.curves, found, strict=True):
        axes.plot(curve.x, value / metres, **curve.style)
        error_bars(axes, curve.x, (value - error) / metres, (value + error) / metres, curve.style, "±1 standard error")
    label = _over_trials(unit)
    scale = Scale.spanning(label, values / metres)
    if not scale.log:
        ends = [value + sign * np.nan_to_num(error) for value, error in found for sign in (1, -1)]
        scale = Scale.spanning(label, np.concatenate(ends) / metres, log_from=np.inf)
    scale.apply(axes, "y")
    cut.scale.apply(axes, "x")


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
    groups, (group, _, named) = metric_groups(next(iter(sweeps.values()))), group.partition(".")
    if group not in groups:
        raise InputError(f"The sweep has no metrics of the group '{group}'. Choose from: {', '.join(groups)}.")
    names = chosen(named or metrics or groups[group], groups[group], "metric")
    cut = Cut.along(sweeps, key, ("",) if group in SINGLE_GROUPS else chosen_links(links))
    main = next((names.index(name) for name in ("rms", "error") if name in names and metrics is None), 0)
    if width == "column" and len(names) > 4:  # more would not be legible
        names, main = (names[main],), 0
    bars = len(cut.scale.names) > 1
    lines = sum(name.count("\n") + 1.6 for name in cut.scale.names)
    height = max(1.8, 0.4 + 0.13 * lines) if bars else 1.8
    panels = Panels(len(names), ax, width, columns=3, height=height, main=main, sharex=not bars)
    for number, axes in panels:
        if bars:
            _draw_bars(axes, cut, f"{group}.{names[number]}", f"{group}.{names[main]}")
            if ax is None and not axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                axes.set(ylabel="", yticklabels=[])
        else:
            _draw_metric(axes, cut, f"{group}.{names[number]}")
    titles = [capitalised(name_words(name)) for name in names]
    if len(panels.axes) == 1:
        titles = [f"{group_words(group)}: {name_words(name)}" for name in names]
    return panels.finish(list(map(plain, titles)), cut.legend_title)
