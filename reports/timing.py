"""Figures and tables of the light travel times, the clocks, and TDI in both topologies."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fusion import LINKS, InputError, TcbEstimate
from fusion.numerics import SPACECRAFT
from fusion.support import C_M_PER_S, Floats, PathLike
from reports.style import LINK_COLOURS, PAGE, legend_above, panels, styled, time_axis
from validation import RunResults
from validation.display import Table
from validation.expectations import show

NO_TCB = "These results hold no light travel times or clocks in TCB."
_TOPOLOGIES = {
    "alternative": {"label": "Alternative: on the spacecraft's clocks", "color": "#88CCEE", "linewidth": 2.2},
    "baseline": {"label": "Baseline: on TCB", "color": "#882255", "linewidth": 0.8},
}
_CLOCK_COLOURS = ("#332288", "#44AA99", "#CC6677")


def _results(run: PathLike | RunResults, needed: str, lacking: str) -> RunResults:
    results = run if isinstance(run, RunResults) else RunResults.read(run)
    if needed not in results.curves:
        raise InputError(f"The run '{results.name}' holds no {lacking}.")
    return results


def _with_band(axes: Axes, time: Floats, error: Floats, sigma: Floats, label: str, colour: str) -> None:
    axes.plot(time, error, color=colour, label=label, marker="." if time.size < 3 else None)
    for sign in (1, -1):
        axes.plot(time, sign * sigma, color=colour, linestyle=":", linewidth=0.7, label=f"_{label}, {sign:+d} sigma")


@styled
def timing_figure(run: PathLike | RunResults) -> Figure:
    """The errors of the light travel times and the clocks, and the closure, each between its dotted ±1σ."""
    results = _results(run, "tcb/time", "light travel times or clocks in TCB")
    figure, grid = panels(2, 2, PAGE, 4.4, sharex=True)
    scale, time_label = time_axis(np.append(results.curve("tcb/time"), 0))
    clocks = {f"Clock {number}": colour for number, colour in zip(SPACECRAFT, _CLOCK_COLOURS, strict=True)}
    contents = {
        "light_travel_time": ("Light travel times", "Error [m]", 1.0, LINK_COLOURS),
        "clock_difference": ("Clock differences", "Error [m]", 1.0, {link: LINK_COLOURS[link] for link in LINKS[:3]}),
        "clock": ("Clocks against TCB", "Error [µs]", 1e6 / C_M_PER_S, clocks),
        "closure": ("Closure around the triangle", "Left over [m]", 1.0, {"Closure": "black"}),
    }
    for axes, (name, (title, label, unit, colours)) in zip(grid.flat, contents.items(), strict=True):
        errors, sigmas = (unit * results.curve(f"tcb/{name}/{part}") for part in ("error", "sigma"))
        for error, sigma, style in zip(errors, sigmas, colours.items(), strict=False):
            _with_band(axes, results.curve("tcb/time") / scale, error, sigma, *style)
        axes.set(title=title, ylabel=label)
    for axes in grid[1]:
        axes.set_xlabel(time_label)
    legend_above(figure, 10)
    return figure


@styled
def closure_figure(tcb: TcbEstimate) -> Figure:
    """What can be shown without the truth: the closure, and the light travel times' sigmas."""
    figure, grid = panels(1, 2, PAGE, 2.6, sharex=True)
    scale, label = time_axis(np.append(tcb.time, 0))
    shown = slice(None, None, max(1, tcb.time.size // 2000))
    time, closure, allowed = tcb.time[shown] / scale, tcb.closure[shown], tcb.closure_sigma[shown]
    _with_band(grid[0, 0], time, closure * C_M_PER_S, allowed * C_M_PER_S, "Closure", "black")
    for link, sigma in zip(LINKS, tcb.light_travel_time_sigma[:, shown], strict=True):
        grid[0, 1].plot(time, sigma * C_M_PER_S, color=LINK_COLOURS[link], label=link)
    grid[0, 0].set(title="Closure around the triangle", xlabel=label, ylabel="Left over [m]")
    grid[0, 1].set(title="Light travel times", xlabel=label, ylabel="Sigma [m]", ylim=(0, None))
    legend_above(figure, 7)
    return figure


@styled
def topology_figure(run: PathLike | RunResults) -> Figure:
    """X2, Y2 and Z2 in both topologies beside the secondary noise, and beside the waves alone if there are any."""
    results = _results(run, "tdi/alternative", "spectra of TDI in its two topologies")
    figure, grid = panels(3, 1, PAGE, 6.4, sharex=True, sharey=True)
    frequency, floor = results.curve("frequency"), results.curve("model/tdi")
    lines = {f"tdi/{name}": style for name, style in _TOPOLOGIES.items()}
    lines["model/tdi"] = {"label": "Secondary noise", "color": "black", "linestyle": "--", "linewidth": 0.7}
    lines["model/signal"] = {"label": "The waves alone", "color": "#999933", "linestyle": ":", "linewidth": 1.2}
    shown = np.isfinite(results.curve("tdi/alternative")).any(axis=0) & (frequency <= 1.0)
    for row, (axes, name) in enumerate(zip(grid[:, 0], "XYZ", strict=True)):
        for curve, style in lines.items():
            if curve in results.curves:
                values = results.curve(curve)[row, shown]
                axes.plot(frequency[shown], np.where(values > 0, values, np.nan), **style)
        axes.set(xscale="log", ylabel=rf"${name}_2$ ASD [Hz/$\sqrt{{\mathrm{{Hz}}}}$]")
    if (drawn := results.curve("tdi/alternative")[:, shown]).size and np.nanmin(drawn) > 0:
        lowest = np.nanmin(np.where(floor[:, shown] > 0, floor[:, shown], drawn))
        grid[0, 0].set(yscale="log", ylim=(min(lowest, np.nanmin(drawn)) / 3, np.nanmax(drawn) * 3))
    grid[2, 0].set_xlabel("Frequency [Hz]")
    legend_above(figure, 4)
    return figure


def _cell(results: RunResults, key: str) -> str:
    metric = results.metrics.get(key)
    if metric and key.startswith("clock.") and metric.unit:
        return f"{metric.value / C_M_PER_S * 1e6:.3g} µs"
    return show(metric.value, metric.unit) if metric else "–"


def timing_table(results: RunResults) -> Table:
    """Each result in TCB: its error, its sigma, and how much of the run has it."""
    stems = {f"Light travel time {link}": f"light_travel_time.{{}}.{link}" for link in LINKS}
    stems |= {f"Clock {link[0]} less clock {link[1]}": f"clock_difference.{{}}.{link}" for link in LINKS[:3]}
    stems |= {"Clocks against TCB": "clock.{}", "Closure": "closure.{}"}
    metrics = ("rms", "sigma", "sigmas", "coverage")
    rows = [(label, *(_cell(results, stem.format(name)) for name in metrics)) for label, stem in stems.items()]
    return Table("Light travel times and clocks", ("", "rms error", "Sigma", "Error / sigma", "Coverage"), rows)


def topology_table(results: RunResults) -> Table:
    """Each topology's noise over the secondary noise, and the waves' amplitude over that of the signal alone."""
    stems = {f"{name}2": f"tdi_{{}}.{name.lower()}2" for name in "XYZ"}
    if "signal_alternative.estimate" in results.metrics:
        stems |= {"Waves' amplitude / expected": "signal_{}.estimate", "Its sigma": "signal_{}.sigma"}
    rows = [
        (name.capitalize(), *(_cell(results, stem.format(name)) for stem in stems.values())) for name in _TOPOLOGIES
    ]
    return Table("Both topologies over the secondary noise, 0.01 to 1 Hz", ("Topology", *stems), rows)
