"""A chart drawn straight onto matplotlib's renderers, for reports.

A sweep has a hundred panels for each key. With ordinary axes, nearly all of the time goes to their tick objects, to
measuring text for the layout, and to cutting the font down anew for each PDF.
"""

import functools
import math
import string
import tempfile
from collections.abc import Iterator
from pathlib import Path as FilePath
from typing import Any

import matplotlib as mpl
import numpy as np
from fontTools import subset
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from fusion.support import Floats
from reports.charts import Chart, Panel, Scale, Series
from reports.style import PAGE, Plotted, StyledFigure

_FONT = FilePath(mpl.get_data_path()) / "fonts/ttf/DejaVuSans.ttf"
_USUAL = frozenset(string.digits + string.ascii_letters + string.punctuation + " \N{MINUS SIGN}")
_DASHES = {"-": None, "--": (3.7, 1.6), ":": (1.0, 1.65), "-.": (6.4, 1.6, 1.0, 1.6)}
#: Lengths in points: the page, a panel's height, the sizes of text, a line of text, a tick, and a gap.
_WIDTH, _PANEL, _SIZE, _LEGEND_SIZE, _LINE, _TICK, _GAP = 72 * PAGE, 92.0, 8.0, 7.0, 12.0, 3.5, 3.5


@functools.cache
def _font_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="lisaranging-", ignore_cleanup_errors=True)


@functools.cache
def _font(unusual: frozenset[str], size: float) -> FontProperties:
    """Our usual font with these characters alone, which a PDF embeds several times faster."""
    path = FilePath(_font_folder().name) / f"{hash(unusual):x}.ttf"
    if not path.exists():
        options = subset.Options(hinting=False, notdef_outline=True, glyph_names=True)
        options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM", "kern"]
        with subset.load_font(_FONT, options, dontLoadGlyphNames=False) as font:
            cutter = subset.Subsetter(options)
            cutter.populate(text="".join(_USUAL | unusual))
            cutter.subset(font)
            font.save(path)
    return FontProperties(fname=path, size=size)


@functools.cache
def _glyph(character: str) -> tuple[Floats, Any, float]:
    """A character's outline, as vertices and codes, and its advance, at a size of one point."""

    def outline(text: str) -> tuple[Floats, Any]:
        path = TextPath((0, 0), text.replace("$", r"\$"), 1.0, FontProperties(fname=_FONT), usetex=False)
        return np.asarray(path.vertices), np.asarray(path.codes)

    bar, (vertices, codes) = outline("|")[0], outline(character + "|")
    return vertices[: -len(bar)], codes[: -len(bar)], float(vertices[-len(bar), 0] - bar[0, 0])


def _width(text: str, size: float = _SIZE) -> float:
    return size * sum(_glyph(character)[2] for character in text)


@functools.lru_cache(maxsize=4096)
def _outline(text: str) -> Path:
    vertices, codes, advances = zip(*map(_glyph, text), strict=True)
    starts = np.cumsum([0.0, *advances[:-1]])
    shifted = [each + np.array([start, 0.0]) for each, start in zip(vertices, starts, strict=True)]
    return Path(np.concatenate(shifted), np.concatenate(codes))


@functools.cache
def _marker(name: str) -> Path:
    if name == "o":  # a PDF would work out the extent of a true circle's curves anew for each series
        return Path.unit_regular_polygon(20).transformed(Affine2D().scale(0.5))
    style = MarkerStyle(name)
    return style.get_path().transformed(style.get_transform())


class _Pen:
    """Draws in points, counted from the lower left corner."""

    def __init__(self, renderer: Any, unusual: frozenset[str]) -> None:
        self.renderer, self.unusual = renderer, unusual
        self.scale = renderer.points_to_pixels(1.0)
        self.transform, self.ink = Affine2D().scale(self.scale), functools.cache(self._new_ink)

    def _new_ink(self, colour: str, width: float, dashes: str = "-") -> Any:
        ink = self.renderer.new_gc()
        ink.set_foreground(colour)
        ink.set_linewidth(width)
        if pattern := _DASHES[dashes]:
            ink.set_dashes(0, [width * length for length in pattern])
        return ink

    def lines(self, segments: list[tuple[float, float, float, float]], colour: str, width: float) -> None:
        codes = np.tile([Path.MOVETO, Path.LINETO], len(segments))
        path = Path(np.reshape(segments, (-1, 2)), codes)
        self.renderer.draw_path(self.ink(colour, width), path, self.transform)

    def frame(self, left: float, bottom: float, right: float, top: float) -> None:
        corners = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
        self.renderer.draw_path(self.ink("black", 0.8), Path(corners, closed=True), self.transform)

    def series(self, series: Series, x: Floats, y: Floats) -> None:
        path = Path(np.column_stack([x, y]))
        if series.linestyle != "none":
            self.renderer.draw_path(self.ink(series.color, series.linewidth, series.linestyle), path, self.transform)
        if series.marker != "none":
            ink, size = self.ink(series.color, 1.0), Affine2D().scale(self.scale * series.markersize)
            self.renderer.draw_markers(ink, _marker(series.marker), size, path, self.transform, ink.get_rgb())

    def text(self, text: str, x: float, y: float, align: float = 0.0, angle: float = 0.0, size: float = _SIZE) -> None:
        """``align`` is the share of the text that lies before the point on its baseline."""
        if not text.strip():
            return
        cos, sin, before = math.cos(math.radians(angle)), math.sin(math.radians(angle)), align * _width(text, size)
        x, y, ink = self.scale * (x - before * cos), self.scale * (y - before * sin), self.ink("black", 0.0)
        if isinstance(self.renderer, RendererAgg):
            cos, sin = cos * size * self.scale, sin * size * self.scale
            place = Affine2D.from_values(cos, sin, -sin, cos, x, y)
            ink.set_snap(False)
            self.renderer.draw_path(ink, _outline(text), place, ink.get_rgb())
        else:
            self.renderer.draw_text(ink, x, y, text, _font(self.unusual, size), angle)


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
        longest = max(map(_width, chart.x.ticks.values()), default=0.0)
        self.overhang = longest * math.cos(slant) if slant else 0.0
        self.below = _TICK + _GAP + _SIZE + longest * math.sin(slant) + 2 * _GAP
        self.row = _LINE + _GAP + _PANEL + self.below
        self.entry = max((_width(text, _LEGEND_SIZE) for text in chart.markers), default=0.0) + 2 * _LINE
        self.entries = max(1, min(len(chart.markers), int(_WIDTH // self.entry)))
        self.foot = _LINE * (1 + math.ceil(len(chart.markers) / self.entries)) + _GAP
        self.height = self.foot + chart.rows * self.row + (_LINE + _GAP) * bool(chart.colours) + _GAP

    def draw(self, renderer: Any) -> None:
        chart = self.chart
        texts = [chart.x.label, *chart.x.names, *chart.markers, *(each.title + each.y.label for each in chart.panels)]
        pen, cell = _Pen(renderer, frozenset("".join(texts)) - _USUAL), _WIDTH / chart.columns
        ticks = max(_width(text) for panel in chart.panels for text in panel.y.ticks.values())
        margin = _LINE + ticks + _TICK + 2 * _GAP
        margin = max(margin, min(self.overhang, cell / 2))
        for number, panel in enumerate(chart.panels):
            row, column = divmod(number, chart.columns)
            bottom = self.foot + (chart.rows - 1 - row) * self.row + self.below
            self._draw_panel(pen, panel, column * cell + margin, bottom, cell - margin - 2 * _GAP)
        pen.text(chart.x.label, (_WIDTH + margin) / 2, self.foot - _SIZE, 0.5)
        step = 2.5 * _LINE + max((_width(text, _LEGEND_SIZE) for text in chart.colours), default=0.0)
        for number, (text, colour) in enumerate(chart.colours.items()):
            x, y = _WIDTH / 2 + step * (number - len(chart.colours) / 2), self.height - _LINE
            pen.lines([(x, y + 2.5, x + _LINE, y + 2.5)], colour, 1.5)
            pen.text(text, x + _LINE + 1.5 * _GAP, y, size=_LEGEND_SIZE)
        for number, (text, marker) in enumerate(chart.markers.items()):
            row, column = divmod(number, self.entries)
            x = max(_WIDTH / 2 + self.entry * (column - self.entries / 2), 0.0) + _LINE / 2
            y = self.foot - _SIZE - _LINE * (row + 1)
            key = Series(text, np.array([x]), np.array([y + 2.5]), "black", marker, "none", markersize=3)
            pen.series(key, key.x, key.y)
            pen.text(text, x + 2 * _GAP, y, size=_LEGEND_SIZE)

    def _draw_panel(self, pen: _Pen, panel: Panel, left: float, bottom: float, width: float) -> None:
        scale, right, top = self.chart.x, left + width, bottom + _PANEL
        xs, ys = _along(scale, list(scale.ticks), left, width), _along(panel.y, list(panel.y.ticks), bottom, _PANEL)
        pen.lines([(x, bottom, x, top) for x in xs] + [(left, y, right, y) for y in ys], "#ebebeb", 0.8)
        for series in panel.series:
            pen.series(series, _along(scale, series.x, left, width), _along(panel.y, series.y, bottom, _PANEL))
        pen.frame(left, bottom, right, top)
        marks = [(x, bottom, x, bottom - _TICK) for x in xs] + [(left, y, left - _TICK, y) for y in ys]
        pen.lines(marks, "black", 0.8)
        for x, text in zip(xs, scale.ticks.values(), strict=True):
            pen.text(
                text, x + 3 * bool(scale.slant), bottom - _TICK - _GAP - 6, 1.0 if scale.slant else 0.5, scale.slant
            )
        for y, text in zip(ys, panel.y.ticks.values(), strict=True):
            pen.text(text, left - _TICK - _GAP, y - 0.36 * _SIZE, 1.0)
        ticks = max(map(_width, panel.y.ticks.values()))
        pen.text(panel.y.label, left - _TICK - 2.5 * _GAP - ticks, bottom + _PANEL / 2, 0.5, 90)
        pen.text(panel.title, left, top + 1.5 * _GAP)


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
