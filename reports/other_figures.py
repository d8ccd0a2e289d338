"""Figures of the paper's short datasets, and of fusion without truth."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from fusion import LINKS
from fusion.support import PathLike
from reports.style import LINK_COLOURS, PAGE, legend_above, length_unit, panels, styled, time_axis
from validation.diagnostics import Diagnostics
from validation.study import Study

METHOD_TITLES = {"gor": "GOR", "tdir_paper": "TDIR, as in the paper", "tdir": "TDIR, default"}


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
