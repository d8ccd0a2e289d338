"""Figures and tables of the light travel times and the clocks, and the table of TDI's two topologies."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from fusion import LINKS, TcbEstimate
from fusion.numerics import SPACECRAFT
from fusion.support import C_M_PER_S
from reports.figures.choices import Run, one_run
from reports.style.lines import Look, band, link_look, look, plot_curve, plot_links, time_axis
from reports.style.panels import Panels, Place, Width
from reports.style.settings import styled
from validation import RunResults
from validation.results.display import Table
from validation.results.expectations import show

NO_TCB = "These results hold no light travel times or clocks in TCB."
_CLOSURE = "Closure around the triangle"


@dataclass(frozen=True)
class _Quantity:
    """One panel: its curves' name, a look for each of their rows, and what a metre is in the unit of its ``label``."""

    title: str
    curve: str
    looks: list[Look]
    label: str = "Error [m]"
    per_metre: float = 1.0


@styled
def timing_figure(run: Run, *, ax: Place = None, width: Width | None = None) -> Figure:
    """The errors of the light travel times, of the clocks' differences and of the clocks, and the closure.

    Parameters
    ----------
    run : RunResults or path
        The main panel is that of the light travel times.
    {place}
    """
    results = one_run(run, "tcb/time", "light travel times or clocks in TCB")
    scale, time_label = time_axis(results.curve("tcb/time"))
    time = results.curve("tcb/time") / scale
    links = [link_look(link) for link in LINKS]
    clocks = [look(6 + number, f"Clock {name}") for number, name in enumerate(SPACECRAFT)]
    quantities = [
        _Quantity("Light travel times", "light_travel_time", links),
        _Quantity("Clock differences", "clock_difference", links[:3]),
        _Quantity("Clocks against TCB", "clock", clocks, label="Error [µs]", per_metre=1e6 / C_M_PER_S),
        _Quantity(_CLOSURE, "closure", [look(9, "Closure")], label="Left over [m]"),
    ]
    panels = Panels(4, ax, width, columns=2, height=1.8, sharex=True)
    for number, axes in panels:
        quantity = quantities[number]
        errors = quantity.per_metre * results.curve(f"tcb/{quantity.curve}/error")
        sigmas = quantity.per_metre * results.curve(f"tcb/{quantity.curve}/sigma")
        for error, style in zip(errors, quantity.looks, strict=False):
            plot_curve(axes, time, error, style)
        largest = np.fmax.reduce(sigmas)
        band(axes, time, -largest, largest, "±1σ, the largest")
        axes.set(xlabel=time_label, ylabel=quantity.label)
    return panels.finish([quantity.title for quantity in quantities])


@styled
def closure_figure(tcb: TcbEstimate) -> Figure:
    """What can be shown without the truth: the closure, and the light travel times' sigmas."""
    scale, label = time_axis(tcb.time)
    shown = slice(None, None, max(1, tcb.time.size // 2000))
    time = tcb.time[shown] / scale
    allowed = tcb.closure_sigma[shown] * C_M_PER_S
    panels = Panels(2, None, "page", columns=2, sharex=True)
    left, right = panels.axes.values()
    plot_curve(left, time, tcb.closure[shown] * C_M_PER_S, look(9, "Closure"))
    band(left, time, -allowed, allowed, "±1σ")
    left.set(xlabel=label, ylabel="Left over [m]")
    plot_links(right, time, tcb.light_travel_time_sigma[:, shown] * C_M_PER_S)
    right.set(xlabel=label, ylabel="Sigma [m]", ylim=(0, None))
    return panels.finish([_CLOSURE, "Light travel times"])


def _cell(results: RunResults, key: str) -> str:
    """A metric as text. Those of the clocks are stored in metres, and shown in microseconds."""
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
        (name.capitalize(), *(_cell(results, stem.format(name)) for stem in stems.values()))
        for name in ("alternative", "baseline")
    ]
    return Table("Both topologies over the secondary noise, 0.01 to 1 Hz", ("Topology", *stems), rows)
