"""Figures of sweeps, of the paper's short datasets, and of fusion without truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from fusion import LINKS, InputError
from fusion.support import Floats, PathLike, in_common_unit
from reports.style import LINK_COLOURS, PAGE, legend_above, length_unit, panels, plain, plot_links, styled, time_axis
from scenarios.metrics import SINGLE_GROUPS, metric_kind
from validation import SweepResults
from validation.diagnostics import Diagnostics
from validation.study import Study
from validation.summary import Point

METHOD_TITLES = {"gor": "GOR", "tdir_paper": "TDIR, as in the paper", "tdir": "TDIR, default"}
RATE_TITLES = METHOD_TITLES | {"sbr_right": "SBR, right", "sbr_wrong": "SBR, wrong", "sbr_refused": "SBR, refused"}
_LINES = ("-", "--", ":", "-.")
_MARKERS = "osD^vP*X"
#: An axis spans at least this part of its values, so that rounding does not look like a trend.
_FINEST = 0.01


@styled
def ambiguity_figure(study: PathLike | Study, methods: Sequence[str] = ("gor", "tdir_paper")) -> Figure:
    """Histograms of the range errors on short datasets: a row for each method, a panel for each link."""
    errors = (study if isinstance(study, Study) else Study.read(study)).errors
    figure, grid = panels(len(methods), 6, PAGE, 0.3 + 1.55 * len(methods), sharex="row", sharey="row")
    for row, method in zip(grid, methods, strict=True):
        metres, unit = length_unit(errors[method])
        reach = 1.05 * np.nanmax(np.abs(errors[method]), initial=1.0) / metres
        edges = np.linspace(-reach, reach, 32)
        for axes, link, values in zip(row, LINKS, errors[method] / metres, strict=True):
            counts = np.histogram(values[np.isfinite(values)], edges)[0]
            centres, colour = (edges[1:] + edges[:-1]) / 2, LINK_COLOURS[link]
            axes.plot(centres, counts, drawstyle="steps-mid", color=colour, label=link)
            axes.fill_between(centres, counts, step="mid", color=colour, alpha=0.35, linewidth=0)
            axes.set(title=f"Link {link}", xlabel=f"Residual [{unit}]")
            axes.tick_params(labelsize=6.5)
        row[0].set_ylim(bottom=0)
        row[0].set_ylabel(f"{METHOD_TITLES[method]}\n[datasets]")
    return figure


def swept_keys(results: SweepResults) -> list[str]:
    """The keys that take more than one value."""
    return [key for key in results.points[0].values if len({point.values[key] for point in results.points}) > 1]


def _along(results: SweepResults, key: str | None) -> tuple[Floats, dict[str, list[Point]], list[str] | None, str]:
    """The positions on the axis; the points of each curve; tick labels, unless the values are numbers; the label."""
    key = key or next(iter(swept_keys(results)), None)
    if key is not None and key not in results.points[0].values:
        raise InputError(f"The sweep does not vary '{key}'.")
    texts = list(dict.fromkeys(point.values[key] for point in results.points)) if key else ["all trials"]
    numbers = in_common_unit(texts)
    order = np.argsort(numbers[0]) if numbers else np.arange(len(texts))
    curves: dict[str, list[Point]] = {}
    for point in results.points:
        others = ", ".join(f"{other}={point.values[other]}" for other in swept_keys(results) if other != key)
        curves.setdefault(plain(others), []).append(point)
    curves = {label: [points[n] for n in order] for label, points in curves.items()}
    if numbers:
        return np.sort(numbers[0]), curves, None, plain(f"{key} [{numbers[1]}]" if numbers[1] else str(key))
    return order.astype(float), curves, [plain(text[-24:]) for text in texts], plain(key or "")


def _label_plainly(axis: Axis, values: Floats) -> None:
    """Short labels for a logarithmic axis on a small panel."""
    steps = (1, 3) if np.nanmax(values) < 100 * np.nanmin(values) else (1,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=6))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def _finish_axis(axes: Axes, x: Floats, ticks: list[str] | None, label: str) -> None:
    if ticks:
        axes.set_xticks(x, ticks, rotation=20 if sum(map(len, ticks)) > 30 else 0)
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    elif x.min() > 0 and x.max() > 15 * x.min():
        axes.set_xscale("log")
        _label_plainly(axes.xaxis, x)
    axes.set_xlabel(label)


def _grid_for(count: int, columns: int, **shared: object) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    figure, grid = panels(-(-count // columns), columns, PAGE, 0.6 + 1.9 * -(-count // columns), **shared)
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, list(grid.flat[:count])


@styled
def success_figure(sweep: PathLike | SweepResults, key: str | None = None) -> Figure:
    """Ambiguity success rates against a swept key, with 99 % intervals; the lines are the analytic predictions."""
    results = sweep if isinstance(sweep, SweepResults) else SweepResults.read(sweep)
    x, curves, ticks, label = _along(results, key)
    rates = {name: [point.rates for point in points] for name, points in curves.items()}
    shown = [name for name in RATE_TITLES if any(f"{name}.12" in each for curve in rates.values() for each in curve)]
    figure, grid = _grid_for(max(len(shown), 1), 3, sharey=True)
    for axes, name in zip(grid, shown, strict=False):
        _finish_axis(axes, x, ticks, label)
        for number, (others, curve) in enumerate(rates.items()):
            for index, link in enumerate(LINKS):
                found = [each.get(f"{name}.{link}") for each in curve]
                value, low, high, predicted = np.array(
                    [[r.value, r.low, r.high, r.predicted] if r else [np.nan] * 4 for r in found], float
                ).T
                colour, suffix = LINK_COLOURS[link], f", {others}" if others else ""
                at = x + (index - 2.5) * 0.08 * bool(ticks)
                axes.plot(
                    at,
                    value,
                    _MARKERS[number % 8],
                    color=colour,
                    markersize=3,
                    label=f"_{link}{suffix}" if others else link,
                )
                bars = np.stack([low, high, np.full_like(low, np.nan)], axis=1).ravel()
                axes.plot(np.repeat(at, 3), bars, color=colour, linewidth=0.6, label=f"_{link}{suffix}, 99 % interval")
                dashes = "none" if ticks else _LINES[number % 4]
                axes.plot(
                    at,
                    predicted,
                    color=colour,
                    linestyle=dashes,
                    marker="_" if ticks else None,
                    linewidth=0.6,
                    label=f"_{link}{suffix}, predicted",
                )
        axes.set(title=RATE_TITLES[name], ylim=(-0.04, 1.04))
    for axes in grid[::3]:
        axes.set_ylabel("Share of trials")
    _add_keys(figure, grid[0], curves)
    return figure


def _add_keys(figure: Figure, axes: Axes, curves: dict[str, list[Point]], links: bool = True) -> None:
    if links:
        plot_links(axes, np.empty(0), np.empty((6, 0)))
        legend_above(figure, 6)
    if 1 < len(curves) <= len(_MARKERS):
        handles = [Line2D([], [], color="black", marker=marker, markersize=3, linestyle="none") for marker in _MARKERS]
        figure.legend(handles[: len(curves)], curves, loc="outside lower center", ncols=3)


def metric_groups(results: SweepResults) -> dict[str, list[str]]:
    """By group, the metrics that the sweep measured."""
    groups: dict[str, dict[str, None]] = {}
    for point in results.points:
        for key in point.metrics:
            groups.setdefault(key.split(".")[0], {})[key.split(".")[1]] = None
    return {group: list(names) for group, names in groups.items()}


@styled
def sweep_figure(sweep: PathLike | SweepResults, group: str = "best", key: str | None = None) -> Figure:
    """A group's metrics against a swept key: the rms over the trials for lengths, else the mean."""
    results = sweep if isinstance(sweep, SweepResults) else SweepResults.read(sweep)
    if group not in (groups := metric_groups(results)):
        raise InputError(f"The sweep has no metrics of the group '{group}'.")
    x, curves, ticks, label = _along(results, key)
    figure, grid = _grid_for(len(groups[group]), 4 if len(groups[group]) != 5 else 3)
    for axes, name in zip(grid, groups[group], strict=True):
        unit, drawn = metric_kind(group, name).unit, []
        for number, (others, points) in enumerate(curves.items()):
            for link in [""] if group in SINGLE_GROUPS else LINKS:
                found = [point.metrics.get(f"{group}.{name}.{link}".rstrip(".")) for point in points]
                drawn.append([np.nan if each is None else each.rms if unit else each.mean for each in found])
                style: dict[str, Any] = {
                    "marker": _MARKERS[number % 8],
                    "linestyle": "none" if ticks else _LINES[number % 4],
                    "markersize": 2.5,
                }
                axes.plot(
                    x, drawn[-1], color=LINK_COLOURS.get(link, "black"), label=f"_{link} {others}".strip(), **style
                )
        if np.nanmin(drawn) > 0 and np.nanmax(drawn) > 15 * np.nanmin(drawn):
            axes.set_yscale("log")
            _label_plainly(axes.yaxis, np.array(drawn))
        elif np.nanmax(drawn) - np.nanmin(drawn) < (margin := _FINEST * np.nanmax(np.abs(drawn))):
            axes.set_ylim(np.nanmean(drawn) - margin, np.nanmean(drawn) + margin)
        _finish_axis(axes, x, ticks, label)
        axes.set(title=name, ylabel=f"rms [{unit}]" if unit else "mean")
    _add_keys(figure, grid[0], curves, links=group not in SINGLE_GROUPS)
    return figure


@styled
def innovation_figure(diagnostics: Diagnostics) -> Figure:
    """The PRNR less the best estimate, in block means, with the band that white noise would fill."""
    figure, grid = panels(2, 3, PAGE, 3.6, sharex=True, sharey=True)
    scale, label = time_axis(diagnostics.time)
    for axes, link, mean, sigma in zip(
        grid.flat, LINKS, diagnostics.innovation, diagnostics.innovation_sigma, strict=True
    ):
        axes.fill_between(
            diagnostics.time / scale, -3 * sigma, 3 * sigma, color="0.88", linewidth=0, label="±3σ of white noise"
        )
        axes.plot(diagnostics.time / scale, mean, color=LINK_COLOURS[link], linewidth=0.6, label=f"_{link}")
        axes.set_title(f"Link {link}")
    for axes in grid[-1]:
        axes.set_xlabel(label)
    for axes in grid[:, 0]:
        axes.set_ylabel("Innovation [m]")
    legend_above(figure, 1)
    return figure


@styled
def flag_figure(diagnostics: Diagnostics) -> Figure:
    """When each flag is set, on each link."""
    figure, grid = panels(1, 1, PAGE, 3.4)
    axes, (scale, label) = grid[0, 0], time_axis(diagnostics.time)
    for row, stretches in enumerate(diagnostics.flagged.values()):
        for index, (link, spans) in enumerate(zip(LINKS, stretches, strict=True)):
            ends = np.column_stack([spans / scale, np.full(len(spans), np.nan)]).ravel()
            height = np.full(ends.size, row + (index - 2.5) * 0.13)
            axes.plot(ends, height, color=LINK_COLOURS[link], linewidth=1.8, solid_capstyle="projecting", label=link)
    names = [name.lower().replace("_", " ") for name in diagnostics.flagged]
    axes.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5), xlabel=label)
    axes.update_datalim([(diagnostics.time[0] / scale, 0), (diagnostics.time[-1] / scale, 0)])
    legend_above(figure, 6)
    return figure
