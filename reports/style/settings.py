"""How every figure looks, and how it is saved. Nothing here outlasts a call, and pyplot is never imported."""

import contextlib
import csv
import functools
import inspect
import io
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from fusion.support import Floats, atomic, spreadsheet_text

P = ParamSpec("P")

#: Ours hold only where the user has left matplotlib's own default.
_DEFAULTS = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "legend.fontsize": "medium",
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 2.4,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "lines.linewidth": 0.9,
    "lines.markersize": 3.5,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": [-4, 6],
    "mathtext.default": "regular",  # so that a unit's root takes the user's font
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 200,
}
#: Our labels hold characters that LaTeX refuses.
_ALWAYS: dict[Any, Any] = {"text.usetex": False}

#: matplotlib's settings are shared by all threads, so one of them draws at a time.
_DRAWING = threading.RLock()

_SHARED_PARAMETERS = {
    "{labels}": """labels : list of str, optional
        A name for each result in the legend. By default, the scenarios' names.""",
    "{place}": """ax : matplotlib.axes.Axes or array of them, optional
        Draw into your own axes, in your own style. An array needs one for each panel; one alone gets the main panel.
    width : {"column", "page"}, optional
        3.4 or 7 inches, with the panels arranged to suit.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If the results lack what the figure shows, or an argument is not among the choices.""",
}

#: A plotted series: its name, and its two coordinates.
Series = tuple[str, Floats, Floats]


def is_users(setting: Any) -> bool:
    """Whether the user has changed one of matplotlib's settings."""
    return bool(mpl.rcParams[setting] != mpl.rcParamsDefault[setting])


@contextlib.contextmanager
def _context(ours: bool = True) -> Iterator[None]:
    """Hold the settings for one drawing: those that the labels need, and our defaults too if ``ours``."""
    with _DRAWING:
        changes: dict[Any, Any] = {key: value for key, value in _DEFAULTS.items() if ours and not is_users(key)}
        if mpl.rcParams["font.family"][0] != "sans-serif" and not is_users("mathtext.fontset"):
            changes["mathtext.fontset"] = "dejavuserif"  # for the root sign, which the user's font may lack
        with mpl.rc_context(changes | _ALWAYS):
            yield


class StyledFigure(Figure):
    """A figure that is saved as our own files are, and that a notebook shows without pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save with embedded TrueType fonts, and without a date."""
        suffix = Path(fname).suffix[1:] if isinstance(fname, str | os.PathLike) else ""
        if (options.get("format") or suffix).lower() == "pdf":
            options.setdefault("metadata", {"CreationDate": None})
        # A PdfPages embeds its fonts when it is closed, and its pages must be written for that same type.
        fonts: dict[Any, Any] = {"pdf.fonttype": mpl.rcParams["pdf.fonttype"]} if hasattr(fname, "savefig") else {}
        with _context(), mpl.rc_context(fonts):
            super().savefig(fname, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue(), {"width": round(100 * self.get_figwidth())}


def _make_first_ticks(figure: Figure) -> None:
    """Later ticks copy an axis' first, which would else take the settings of the time at which it is saved."""
    for axes in figure.axes:
        axes.xaxis.get_major_ticks(1)
        axes.yaxis.get_major_ticks(1)


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw with our defaults under the user's settings, or with the user's alone in their own axes.

    It also fills in the docstring's shared parameters.
    """

    @functools.wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> Figure:
        own = kwargs.get("ax") is None
        with _context(own):
            figure = draw(*args, **kwargs)
            if own:
                _make_first_ticks(figure)
            return figure

    wrapper.__doc__ = inspect.cleandoc(draw.__doc__ or "")
    for mark, text in _SHARED_PARAMETERS.items():
        wrapper.__doc__ = wrapper.__doc__.replace(mark, text.replace("\n    ", "\n"))
    return wrapper


def plain(text: str) -> str:
    """A user's text. Mathematics between dollar signs is typeset if it can be, and else printed as it is."""
    try:
        if "$" in text:
            MathTextParser("path").parse(text)
    except ValueError:
        return text.replace("$", r"\$")
    return text


def _series(axes: Axes) -> Iterator[Series]:
    """The lines, error bars and bands of one panel. An artist's ``gid`` names it more exactly than its label."""
    for line in axes.get_lines():
        if line.get_transform() is axes.transData:
            x, y = np.asarray(line.get_xydata()).T
            yield line.get_gid() or str(line.get_label()), x, y
    for bars in axes.containers:
        if isinstance(bars, BarContainer):
            lengths = np.array([bar.get_width() for bar in bars])
            rows = np.array([bar.get_center()[1] for bar in bars])
            yield str(bars.get_label()), lengths, rows
    for collection in axes.collections:
        if name := collection.get_gid():
            x, y = np.concatenate([np.empty((0, 2)), *(path.vertices for path in collection.get_paths())]).T
            yield name, x, y


def _shared_label(axes: Axes, which: str) -> str:
    """The label of a panel's "x" or "y" axis, or else that of a panel which shares the axis."""
    siblings = getattr(axes, f"get_shared_{which}_axes")().get_siblings(axes)
    labels = (getattr(each, f"get_{which}label")() for each in (axes, *siblings))
    return next(filter(None, labels), "")


def _row_template(panel: int, title: str, series: str, x_label: str, y_label: str) -> str:
    """One line of the CSV file, with a ``%`` format in the place of each coordinate."""

    def cell(text: str) -> str:
        return spreadsheet_text(" ".join(text.split())).replace("%", "%%")

    line = io.StringIO()
    cells = [panel, cell(title), cell(series), cell(x_label), "%.10g", cell(y_label), "%.10g"]
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def _write_numbers(figure: Figure, path: Path) -> None:
    """Write a CSV file with a line for each plotted point. All points of a series are formatted in one go."""
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write("panel,title,series,x_quantity,x,y_quantity,y\n")
        for number, axes in enumerate(figure.axes, 1):
            title = "".join(axes.get_title(place) for place in ("left", "center", "right"))
            x_label = _shared_label(axes, "x")
            y_label = _shared_label(axes, "y")
            for name, x, y in _series(axes):
                template = _row_template(number, title, name.lstrip("_"), x_label, y_label)
                coordinates = np.column_stack([x, y]).ravel().tolist()
                file.write((template * len(x)) % tuple(coordinates))


def save_figure(figure: Figure, stem: Path) -> None:
    """Write one of our figures as PDF and PNG, and its plotted numbers as CSV."""
    with _context():
        if engine := figure.get_layout_engine():  # once, not for each format
            engine.execute(figure)
        mpl.rcParams.update({"figure.constrained_layout.use": False, "figure.autolayout": False})
        figure.set_layout_engine(None)
        for suffix in ("pdf", "png"):
            with atomic(f"{stem}.{suffix}") as temporary:
                figure.savefig(temporary, format=suffix)
    with atomic(f"{stem}.csv") as temporary:
        _write_numbers(figure, temporary)
