"""An axis of a sweep's figure, with ticks that stay short whatever the values."""

import functools
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, FixedLocator, Locator, LogLocator, MaxNLocator, NullLocator

from fusion.support import Floats
from reports.style.settings import plain

#: An axis spans at least this part of its values, so that rounding does not look like a trend.
_FINEST = 0.01
#: An axis reaches beyond its values by this part of their range, at each end.
_MARGIN = 0.06


def tick_text(value: float, position: object = None) -> str:
    """A number with the digits that it needs. matplotlib passes the tick's ``position``, which is not used."""
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        text = f"{value:.10g}"
    else:
        text = np.format_float_scientific(value, 9, trim="-", exp_digits=1)
    return text.replace("e+", "e").replace("-", "\N{MINUS SIGN}")


@dataclass(frozen=True)
class Scale:
    """An axis. With ``names``, it has one for each whole number from 0 on."""

    label: str
    limits: tuple[float, float]
    log: bool = False
    names: tuple[str, ...] = ()

    @classmethod
    def spanning(cls, label: str, values: Floats, finest: float = _FINEST, log_from: float = 15.0) -> Self:
        """The axis for some values: logarithmic if they are positive and span more than a factor ``log_from``."""
        finite = values[np.isfinite(values)]
        low = float(finite.min()) if finite.size else 0.0
        high = float(finite.max()) if finite.size else 0.0
        if low > 0 and high > log_from * low:
            return cls(label, (low * (low / high) ** _MARGIN, high * (high / low) ** _MARGIN), log=True)
        middle = (low + high) / 2
        reach = max((high - low) * (0.5 + _MARGIN), finest * abs(middle))
        if reach == 0:  # all values are equal
            reach = _FINEST * abs(middle) or 1.0
        return cls(label, (middle - reach, middle + reach))

    def locator(self) -> Locator:
        """Where the ticks go."""
        if self.names:
            return FixedLocator(range(len(self.names)))
        if not self.log:
            return MaxNLocator(4, steps=[1, 2, 5, 10])
        ratio = self.limits[1] / self.limits[0]
        if ratio < 20:
            return LogLocator(subs=(1, 2, 5), numticks=6)
        return LogLocator(subs=(1, 3) if ratio < 100 else (1,), numticks=6)

    @functools.cached_property
    def ticks(self) -> dict[float, str]:
        """The ticks' texts, by their places."""
        low, high = self.limits
        places = [float(at) for at in self.locator().tick_values(low, high) if low <= at <= high]
        return dict(zip(places, self.names or map(tick_text, places), strict=True))

    @property
    def slant(self) -> float:
        """The angle of the tick labels [degree]."""
        return 35.0 if sum(len(text) + 2 for text in self.ticks.values()) > 22 else 0.0

    def apply(self, axes: Axes, which: Literal["x", "y"]) -> None:
        """Make it one of the two axes of a panel."""
        axis = axes.xaxis if which == "x" else axes.yaxis
        axes.set(**{f"{which}scale": "log" if self.log else "linear", f"{which}label": plain(self.label)})
        axis.set_major_locator(self.locator())
        axis.set_major_formatter(FixedFormatter(list(map(plain, self.names))) if self.names else tick_text)
        axis.set_minor_locator(NullLocator())
        axes.set(**{f"{which}lim": self.limits})
        if which == "x":
            axes.tick_params("x", labelrotation=self.slant)
