"""A window's summary in longer cells, for a record that has grown since the window was summed up."""

from dataclasses import replace

import numpy as np

from fusion.adjustment.summaries.window import Summary, cell_borders
from fusion.data import Cells
from fusion.support import Floats


def _merged(cells: Cells, cuts: Floats, first: int) -> Cells:
    """Merge the cells that touch, except at the samples ``cuts``. A cell without weight is centred on ``first``."""
    if not len(cells):
        return cells
    begins = (cells.start != np.append(-np.inf, cells.stop[:-1])) | np.isin(cells.start, cuts)
    firsts = np.flatnonzero(begins)
    lasts = np.append(firsts[1:], len(cells)) - 1
    group = np.cumsum(begins) - 1

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values, firsts)

    weight = total(cells.weight)
    divisor = np.maximum(weight, 1e-300)
    deviation = cells.residual - cells.residual[firsts][group]  # keeps the sums small
    mean = total(cells.weight * deviation) / divisor
    length = (cells.stop - cells.start).astype(float)
    return Cells(
        start=cells.start[firsts],
        stop=cells.stop[lasts],
        weight=weight,
        centre=first + total(cells.weight * (cells.centre - first)) / divisor,
        residual=cells.residual[firsts] + mean,
        scatter=total(cells.scatter + cells.weight * (deviation - mean[group]) ** 2),
        first_shape=cells.first_shape[firsts],
        last_shape=cells.last_shape[lasts],
        jitter=total(length * cells.jitter) / total(length),
    )


def coarsened(summary: Summary, duration: float) -> Summary:
    """The summary that the window would have given in cells of this ``duration`` [s], a multiple of its own."""
    if duration == summary.cell_duration:
        return summary
    borders = cell_borders(summary.span, duration, summary.fs)
    links = []
    for k, link in enumerate(summary.links):
        at_steps = [edge for step in summary.steps if step.link == k for edge in step.span]
        links.append(replace(link, cells=_merged(link.cells, np.append(borders, at_steps), summary.span[0])))
    return replace(summary, cell_duration=duration, links=links)
