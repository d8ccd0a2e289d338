"""Where the windows lie. Each is fused with a margin, so that its edges are as good as its middle."""

import itertools
from dataclasses import astuple, dataclass
from typing import Self

from fusion.support import DAY_S

#: A margin covers TDI's reach, which is a time [s].
_MARGIN_S = 200.0
#: A margin also covers the interpolators' reach, which is a number of samples.
_MARGIN_SAMPLES = 400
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
        """``start`` and ``stop``, counted from the first sample of the leading margin."""
        return self.start - self.first, self.stop - self.first

    def moved(self, samples: int) -> Self:
        """The same window, counted from so many samples earlier."""
        return type(self)(*(edge + samples for edge in astuple(self)))


def usual_window(fs: float) -> float:
    """The default duration of a window [s]: a day, or less at a rate ``fs`` [Hz] that would need more memory."""
    blocks = max(_USUAL_SAMPLES / fs // BORDER_STEP_S, 1)
    return min(DAY_S, blocks * BORDER_STEP_S)


def cut_windows(
    size: int, duration: float, fs: float, first_sample: int = 0, *, from_epoch: bool = False
) -> list[Window]:
    """Windows of ``duration`` [s] over ``size`` samples. A remainder of under a tenth of one joins the last.

    The record begins at ``first_sample`` since the epoch. The durations count from the nearest border of a block;
    or ``from_epoch``, so that the borders stay where they are if earlier data arrive.
    """
    shortest_remainder = round(duration * fs) // 10
    if from_epoch:
        origin = (first_sample + shortest_remainder) / fs // duration * duration
    else:
        origin = round(first_sample / fs / BORDER_STEP_S) * BORDER_STEP_S
    borders = [0]
    for count in itertools.count(1):
        border = round((origin + count * duration) * fs) - first_sample
        if border >= size - shortest_remainder:
            break
        borders.append(border)
    borders.append(size)

    margin = max(round(_MARGIN_S * fs), _MARGIN_SAMPLES)
    return [
        Window(first=max(start - margin, 0), start=start, stop=stop, last=min(stop + margin, size))
        for start, stop in itertools.pairwise(borders)
    ]
