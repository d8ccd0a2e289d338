"""Where the windows lie. Each is fused with a margin, so that its edges are as good as its middle."""

import itertools
from dataclasses import dataclass

_MARGIN_S = 200.0


@dataclass(frozen=True)
class Window:
    """The samples ``start`` to ``stop``, and ``first`` to ``last`` with their margins; both ranges are half-open."""

    first: int
    start: int
    stop: int
    last: int

    @property
    def core(self) -> tuple[int, int]:
        """Where the window lies within its margins."""
        return self.start - self.first, self.stop - self.first


def cut_windows(size: int, duration: float, fs: float) -> list[Window]:
    """Windows of ``duration`` [s] over ``size`` samples. A remainder of under a tenth of one joins the last."""
    length, margin = round(duration * fs), round(_MARGIN_S * fs)
    edges = itertools.pairwise([0, *range(length, size - length // 10, length), size])
    return [Window(max(start - margin, 0), start, stop, min(stop + margin, size)) for start, stop in edges]
