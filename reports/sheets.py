"""A chart as a finished picture. A sweep has a hundred panels for each key, which ordinary axes draw too slowly."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist

from fusion.support import Floats
from reports.charts import Chart, Panel, Scale, Series
from reports.pens import GAP, GRID, LEGEND_SIZE, LINE, SIZE, TICK, Pen, text_width
from reports.style import PAGE, Plotted, StyledFigure

#: The page's width and a panel's height, in points.
_WIDTH, _PANEL = 72 * PAGE, 92.0


def _along(scale: Scale, values: Any, start: float, length: float) -> Floats:
    low, high = scale.limits
    share = (
        np.log(np.divide(values, low)) / math.log(high / low) if scale.log else np.subtract(values, low) / (high - low)
    )
    return start + length * share


class _Drawing(Artist):
    """All of a chart, as one artist."""

    def __init__(self, chart: Chart) -> None:
        super().__init__()
        self.chart, slant = chart, math.radians(chart.x.slant)
        longest = max(map(text_width, chart.x.ticks.values()), default=0.0)
        self.overhang = longest * math.cos(slant) if slant else 0.0
        self.below = TICK + GAP + SIZE + longest * math.sin(slant) + 2 * GAP
        self.row = LINE + GAP + _PANEL + self.below
        self.entry = max((text_width(text, LEGEND_SIZE) for text in chart.markers), default=0.0) + 2 * LINE
        self.entries = max(1, min(len(chart.markers), int(_WIDTH // self.entry)))
        self.foot = LINE * (1 + math.ceil(len(chart.markers) / self.entries)) + GAP
        self.height = self.foot + chart.rows * self.row + (LINE + GAP) * bool(chart.colours) + GAP

    def draw(self, renderer: Any) -> None:
        chart = self.chart
        texts = [chart.x.label, *chart.x.names, *chart.markers, *(each.title + each.y.label for each in chart.panels)]
        pen, cell = Pen(renderer, "".join(texts)), _WIDTH / chart.columns
        ticks = max(text_width(text) for panel in chart.panels for text in panel.y.ticks.values())
        margin = LINE + ticks + TICK + 2 * GAP
        margin = max(margin, min(self.overhang, cell / 2))
        for number, panel in enumerate(chart.panels):
            row, column = divmod(number, chart.columns)
            bottom = self.foot + (chart.rows - 1 - row) * self.row + self.below
            self._draw_panel(pen, panel, column * cell + margin, bottom, cell - margin - 2 * GAP)
        pen.text(chart.x.label, (_WIDTH + margin) / 2, self.foot - SIZE, 0.5)
        step = 2.5 * LINE + max((text_width(text, LEGEND_SIZE) for text in chart.colours), default=0.0)
        for number, (text, colour) in enumerate(chart.colours.items()):
            x, y = _WIDTH / 2 + step * (number - len(chart.colours) / 2), self.height - LINE
            pen.lines([(x, y + 2.5, x + LINE, y + 2.5)], colour, 1.5)
            pen.text(text, x + LINE + 1.5 * GAP, y, size=LEGEND_SIZE)
        for number, (text, marker) in enumerate(chart.markers.items()):
            row, column = divmod(number, self.entries)
            x = max(_WIDTH / 2 + self.entry * (column - self.entries / 2), 0.0) + LINE / 2
            y = self.foot - SIZE - LINE * (row + 1)
            key = Series(text, np.array([x]), np.array([y + 2.5]), "black", marker, "none", markersize=3)
            pen.series(key, key.x, key.y)
            pen.text(text, x + 2 * GAP, y, size=LEGEND_SIZE)

    def _draw_panel(self, pen: Pen, panel: Panel, left: float, bottom: float, width: float) -> None:
        scale, right, top = self.chart.x, left + width, bottom + _PANEL
        xs, ys = _along(scale, list(scale.ticks), left, width), _along(panel.y, list(panel.y.ticks), bottom, _PANEL)
        pen.lines([(x, bottom, x, top) for x in xs] + [(left, y, right, y) for y in ys], GRID, 0.8)
        for series in panel.series:
            pen.series(series, _along(scale, series.x, left, width), _along(panel.y, series.y, bottom, _PANEL))
        pen.frame(left, bottom, right, top)
        marks = [(x, bottom, x, bottom - TICK) for x in xs] + [(left, y, left - TICK, y) for y in ys]
        pen.lines(marks, "black", 0.8)
        for x, text in zip(xs, scale.ticks.values(), strict=True):
            pen.text(text, x + 3 * bool(scale.slant), bottom - TICK - GAP - 6, 1.0 if scale.slant else 0.5, scale.slant)
        for y, text in zip(ys, panel.y.ticks.values(), strict=True):
            pen.text(text, left - TICK - GAP, y - 0.36 * SIZE, 1.0)
        ticks = max(map(text_width, panel.y.ticks.values()))
        pen.text(panel.y.label, left - TICK - 2.5 * GAP - ticks, bottom + _PANEL / 2, 0.5, 90)
        pen.text(panel.title, left, top + 1.5 * GAP)


class Sheet(StyledFigure):
    """A finished picture of a chart. It has no axes to work on; :meth:`Chart.figure` has."""

    def __init__(self, chart: Chart) -> None:
        drawing = _Drawing(chart)
        super().__init__(figsize=(PAGE, drawing.height / 72))
        self.set_layout_engine("none")
        self.chart = chart
        self.add_artist(drawing)

    def plotted(self) -> Iterator[Plotted]:
        for number, panel in enumerate(self.chart.panels, 1):
            for series in panel.series:
                yield number, panel.title, series.label, self.chart.x.label, series.x, panel.y.label, series.y
