"""Lines and text drawn straight onto matplotlib's renderers, for reports.

With ordinary axes, nearly all of a figure's time goes to their tick objects, to measuring text for the layout, and to
cutting the font down anew for each PDF.
"""

import functools
import math
import os
import string
import tempfile
from pathlib import Path as FilePath
from typing import Any

import matplotlib as mpl
import numpy as np
from fontTools import subset
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D, Bbox

from fusion.support import Floats
from reports.charts import Series

_FONT = FilePath(mpl.get_data_path()) / "fonts/ttf/DejaVuSans.ttf"
_USUAL = frozenset(string.digits + string.ascii_letters + string.punctuation + " \N{MINUS SIGN}⁰¹²³⁴⁵⁶⁷⁸⁹⁻₂√×±Δσµ")
_DASHES = {"-": None, "--": (3.7, 1.6), ":": (1.0, 1.65), "-.": (6.4, 1.6, 1.0, 1.6)}
#: Lengths in points: the sizes of text, a line of text, a tick, and a gap.
SIZE, LEGEND_SIZE, LINE, TICK, GAP = 8.0, 7.0, 12.0, 3.5, 3.5
GRID = "#ebebeb"

#: Left, bottom, right and top.
Box = tuple[float, float, float, float]


@functools.cache
def font_folder() -> tempfile.TemporaryDirectory[str]:
    """Where the cut fonts go. A forked process removes nothing, so its parent must call this first."""
    return tempfile.TemporaryDirectory(prefix="lisaranging-", ignore_cleanup_errors=True)


@functools.cache
def _font(unusual: frozenset[str], size: float) -> FontProperties:
    """Our usual font with these characters alone, which a PDF embeds several times faster."""
    path = FilePath(font_folder().name) / f"{os.getpid()}-{hash(unusual):x}.ttf"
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


def text_width(text: str, size: float = SIZE) -> float:
    return size * sum(_glyph(character)[2] for character in text)


@functools.lru_cache(maxsize=4096)
def _outline(text: str) -> Path:
    vertices, codes, advances = zip(*map(_glyph, text), strict=True)
    starts = np.cumsum([0.0, *advances[:-1]])
    shifted = [each + np.array([start, 0.0]) for each, start in zip(vertices, starts, strict=True)]
    return Path(np.concatenate(shifted), np.concatenate(codes))


@functools.cache
def _marker(name: str) -> Path:
    if name in ("o", "."):  # a PDF would work out the extent of a true circle's curves anew for each series
        return Path.unit_regular_polygon(20).transformed(Affine2D().scale(0.5 if name == "o" else 0.25))
    style = MarkerStyle(name)
    return style.get_path().transformed(style.get_transform())


class Pen:
    """Draws in points, counted from the lower left corner. ``characters`` are all that it will write."""

    def __init__(self, renderer: Any, characters: str) -> None:
        self.renderer, self.unusual = renderer, frozenset(characters) - _USUAL
        self.scale = renderer.points_to_pixels(1.0)
        self.transform, self.ink = Affine2D().scale(self.scale), functools.cache(self._new_ink)

    def _new_ink(self, colour: str, width: float, dashes: str = "-", box: Box | None = None) -> Any:
        ink = self.renderer.new_gc()
        if box:
            ink.set_clip_rectangle(Bbox.from_extents(*(self.scale * edge for edge in box)))
        ink.set_foreground(colour)
        ink.set_linewidth(width)
        if pattern := _DASHES[dashes]:
            ink.set_dashes(0, [width * length for length in pattern])
        return ink

    def lines(self, segments: list[Box], colour: str, width: float) -> None:
        if not segments:
            return
        codes = np.tile([Path.MOVETO, Path.LINETO], len(segments))
        path = Path(np.reshape(segments, (-1, 2)), codes)
        self.renderer.draw_path(self.ink(colour, width), path, self.transform)

    def frame(self, left: float, bottom: float, right: float, top: float) -> None:
        corners = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
        self.renderer.draw_path(self.ink("black", 0.8), Path(corners, closed=True), self.transform)

    def series(self, series: Series, x: Floats, y: Floats, box: Box | None = None) -> None:
        """What lies outside the ``box`` is cut off."""
        path = Path(np.column_stack([x, y]))
        if series.linestyle != "none":
            ink = self.ink(series.color, series.linewidth, series.linestyle, box)
            self.renderer.draw_path(ink, path, self.transform)
        if series.marker != "none":
            ink = self.ink(series.color, series.markeredgewidth, "-", box)
            size = Affine2D().scale(self.scale * series.markersize)
            self.renderer.draw_markers(ink, _marker(series.marker), size, path, self.transform, ink.get_rgb())

    def text(self, text: str, x: float, y: float, align: float = 0.0, angle: float = 0.0, size: float = SIZE) -> None:
        """``align`` is the share of the text that lies before the point on its baseline."""
        if not text.strip():
            return
        cos, sin, before = math.cos(math.radians(angle)), math.sin(math.radians(angle)), align * text_width(text, size)
        x, y, ink = self.scale * (x - before * cos), self.scale * (y - before * sin), self.ink("black", 0.0)
        if isinstance(self.renderer, RendererAgg):
            cos, sin = cos * size * self.scale, sin * size * self.scale
            place = Affine2D.from_values(cos, sin, -sin, cos, x, y)
            ink.set_snap(False)
            self.renderer.draw_path(ink, _outline(text), place, ink.get_rgb())
        else:
            self.renderer.draw_text(ink, x, y, text, _font(self.unusual, size), angle)
