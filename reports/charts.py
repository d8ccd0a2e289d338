"""A grid of small panels as plain data, and as a figure with ordinary axes."""

import functools
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, Locator, LogLocator, MaxNLocator, NullLocator

from fusion.support import Floats
from reports.style import PAGE, panels, plain

#: An axis spans at least this part of its values, so that rounding does not look like a trend.
_FINEST = 0.01
_MARGIN = 0.06


def tick_text(value: float, position: object = None) -> str:
    """A number with the digits that it needs."""
    text = (
        f"{value:.10g}"
        if not value or 1e-3 <= abs(value) < 1e6
        else np.format_float_scientific(value, 9, trim="-", exp_digits=1)
    )
    return text.replace("e+", "e").replace("-", "\N{MINUS SIGN}")


@dataclass(frozen=True)
class Scale:
    """An axis. With ``names``, it has one for each whole number from 0 on."""

    label: str
    limits: tuple[float, float]
    log: bool = False
    names: tuple[str, ...] = ()

    @classmethod
    def spanning(cls, label: str, values: Floats, finest: float = _FINEST) -> Self:
        """The axis for some values: logarithmic if they are positive and lie far apart."""
        finite = values[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        if low > 0 and high > 15 * low:
            return cls(label, (low * (low / high) ** _MARGIN, high * (high / low) ** _MARGIN), log=True)
        middle = (low + high) / 2
        reach = max((high - low) * (0.5 + _MARGIN), finest * abs(middle)) or _FINEST * abs(middle) or 1.0
        return cls(label, (middle - reach, middle + reach))

    def locator(self) -> Locator:
        """Where the ticks go."""
        if self.names:
            return FixedLocator(range(len(self.names)))
        if self.log:
            return LogLocator(subs=(1, 3) if self.limits[1] < 100 * self.limits[0] else (1,), numticks=6)
        return MaxNLocator(4, steps=[1, 2, 5, 10])

    @functools.cached_property
    def ticks(self) -> dict[float, str]:
        """Their places and texts."""
        low, high = self.limits
        places = [float(at) for at in self.locator().tick_values(low, high) if low <= at <= high]
        return dict(zip(places, self.names or map(tick_text, places), strict=True))

    @property
    def slant(self) -> float:
        """The angle of the tick labels [degree]."""
        return 35.0 if sum(len(text) + 2 for text in self.ticks.values()) > 22 else 0.0


@dataclass(frozen=True)
class Series:
    """Points, in matplotlib's terms. Sizes are in points."""

    label: str
    x: Floats
    y: Floats
    color: str
    marker: str = "none"
    linestyle: str = "-"
    linewidth: float = 0.9
    markersize: float = 2.5
    markeredgewidth: float = 1.0


@dataclass(frozen=True)
class Panel:
    """One pair of axes. All of a chart's share their horizontal scale."""

    title: str
    y: Scale
    series: list[Series]


@dataclass(frozen=True)
class Chart:
    """Panels in rows of ``columns``. The legends name ``colours`` above them, and ``markers`` below."""

    x: Scale
    panels: list[Panel]
    columns: int
    colours: dict[str, str] = field(default_factory=dict)
    markers: dict[str, str] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return -(-len(self.panels) // self.columns)

    def figure(self) -> Figure:
        """The chart with axes that a user can go on working with."""
        figure, grid = panels(self.rows, self.columns, PAGE, 0.6 + 1.9 * self.rows)
        for axes in grid.flat[len(self.panels) :]:
            axes.remove()
        for axes, panel in zip(grid.flat, self.panels, strict=False):
            for series in panel.series:
                style = {key: value for key, value in vars(series).items() if key not in ("x", "y")}
                axes.plot(series.x, series.y, **style)
            axes.set(xscale="log" if self.x.log else "linear", yscale="log" if panel.y.log else "linear")
            axes.set(title=panel.title, xlabel=plain(self.x.label), ylabel=panel.y.label)
            for axis, scale in ((axes.xaxis, self.x), (axes.yaxis, panel.y)):
                axis.set_major_locator(scale.locator())
                axis.set_major_formatter(tick_text)
                axis.set_minor_locator(NullLocator())
            if self.x.names:
                axes.set_xticklabels(map(plain, self.x.names))
            axes.tick_params("x", labelrotation=self.x.slant)
            axes.set(xlim=self.x.limits, ylim=panel.y.limits)
        if self.colours:
            lines = [Line2D([], [], color=colour, linewidth=1.5) for colour in self.colours.values()]
            figure.legend(lines, self.colours, loc="outside upper center", ncols=len(lines))
        if self.markers:
            dots = [Line2D([], [], color="black", marker=m, markersize=3, linestyle="") for m in self.markers.values()]
            figure.legend(dots, map(plain, self.markers), loc="outside lower center", ncols=3)
        return figure
