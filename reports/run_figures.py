"""Figures of one run. Each takes the run's folder, or its results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fusion import LINKS, InputError
from fusion.support import C_M_PER_S, Floats, Hertz, PathLike
from reports.estimators import estimator_style
from reports.style import (
    COLUMN,
    PAGE,
    legend_above,
    length_unit,
    panels,
    plot_links,
    styled,
    time_axis,
)
from validation import RunResults

Run = PathLike | RunResults

PAPER_ESTIMATORS = ("prnr", "kalman_first", "kalman_second", "sbr")
_ASD_LABEL = r"ASD [m/$\sqrt{\mathrm{Hz}}$]"
_X2_LABEL = r"$X_2$ ASD [Hz/$\sqrt{\mathrm{Hz}}$]"
_HALF_SBR_CYCLE_M = 0.0625


def _load(run: Run, needed: str) -> RunResults:
    results = run if isinstance(run, RunResults) else RunResults.read(run)
    if needed not in results.curves:
        raise InputError(f"The run '{results.name}' has no curve '{needed}' to draw.")
    return results


def _names(results: RunResults, prefix: str) -> list[str]:
    """The estimators that have such a curve, in the order in which they are made."""
    order = ("truth", "prnr", "kalman_first", "kalman_second", "smoother", "sbr")
    found = [
        name.removeprefix(prefix)
        for name, (values, _) in results.curves.items()
        if name.startswith(prefix) and np.isfinite(values).any()
    ]
    return [name for name in order if name in found] + sorted(set(found) - {*order, "best"})


@styled
def unwrapping_figure(run: Run) -> Figure:
    """The PRNR as it arrives, unwrapped, and with its ambiguity resolved."""
    results = _load(run, "prnr/raw")
    figure, grid = panels(3, 1, COLUMN, 4.6, sharex=True)
    scale, label = time_axis(results.curve("time"))
    time = results.curve("time") / scale
    plot_links(
        grid[0, 0],
        time,
        results.curve("prnr/raw") / 1e3,
        marker=".",
        markersize=1.4,
        markeredgewidth=0,
        linestyle="none",
    )
    plot_links(grid[1, 0], time, results.curve("prnr/unwrapped") / 1e3)
    plot_links(grid[2, 0], time, results.curve("prnr/unambiguous") / C_M_PER_S)
    for axes, title, unit in zip(grid[:, 0], ("Raw", "Unwrapped", "Unambiguous"), ("km", "km", "s"), strict=True):
        axes.set(title=title, ylabel=f"PRNR [{unit}]")
    grid[-1, 0].set_xlabel(label)
    legend_above(figure, 6)
    return figure


def _plot_positive(axes: Axes, frequency: Hertz, values: Floats, **options: Any) -> None:
    if np.any(values > 0):
        axes.loglog(frequency, np.where(values > 0, values, np.nan), **options)


@styled
def asd_figure(run: Run, links: Sequence[str] = LINKS, estimators: Sequence[str] | None = None) -> Figure:
    """The residuals' ASDs beside the analytic noise models, one panel per link."""
    results = _load(run, "frequency")
    columns, frequency = 3 if len(links) > 3 else 1, results.curve("frequency")
    rows = -(-len(links) // columns)
    figure, grid = panels(rows, columns, PAGE, 0.7 + 2.1 * rows, sharex=True, sharey=True)
    models = {
        "Right-handed model": (results.curve("model/right"), "--"),
        "Left-handed model": (results.curve("model/left"), "-."),
        r"$\sqrt{2}$ × left-handed model": (np.sqrt(2) * results.curve("model/left"), ":"),
    }
    for axes, link in zip(grid.flat, links, strict=False):
        index = LINKS.index(link)
        for name in estimators or _names(results, "asd/"):
            wide = {"linewidth": 2.0} if name == "smoother" else {}  # SBR lies on top of it
            _plot_positive(axes, frequency, results.curve(f"asd/{name}")[index], **estimator_style(name), **wide)
        _plot_positive(
            axes,
            frequency,
            results.curve("model/ranging")[index],
            color="0.4",
            linewidth=0.5,
            label="Ranging noise model",
        )
        for label, (values, dashes) in models.items():
            _plot_positive(axes, frequency, values, color="black", linestyle=dashes, linewidth=0.7, label=label)
        axes.set(title=f"Link {link}", xlim=(frequency[0], frequency[-1]), xscale="log", yscale="log")
    for axes in grid[-1]:
        axes.set_xlabel("Frequency [Hz]")
    for axes in grid[:, 0]:
        axes.set_ylabel(_ASD_LABEL)
    legend_above(figure, 5)
    return figure


@styled
def residual_figure(run: Run, estimators: Sequence[str] | None = None) -> Figure:
    """Each estimate less the truth, over time. The bulk of the samples sets the scale, not a filter's start."""
    results = _load(run, "time")
    names = estimators or [name for name in _names(results, "residual/") if name != "prnr"] or ["prnr"]
    figure, grid = panels(len(names), 1, COLUMN if estimators else PAGE, 0.6 + 1.35 * len(names), sharex=True)
    scale, label = time_axis(results.curve("time"))
    for axes, name in zip(grid[:, 0], names, strict=True):
        residual = results.curve(f"residual/{name}")
        metres, unit = length_unit(residual)
        plot_links(axes, results.curve("time") / scale, residual / metres, linewidth=0.5)
        if np.any(np.abs(residual) > 0):
            reach = 1.6 * np.nanquantile(np.abs(residual), 0.99) / metres
            axes.set_ylim(-reach, reach)
        axes.set(title=estimator_style(name)["label"], ylabel=f"Residual [{unit}]")
    grid[-1, 0].set_xlabel(label)
    legend_above(figure, 6)
    return figure


def _finish_x2(figure: Figure, axes: Axes, results: RunResults, columns: int) -> Figure:
    frequency = results.curve("frequency")
    shown = np.isfinite(results.curve("x2/truth"))
    _plot_positive(
        axes,
        frequency[shown],
        results.curve("model/x2")[shown],
        color="black",
        linestyle="--",
        linewidth=0.7,
        label="Secondary noise",
    )
    band = shown & (frequency <= 1.1)  # aliased laser noise takes over above
    drawn = np.concatenate(
        [np.asarray(line.get_ydata())[np.asarray(line.get_xdata()) <= 1.1] for line in axes.get_lines()] or [np.ones(1)]
    )
    axes.set(xlabel="Frequency [Hz]", ylabel=_X2_LABEL, xlim=(frequency[band][0], 1.1), xscale="log", yscale="log")
    axes.set_ylim(np.nanmin(drawn) / 2, np.nanmax(drawn) * 2)
    legend_above(figure, columns)
    return figure


@styled
def tdi_figure(run: Run) -> Figure:
    """TDI X2 with each estimate as its delays, beside the secondary noise."""
    results = _load(run, "x2/truth")
    figure, grid = panels(1, 1, PAGE, 3.3)
    for name in _names(results, "x2/"):
        width = {"truth": 3.5, "smoother": 1.8}.get(name, 0.8)
        _plot_positive(
            grid[0, 0],
            results.curve("frequency"),
            results.curve(f"x2/{name}"),
            linewidth=width,
            **estimator_style(name),
        )
    return _finish_x2(figure, grid[0, 0], results, 4)


@styled
def stage_one_figure(without: Run, with_stage_one: Run) -> Figure:
    """TDI X2 from the best estimate, in two runs that differ in ``fusion.compensate_delays``."""
    figure, grid = panels(1, 1, COLUMN, 2.8)
    for run, label, colour in ((without, "Without stage 1", "#882255"), (with_stage_one, "With stage 1", "#44AA99")):
        results = _load(run, "x2/best")
        _plot_positive(grid[0, 0], results.curve("frequency"), results.curve("x2/best"), color=colour, label=label)
    return _finish_x2(figure, grid[0, 0], results, 3)


def _offset_panel(axes: Axes, results: RunResults, prefix: str) -> None:
    time, errors, sigma = (results.curve(f"{prefix}/{name}") for name in ("time", "error", "sigma"))
    scale, label = time_axis(time)
    if prefix.endswith("chunks"):
        plot_links(
            axes,
            time / scale,
            errors,
            marker=".",
            markersize=2 if time.size > 50 else 4,
            markeredgewidth=0,
            linestyle="none",
        )
        return
    plot_links(axes, time / scale, errors, marker="." if time.size < 3 else None)
    for sign in (1, -1):
        axes.axhline(sign * _HALF_SBR_CYCLE_M, color="black", linestyle="--", linewidth=0.7, label="±6.25 cm")
        axes.plot(time / scale, sign * 2 * sigma.max(axis=0), color="0.5", linestyle=":", label="±2σ, worst link")
    reach = max(2.5 * sigma[:, sigma.shape[1] // 25].max(), 1.5 * _HALF_SBR_CYCLE_M)
    axes.set(xlabel=label, ylim=(-reach, reach))


def _offset_grid(results: RunResults, columns: dict[str, str]) -> Figure:
    figure, grid = panels(2, len(columns), PAGE, 4.2, sharex=True, sharey="row")
    for column, (title, prefix) in reversed(list(zip(grid.T, columns.items(), strict=True))):
        _offset_panel(column[0], results, f"offsets/{prefix}/chunks")
        _offset_panel(column[1], results, f"offsets/{prefix}/cumulative")
        column[0].set_title(title)
    grid[0, 0].set_ylabel("Offset residual [m]")
    grid[1, 0].set_ylabel("Cumulative residual [m]")
    legend_above(figure, 8)
    return figure


def _chunk_title(results: RunResults, multiple: int) -> str:
    hours = multiple * float(results.curve("offsets/unit")) / 3600
    return f"{hours / 24:g}-day chunks" if hours >= 24 else f"{hours:g}-hour chunks"


@styled
def offset_figure(run: Run, method: str = "paper") -> Figure:
    """TDIR's offset residuals in chunks of three sizes, and their cumulative estimates: ``paper`` or ``default``."""
    results = _load(run, f"offsets/{method}/covariance")
    return _offset_grid(results, {_chunk_title(results, n): f"{method}/{n}" for n in (1, 2, 3)})


@styled
def offset_methods_figure(run: Run) -> Figure:
    """The same for the paper's estimator and the default one, side by side."""
    results = _load(run, "offsets/unit")
    size = _chunk_title(results, 1)
    return _offset_grid(
        results, {f"The paper's estimator, {size}": "paper/1", f"Default estimator, {size}": "default/1"}
    )
