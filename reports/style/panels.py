"""Where a figure's panels go: into a new figure of a journal's width, or into the user's own axes."""

import math
import re
import string
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from fusion import InputError
from reports.style.settings import StyledFigure, is_users

Width = Literal["column", "page"]
#: One of matplotlib's axes, an array of them, or None for a new figure.
Place = Axes | Sequence[Axes] | np.ndarray | None

#: Physical Review's widths [inch].
WIDTHS = {"column": 3.4, "page": 7.0}
#: No figure is taller than a page's text, less a caption [inch].
_TALLEST = 7.6


class Panels:
    """The axes of a figure's ``count`` panels. Iterating gives the number and axes of each that is to be drawn.

    A new figure has the ``default`` width, at which it has so many ``columns`` of panels of this ``height`` [inch].
    One axes of the user's gets the ``main`` panel alone.
    """

    def __init__(
        self,
        count: int,
        ax: Place,
        width: Width | None,
        default: Width = "page",
        *,
        columns: int = 1,
        height: float = 2.0,
        main: int = 0,
        sharex: Any = False,
        sharey: Any = False,
    ) -> None:
        if width not in (None, *WIDTHS):
            raise InputError(f"width must be 'column' or 'page', not {width!r}.")
        self._own = ax is None
        self._sharex = sharex
        self._sharey = sharey
        if ax is not None:
            self.axes = _users_axes(ax, count, main)
            self.figure: Any = next(iter(self.axes.values())).figure
            return
        if (width or default) == "column":
            columns = 2 if count > 4 and sharey else 1
        if count == 4 and columns == 3:  # two rows of two, and not three with one left over
            columns = 2
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        size = WIDTHS[width or default], min(0.4 + height * rows, _TALLEST)
        self._may_grow = bool(width) or not is_users("figure.figsize")
        self.figure = StyledFigure(figsize=size if self._may_grow else None, layout="constrained")
        grid = self.figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey).ravel()
        self.axes = dict(enumerate(grid[:count]))
        self._columns = columns
        for spare in grid[count:]:
            spare.remove()

    def __iter__(self) -> Iterator[tuple[int, Axes]]:
        return iter(self.axes.items())

    @property
    def only(self) -> Axes:
        """The axes of a figure that has one panel."""
        (axes,) = self.axes.values()
        return axes

    def finish(self, titles: Sequence[str] = (), legend_title: str | None = None) -> Figure:
        """Set the panels' letters and ``titles``, and add one legend with each label once."""
        self._set_titles(titles)
        entries = self._legend_entries()
        if self._own:
            self._label_outer_panels()
            if entries:
                self._legend_above(entries, legend_title)
        elif entries:
            next(iter(self.axes.values())).legend(entries.values(), entries, title=legend_title)
        return self.figure

    def _set_titles(self, titles: Sequence[str]) -> None:
        has_letters = self._own and len(self.axes) > 1
        for number, axes in self:
            letter = f"({string.ascii_lowercase[number % 26]}) " if has_letters else ""
            words = titles[number] if titles else ""
            title = (letter + words).strip()
            if title:
                axes.set_title(title)

    def _legend_entries(self) -> dict[str, Any]:
        """By label, the first artist that has it. The links come first."""
        entries: dict[str, Any] = {}
        for axes in self.axes.values():
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                entries.setdefault(label, handle)
        links = {label: handle for label, handle in entries.items() if re.fullmatch(r"Link \d\d", label)}
        return links | entries

    def _label_outer_panels(self) -> None:
        """Leave the label of a shared axis only on the lowest or the leftmost panels."""
        for number, axes in self:
            is_lowest = number + self._columns >= len(self.axes)
            is_leftmost = number % self._columns == 0
            if self._sharex in (True, "col"):
                axes.tick_params(labelbottom=is_lowest)
                axes.set_xlabel(axes.get_xlabel() if is_lowest else "")
            if self._sharey and not is_leftmost:
                axes.set_ylabel("")

    def _legend_above(self, entries: dict[str, Any], title: str | None) -> None:
        """Put the legend above the panels, in as few rows as fit and the fewest columns that give those rows."""
        font = FontProperties(size=mpl.rcParams["legend.fontsize"])
        em = font.get_size_in_points()
        gaps = mpl.rcParams["legend.handlelength"] + mpl.rcParams["legend.handletextpad"]
        gaps += mpl.rcParams["legend.columnspacing"]
        room = 71 * self.figure.get_figwidth()  # [pt]
        labels = [_wrapped(label, font, room - gaps * em) for label in entries]
        widths = np.array([_width(label, font) for label in labels])

        def fits(columns: int) -> bool:
            return sum(part.max() + gaps * em for part in np.array_split(widths, columns)) < room

        most = max(filter(fits, range(1, len(entries) + 1)), default=1)
        rows = math.ceil(len(entries) / most)
        columns = min(filter(fits, range(math.ceil(len(entries) / rows), most + 1)), default=1)
        self.figure.legend(entries.values(), labels, loc="outside upper center", ncols=columns, title=title)
        if self._may_grow:
            lines = rows + bool(title) + sum(label.count("\n") for label in labels)
            self.figure.set_figheight(self.figure.get_figheight() + lines * 1.3 * em / 72)


def _width(label: str, font: FontProperties) -> float:
    """About how wide a label's longest line is set [pt]."""
    lines = re.sub(r"\\\w+|[${}]", "", label).split("\n")
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines)


def _wrapped(label: str, font: FontProperties, room: float) -> str:
    """A label in several lines, if one would be wider than ``room`` [pt]. A formula is never broken."""
    width = _width(label, font)
    if width <= room or "$" in label:
        return label
    return textwrap.fill(label, max(int(0.85 * len(label) * room / width), 1))


def _users_axes(ax: Place, count: int, main: int) -> dict[int, Axes]:
    """The user's axes, by the number of the panel that each gets."""
    given = list(np.ravel(np.array(ax, dtype=object)))
    if not given or not all(isinstance(each, Axes) for each in given):
        raise InputError("ax must be one of matplotlib's Axes, or an array of them.")
    if len(given) == 1:
        return {main: given[0]}
    if len(given) < count:
        raise InputError(f"This figure has {count} panels, and ax holds {len(given)} axes. Give {count}, or one.")
    return dict(enumerate(given[:count]))


def is_single(ax: Place) -> bool:
    """Whether the user has given just one axes."""
    return ax is not None and np.size(np.array(ax, dtype=object)) == 1
