"""Where the windows lie. Each is fused with a margin, so that its edges are as good as its middle."""

import itertools
from dataclasses import dataclass

from fusion.support import DAY_S

#: A margin covers the interpolators' reach, which is a number of samples, and TDI's, which is a time [s].
_MARGIN_S, _MARGIN_SAMPLES = 200.0, 400
#: Windows meet where TDIR's blocks do [s].
BORDER_STEP_S = 1800.0
#: A day at 4 Hz, which takes about 1 GB to fuse.
_USUAL_SAMPLES = 345_600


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


def usual_window(fs: float) -> float:
    """A day, or less at rates that would need more memory for one [s]."""
    return min(DAY_S, max(_USUAL_SAMPLES / fs // BORDER_STEP_S, 1) * BORDER_STEP_S)


def cut_windows(size: int, duration: float, fs: float, first_sample: int = 0) -> list[Window]:
    """Windows of ``duration`` [s] over ``size`` samples. A remainder of under a tenth of one joins the last."""
    margin = max(round(_MARGIN_S * fs), _MARGIN_SAMPLES)
    origin = round(first_sample / fs / BORDER_STEP_S) * BORDER_STEP_S
    borders = (round((origin + count * duration) * fs) - first_sample for count in itertools.count(1))
    inner = itertools.takewhile(lambda border: border < size - round(duration * fs) // 10, borders)
    edges = itertools.pairwise([0, *inner, size])
    return [Window(max(start - margin, 0), start, stop, min(stop + margin, size)) for start, stop in edges]
