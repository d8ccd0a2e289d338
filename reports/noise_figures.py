"""The noise that fusion measured, beside what it was told."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from fusion import LINKS
from fusion.support import Floats
from reports.style import LINK_COLOURS, PAGE, legend_above, panels, styled

NOISE_CAPTION = (
    "From the data alone, in half octaves. The lowest bands rest on one or two numbers each, and scatter accordingly."
)
_TITLES = {"prnr": "PRNR less the integrated rates", "modulation": "Modulation jitter, from ΔM"}


@styled
def noise_figure(curves: Mapping[str, tuple[Floats, str]]) -> Figure:
    """Each link's measured ASDs as solid lines, and the stated ones dashed."""
    figure, grid = panels(1, 2, PAGE, 2.8, sharex=True)
    frequency = curves["noise/frequency"][0]
    for axes, (name, title) in zip(grid[0], _TITLES.items(), strict=True):
        measured, stated = (curves[f"noise/{name}/{kind}"][0] for kind in ("measured", "stated"))
        for link, row in zip(LINKS, measured, strict=True):
            axes.plot(frequency[row > 0], row[row > 0], color=LINK_COLOURS[link], label=link)
        for row in stated:
            axes.plot(frequency[row > 0], row[row > 0], color="black", linestyle="--", linewidth=0.7, label="Stated")
        axes.set(title=title, xlabel="Frequency [Hz]", ylabel=r"ASD [m/$\sqrt{\mathrm{Hz}}$]")
        if np.any(curves[f"noise/{name}/measured"][0] > 0):
            axes.set(xscale="log", yscale="log")
    legend_above(figure, 7)
    return figure
