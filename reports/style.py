"""How every figure looks, and how it is saved. Nothing here outlasts a call, and pyplot is never imported."""

import contextlib
import csv
import functools
import io
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fusion.numerics import LINKS
from fusion.support import DAY_S, Floats, atomic, spreadsheet_text

P = ParamSpec("P")

#: Physical Review's column and page widths [inch].
COLUMN, PAGE = 3.4, 7.0
#: Okabe and Ito's colours, which stay apart for colour-blind readers.
LINK_COLOURS = dict(zip(LINKS, ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"), strict=True))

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
    "ps.fonttype": 42,
    "savefig.dpi": 200,
    "figure.constrained_layout.use": True,
}


#: What a user's own settings still decide when a figure is saved.
_USERS = ("savefig.", "svg.", "pgf.")

#: matplotlib's settings are shared by all threads, so one of them draws at a time.
_DRAWING = threading.RLock()

#: A plotted series: its panel's number and title, its label, and each quantity's name and values.
Plotted = tuple[int, str, str, str, Floats, str, Floats]


@contextlib.contextmanager
def _context(kept: tuple[str, ...] = ()) -> Iterator[None]:
    """Our settings, but for those that the user has changed and that begin with one of ``kept``."""
    with _DRAWING, mpl.rc_context(_changes(kept)):
        yield


def _changes(kept: tuple[str, ...]) -> dict[Any, Any]:
    defaults, present = dict(dict.items(mpl.rcParamsDefault)), dict(dict.items(mpl.rcParams))
    users = {key for key in defaults if key.startswith(kept) and present[key] != defaults[key]}
    wanted = {
        key: value for key, value in (defaults | _SETTINGS).items() if not key.startswith(("backend", "interact"))
    }
    return {key: value for key, value in wanted.items() if key not in users and present[key] != value}


class StyledFigure(Figure):
    """A figure that is saved as our own files are, and that a notebook shows without pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save with embedded TrueType fonts, whatever matplotlib's settings are by now."""
        suffix = Path(fname).suffix[1:] if isinstance(fname, str | os.PathLike) else ""
        if (options.get("format") or suffix).lower() == "pdf":
            options.setdefault("metadata", {"CreationDate": None})
        # A PdfPages embeds its fonts when it is closed, and its pages must be written for that same type.
        fonts: dict[Any, Any] = {"pdf.fonttype": mpl.rcParams["pdf.fonttype"]} if hasattr(fname, "savefig") else {}
        with _context(_USERS), mpl.rc_context(fonts):
            super().savefig(fname, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        with _context():
            self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue(), {"width": round(100 * self.get_figwidth())}

    def plotted(self) -> Iterator[Plotted]:
        """The numbers that it shows."""
        for number, axes in enumerate(self.axes, 1):
            x_label = next(filter(None, (a.get_xlabel() for a in axes.get_shared_x_axes().get_siblings(axes))), "")
            y_label = next(filter(None, (a.get_ylabel() for a in axes.get_shared_y_axes().get_siblings(axes))), "")
            for line in axes.get_lines():
                if line.get_transform() is axes.transData and line.get_label() != "_nolegend_":
                    x, y = np.asarray(line.get_xydata()).T
                    yield number, axes.get_title("left"), str(line.get_label()), x_label, x, y_label, y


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
    figure = StyledFigure(figsize=(width, height))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def plain(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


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


def _write_numbers(figure: StyledFigure, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write("panel,title,series,x_quantity,x,y_quantity,y\n")
        for number, title, series, x_name, xs, y_name, ys in figure.plotted():
            title, series, x_name, y_name = (
                spreadsheet_text(" ".join(text.split())).replace("%", "%%")
                for text in (title, series.lstrip("_"), x_name, y_name)
            )
            row = io.StringIO()  # a template, filled for all points in one go
            csv.writer(row, lineterminator="\n").writerow([number, title, series, x_name, "%.10g", y_name, "%.10g"])
            file.write(row.getvalue() * len(xs) % tuple(np.column_stack([xs, ys]).ravel().tolist()))


def save_figure(figure: Figure, stem: Path) -> None:
    """Write a figure from :func:`panels` as PDF and PNG, and its plotted numbers as CSV."""
    assert isinstance(figure, StyledFigure)
    with _context():
        if engine := figure.get_layout_engine():  # once, not for each format
            engine.execute(figure)
        mpl.rcParams["figure.constrained_layout.use"] = False
        figure.set_layout_engine(None)
        with atomic(f"{stem}.pdf") as temporary:
            Figure.savefig(figure, temporary, format="pdf", metadata={"CreationDate": None})
        with atomic(f"{stem}.png") as temporary:
            Figure.savefig(figure, temporary, format="png")
    with atomic(f"{stem}.csv") as temporary:
        _write_numbers(figure, temporary)
