"""How every figure looks, and how it is saved. Nothing here outlasts a call, and pyplot is never imported."""

import csv
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fusion.numerics import LINKS
from fusion.support import DAY_S, Floats, atomic

P = ParamSpec("P")

#: Physical Review's column and page widths [inch].
COLUMN, PAGE = 3.4, 7.0
#: Okabe and Ito's colours, which stay apart for colour-blind readers.
LINK_COLOURS = dict(zip(LINKS, ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"), strict=True))
#: Label and colour, from Paul Tol's muted scheme so that none is taken for a link's.
ESTIMATORS = {
    "prnr": ("PRNR", "#999933"),
    "kalman_first": ("Kalman, first pass", "#882255"),
    "kalman_second": ("Kalman, second pass", "#44AA99"),
    "smoother": ("Smoother", "#332288"),
    "sbr": ("SBR", "#CC6677"),
    "best": ("Best estimate", "#117733"),
    "truth": ("True delays", "#BBBBBB"),
}

_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.8,
    "lines.linewidth": 0.9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "pdf.fonttype": 42,
    "figure.constrained_layout.use": True,
}


def _context() -> Any:
    defaults = {
        key: value for key, value in mpl.rcParamsDefault.items() if not key.startswith(("backend", "interactive"))
    }
    settings: dict[Any, Any] = {**defaults, **_SETTINGS}
    return mpl.rc_context(settings)


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw with our settings, whatever the user's are."""

    @functools.wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with _context():
            figure = draw(*args, **kwargs)
            for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
                axis.get_major_ticks(1)  # later ticks copy the first, which would else take the user's settings
            return figure

    return wrapper


def panels(rows: int, columns: int, width: float, height: float, **shared: Any) -> tuple[Figure, Any]:
    """A figure and its grid of axes, always of two dimensions."""
    figure = Figure(figsize=(width, height))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def plain(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def estimator_style(name: str) -> dict[str, Any]:
    """The label and colour of an estimator, built in or plugged in."""
    label, colour = ESTIMATORS.get(name, (name, "#AA4499"))
    return {"label": label, "color": colour}


def time_axis(seconds: Floats) -> tuple[float, str]:
    """The unit that suits a span of time [s], and the axis label."""
    longest = float(np.max(seconds))
    scale, unit = (DAY_S, "days") if longest > 3 * DAY_S else (3600.0, "h") if longest > 3600 else (1.0, "s")
    return scale, f"Time [{unit}]"


def length_unit(metres: Floats) -> tuple[float, str]:
    """The unit that suits some lengths [m]."""
    size = np.abs(metres[np.isfinite(metres)])
    typical = np.quantile(size, 0.9) if size.size else 1.0
    return (1e3, "km") if typical > 5e2 else (1.0, "m") if typical > 0.3 else (1e-3, "mm")


def plot_links(axes: Axes, x: Floats, rows: Floats, **options: Any) -> None:
    """One line for each link, in its colour."""
    for link, row in zip(LINKS, rows, strict=True):
        axes.plot(x, row, color=LINK_COLOURS[link], label=link, **options)


def legend_above(figure: Figure, columns: int, title: str | None = None) -> None:
    """One legend for all panels, each label once."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, title=title)
    for line in legend.get_lines():
        line.set_linewidth(1.5)


def _write_numbers(figure: Figure, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["panel", "title", "series", "x_quantity", "x", "y_quantity", "y"])
        for number, axes in enumerate(figure.axes, 1):
            x_label = next(
                filter(None, (other.get_xlabel() for other in axes.get_shared_x_axes().get_siblings(axes))), ""
            )
            y_label = next(
                filter(None, (other.get_ylabel() for other in axes.get_shared_y_axes().get_siblings(axes))), ""
            )
            for line in axes.get_lines():
                if line.get_transform() is axes.transData and line.get_label() != "_nolegend_":
                    texts = [axes.get_title("left"), str(line.get_label()).lstrip("_"), x_label, y_label]
                    title, series, x_name, y_name = (
                        "'" * text.startswith(tuple("=+-@")) + " ".join(text.split()) for text in texts
                    )
                    table.writerows(
                        [number, title, series, x_name, f"{x:.10g}", y_name, f"{y:.10g}"]
                        for x, y in np.asarray(line.get_xydata())
                    )


def save_figure(figure: Figure, stem: Path, *, vector: bool = True) -> None:
    """Write a figure as PNG and, if ``vector``, as PDF; and its plotted numbers as CSV."""
    with _context():
        if engine := figure.get_layout_engine():  # once, not for each format
            engine.execute(figure)
    with _context(), mpl.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
        if vector:
            with atomic(f"{stem}.pdf") as temporary:
                figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
        with atomic(f"{stem}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=200)
    with atomic(f"{stem}.csv") as temporary:
        _write_numbers(figure, temporary)
