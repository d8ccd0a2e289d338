"""A grid of line plots, redrawn as a finished picture in a fifth of the time that its own axes would take.

The lines, labels, limits and places of the ticks are read from the figure, so each figure is defined once.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fusion.support import Floats
from reports.charts import Series
from reports.pens import GAP, GRID, LEGEND_SIZE, LINE, SIZE, TICK, Box, Pen, text_width
from reports.style import Plotted, StyledFigure

_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_SYMBOLS = {r"\sqrt": "√", r"\times": "×", "_2": "₂"}
#: In points: a minor tick, and a legend's sample of a line.
_MINOR, _SAMPLE = 2.0, 14.0


def _spelled(text: str) -> str:
    """The little mathematics of our labels, in plain characters."""

    def formula(match: re.Match[str]) -> str:
        inner = re.sub(r"\^\{(-?\d+)\}", lambda power: power[1].translate(_RAISED), match[1])
        for command, symbol in _SYMBOLS.items():
            inner = inner.replace(command, symbol)
        return re.sub(r"\\math\w+|[{}]", "", inner)

    return re.sub(r"(?<!\\)\$(.*?)\$", formula, text).replace(r"\$", "$")


@dataclass(frozen=True)
class _Ruler:
    """One axis. Ticks lie at shares of its length. ``factor`` is what its numbers are to be multiplied by."""

    label: str
    major: Floats
    minor: Floats
    numbers: list[tuple[float, str]]
    factor: str

    @classmethod
    def of(cls, axis: Any, numbered: bool) -> Self:
        places, numbers = [], list[tuple[float, str]]()
        for values, formatter in (
            (axis.get_majorticklocs(), axis.get_major_formatter()),
            (axis.get_minorticklocs(), axis.get_minor_formatter()),
        ):
            shares = _shares(axis, values)
            inside = np.abs(shares - 0.5) <= 0.5 + 1e-9
            texts = formatter.format_ticks(values) if numbered else [""] * len(values)
            numbers += [(at, _spelled(text)) for at, text, shown in zip(shares, texts, inside, strict=True) if shown]
            places.append(shares[inside])
        factor = axis.get_major_formatter().get_offset() if numbered else ""
        return cls(_spelled(axis.get_label_text()), places[0], places[1], [each for each in numbers if each[1]], factor)

    @property
    def widest(self) -> float:
        return max((text_width(text) for _, text in self.numbers), default=0.0)


def _shares(axis: Any, values: Any) -> Floats:
    """How far along an axis some values lie."""
    values, (low, high) = np.asarray(values, dtype=float), axis.get_view_interval()
    if axis.get_scale() == "log":
        return np.log(np.maximum(values, 1e-300) / low) / math.log(high / low)
    return (values - low) / (high - low)


def _series(line: Line2D, x: Floats, y: Floats) -> Series:
    marker, dashes = str(line.get_marker()).lower(), str(line.get_linestyle()).lower()
    sizes = line.get_linewidth(), line.get_markersize(), line.get_markeredgewidth()
    return Series("", x, y, to_hex(line.get_color()), marker, dashes, *sizes)


class _Panel:
    def __init__(self, axes: Axes) -> None:
        place: Any = axes.get_subplotspec()
        self.row, self.column, self.title = place.rowspan.start, place.colspan.start, _spelled(axes.get_title("left"))
        shared_x, shared_y = (
            len(g.get_siblings(axes)) > 1 for g in (axes.get_shared_x_axes(), axes.get_shared_y_axes())
        )
        self.x = _Ruler.of(axes.xaxis, place.is_last_row() or not shared_x)
        self.y = _Ruler.of(axes.yaxis, place.is_first_col() or not shared_y)
        self.series = []
        for line in axes.get_lines():
            x, y = np.asarray(line.get_xydata()).T
            x = _shares(axes.xaxis, x) if line.get_transform() is axes.transData else x  # else a line across the panel
            self.series.append(_series(line, x, _shares(axes.yaxis, y)))

    @property
    def margins(self) -> Box:
        """The room that it needs to each side of its frame."""
        last = max((text_width(text) / 2 for at, text in self.x.numbers if at > 0.93), default=0.0)
        return (
            TICK + GAP + (self.y.widest + GAP) * bool(self.y.numbers) + LINE * bool(self.y.label),
            TICK + GAP + LINE * (bool(self.x.numbers) + bool(self.x.label or self.x.factor)),
            max(last, GAP),
            GAP + (LINE - 1) * bool(self.title or self.y.factor),
        )

    def draw(self, pen: Pen, box: Box) -> None:
        left, bottom, right, top = box
        width, height = right - left, top - bottom
        xs, ys = left + width * self.x.major, bottom + height * self.y.major
        pen.lines([(x, bottom, x, top) for x in xs] + [(left, y, right, y) for y in ys], GRID, 0.8)
        for series in self.series:
            pen.series(series, left + width * series.x, bottom + height * series.y, box)
        pen.frame(*box)
        minor = left + width * self.x.minor, bottom + height * self.y.minor
        for (across, up), tick, weight in (((xs, ys), TICK, 0.8), (minor, _MINOR, 0.6)):
            marks = [(x, bottom, x, bottom - tick) for x in across] + [(left, y, left - tick, y) for y in up]
            pen.lines(marks, "black", weight)
        below = bottom - TICK - GAP - 0.8 * SIZE
        for at, text in self.x.numbers:
            pen.text(text, left + width * at, below, 0.5)
        for at, text in self.y.numbers:
            pen.text(text, left - TICK - GAP, bottom + height * at - 0.36 * SIZE, 1.0)
        pen.text(self.x.label, left + width / 2, below - LINE * bool(self.x.numbers), 0.5)
        pen.text(self.x.factor, right, below - LINE, 1.0)
        pen.text(self.y.label, left - self.margins[0] + SIZE + 2, bottom + height / 2, 0.5, 90)
        pen.text(" ".join(filter(None, [self.y.factor and f"× {self.y.factor} ", self.title])), left, top + 1.4 * GAP)


def _frames(length: float, before: list[float], after: list[float]) -> list[tuple[float, float]]:
    """Where equal frames begin and end along a length, given the room that each needs before and after it."""
    size = (length - sum(before) - sum(after)) / len(before)
    starts = np.cumsum(before) + np.cumsum([0.0, *after[:-1]]) + size * np.arange(len(before))
    return [(start, start + size) for start in starts.tolist()]


class _Drawing(Artist):
    def __init__(self, original: Figure) -> None:
        super().__init__()
        self.panels, self.size = [_Panel(axes) for axes in original.axes], 72 * original.get_size_inches()
        self.entries = [
            (_spelled(text.get_text()), _series(line, np.empty(0), np.empty(0)))
            for legend in original.legends
            for text, line in zip(legend.get_texts(), legend.get_lines(), strict=True)
        ]

    def _draw_legend(self, pen: Pen) -> float:
        """In as few rows as fit; returns their height."""
        needs = [_SAMPLE + 3 * GAP + text_width(text, LEGEND_SIZE) for text, _ in self.entries]
        rows, widths = 0, list[float]()
        while rows < len(needs) and (not rows or sum(widths) > self.size[0]):
            rows += 1
            widths = [max(needs[first : first + rows]) for first in range(0, len(needs), rows)]
        for number, (text, series) in enumerate(self.entries):
            column, row = divmod(number, rows)
            x = max((self.size[0] - sum(widths)) / 2, 0.0) + sum(widths[:column]) + GAP
            y = self.size[1] - (LINE - 1) * (row + 1)
            across = [x + _SAMPLE / 2] if series.linestyle == "none" else [x, x + _SAMPLE]
            pen.series(series, np.array(across), np.full(len(across), y + 2.5))
            pen.text(text, x + _SAMPLE + GAP, y, size=LEGEND_SIZE)
        return (LINE - 1) * rows + GAP

    def draw(self, renderer: Any) -> None:
        texts = [text for text, _ in self.entries] + [p.title + p.x.label + p.y.label for p in self.panels]
        pen = Pen(renderer, "".join(texts))

        def room(side: int, place: str) -> list[float]:
            count = 1 + max(getattr(panel, place) for panel in self.panels)
            return [max(p.margins[side] for p in self.panels if getattr(p, place) == n) for n in range(count)]

        columns = _frames(self.size[0] - GAP, room(0, "column"), room(2, "column"))
        rows = _frames(self.size[1] - self._draw_legend(pen), room(1, "row")[::-1], room(3, "row")[::-1])[::-1]
        for panel in self.panels:
            (left, right), (bottom, top) = columns[panel.column], rows[panel.row]
            panel.draw(pen, (left, bottom, right, top))


class Replica(StyledFigure):
    """A finished picture of a figure that holds nothing but lines, and a legend above them."""

    def __init__(self, original: Figure) -> None:
        assert isinstance(original, StyledFigure)
        super().__init__(figsize=tuple(original.get_size_inches()))
        self.set_layout_engine("none")
        self.original = original
        self.add_artist(_Drawing(original))

    def plotted(self) -> Iterator[Plotted]:
        return self.original.plotted()
