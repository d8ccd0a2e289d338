"""PRN integers carried across the joins of windows.

A track that runs through a join is seen by both windows, a known number of code lengths apart. All windows of such
a chain take their integer from the one that knows it best.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.crosschecks import AmbiguousPrnr
from fusion.data import Fix
from fusion.numerics import LINKS
from fusion.support import ArrayRecord, Floats, Integers
from fusion.windows.cutting import Window

#: The samples that are compared, on either side of a join, and how many of them both windows must have.
_LAGS, _FEWEST = np.arange(-360, 360, 6), 3


@dataclass(frozen=True)
class Overlaps(ArrayRecord):
    """The track that each link has at a window's two joins.

    ``fix`` is the number of its fix, or -1: shape (side, link). ``turns`` is its PRNR around the join in code
    lengths, without the integer: shape (side, link, sample).
    """

    UNITS = {"fix": "1", "turns": "1"}

    fix: Integers
    turns: Floats

    @classmethod
    def unknown(cls) -> Self:
        """No track at all."""
        return cls(np.full((2, 6), -1), np.full((2, 6, _LAGS.size), np.nan))


class CarryingCounter:
    """The stage ``prn_integers`` of one window. It applies ``carried`` fixes, and notes the tracks at the joins."""

    def __init__(self, count: Callable[[AmbiguousPrnr], list[Fix]], window: Window, carried: Sequence[Fix]) -> None:
        self._count, self._window, self._carried = count, window, {(f.link, f.start, f.stop): f for f in carried}
        self.overlaps = Overlaps.unknown()
        self.fixes: list[Fix] = []

    def __call__(self, given: AmbiguousPrnr) -> list[Fix]:
        self.fixes = [self._carried.get((fix.link, fix.start, fix.stop), fix) for fix in self._count(given)]
        prnr = given.tracks.prnr
        for side, join in enumerate(self._window.core):
            samples = join + _LAGS
            for number, fix in enumerate(self.fixes):
                k, inside = LINKS.index(fix.link), (samples >= fix.start) & (samples < fix.stop)
                turns = np.where(inside, prnr[k].take(samples, mode="clip") / given.code_length, np.nan)
                if np.isfinite(turns).sum() > np.isfinite(self.overlaps.turns[side, k]).sum():
                    self.overlaps.fix[side, k], self.overlaps.turns[side, k] = number, turns
        return self.fixes


def _chains(overlaps: Sequence[Overlaps]) -> list[list[tuple[int, int, int]]]:
    """Each track's windows, the numbers of its fixes in them, and their integers less that of the first."""
    chains: list[list[tuple[int, int, int]]] = []
    for k in range(6):
        for n in range(len(overlaps) - 1):
            apart = overlaps[n].turns[1, k] - overlaps[n + 1].turns[0, k]
            apart = apart[np.isfinite(apart)]
            if apart.size < _FEWEST or abs(np.median(apart) - round(np.median(apart))) > 0.01:
                continue
            left = n, int(overlaps[n].fix[1, k])
            if not chains or chains[-1][-1][:2] != left:
                chains.append([(*left, 0)])
            chains[-1].append((n + 1, int(overlaps[n + 1].fix[0, k]), chains[-1][-1][2] + round(np.median(apart))))
    return chains


def _rank(fix: Fix) -> tuple[bool, bool, bool, float]:
    """GOR cannot know of a jump in another window, so TDIR's word counts for more."""
    return fix.integer is not None, fix.trusted, "tdir" in fix.measured, fix.probability


def carry_integers(overlaps: Sequence[Overlaps], fixes: Sequence[Sequence[Fix]]) -> dict[int, list[Fix]]:
    """By window, the fixes that its neighbours improve on. ``fixes`` count their samples from the margin."""
    carried: dict[int, list[Fix]] = {}
    for chain in _chains(overlaps):
        source, lead = max(((fixes[n][number], lead) for n, number, lead in chain), key=lambda pair: _rank(pair[0]))
        if source.integer is None:
            continue
        for n, number, offset in chain:
            own, integer = fixes[n][number], source.integer - lead + offset
            if (own.integer, own.trusted) == (integer, source.trusted):
                continue
            note = "carried over from another window" + (f", against {own.integer} here" if own.trusted else "")
            note += "" if source.trusted else f"; {source.note}"
            better = replace(source, start=own.start, stop=own.stop, integer=integer, measured=own.measured, note=note)
            carried.setdefault(n, []).append(better)
    return carried
