"""Ranges that only the sidebands carry, beyond the first or last PRNR sample that levels them.

A clock's timer can jump without a trace in the rates, and takes the four pseudoranges that it enters along. An *open
end* is safe while the PRNR of other links shows both its clocks to be steady. From there on it is *unchecked*, and is
kept only as far as other data bear it out. A hint of a jump does not tell when it was, and costs the whole stretch.
"""

from collections.abc import Sequence

import numpy as np

from fusion.integrity.provisional import Provisional
from fusion.numerics import EMITTER, RECEIVER, Span
from fusion.support import Integers, Mask, Seconds

#: How far the time of a jump may differ between the links that see it, beyond their pseudoranges [s].
_SLACK = 1.0

#: A link, and a stretch in which its pseudorange may have jumped.
Hint = tuple[int, Span]


class OpenEnds:
    """The open ends of all links, whose pseudoranges are ``coarse`` [s].

    Attributes
    ----------
    ends
        Each one's link and samples, counted away from the PRNR.
    unchecked
        Per sample: shape (6, N).
    """

    def __init__(self, provisional: Provisional, prnr: Seconds, coarse: Seconds, fs: float) -> None:
        self._size, self._slack = prnr.shape[1], round(_SLACK * fs)
        self._lag = np.clip(np.rint(coarse * fs), -self._size, self._size).astype(int).tolist()
        self._pad = max(map(abs, self._lag))
        self.ends: list[tuple[int, Integers]] = []
        covered: list[list[Span]] = [[] for _ in range(6)]
        for k, sections in enumerate(provisional.bridged_arcs):
            for low, high in sections:
                seen = np.isfinite(prnr[k, low:high])
                first, stop = low + int(seen.argmax()), high - int(seen[::-1].argmax())
                covered[k].append((first + self._slack, stop - self._slack))
                self.ends += [(k, np.arange(first - 1, low - 1, -1)), (k, np.arange(stop, high))]
        self._unsteady = ~self._on_clocks(covered)
        self.unchecked = np.zeros(prnr.shape, dtype=bool)
        for k, samples in self.ends:
            exposed = np.logical_or.accumulate(self._seen_on_link(self._unsteady, k, samples))
            self.unchecked[k, samples] = exposed & np.isfinite(provisional.value[k, samples])

    def _on_clocks(self, spans: Sequence[Sequence[Span]]) -> Mask:
        """Each link's stretches as readings of its two clocks: a mask for each spacecraft."""
        mask = np.zeros((3, self._size + 2 * self._pad), dtype=bool)
        for k, link in enumerate(spans):
            for start, stop in link:
                for clock, shift in ((RECEIVER[k], self._pad), (EMITTER[k], self._pad - self._lag[k])):
                    mask[clock, max(start + shift, 0) : max(stop + shift, 0)] = True
        return mask

    def _seen_on_link(self, mask: Mask, k: int, samples: Integers) -> Mask:
        return mask[RECEIVER[k], samples + self._pad] | mask[EMITTER[k], samples + self._pad - self._lag[k]]

    def exposed(self, samples: Mask) -> Mask:
        """Those of some samples at which no PRNR shows both clocks of their link to be steady."""
        found = np.zeros(samples.shape, bool)
        for k, own in enumerate(map(np.flatnonzero, samples)):
            found[k, own] = self._seen_on_link(self._unsteady, k, own)
        return found

    def to_drop(self, hints: Sequence[Hint], witnessed: Mask) -> Mask:
        """The unchecked samples of ends that a hint touches, and those beyond an end's last witnessed sample."""
        spans = [[(a - self._slack, b + self._slack) for link, (a, b) in hints if link == k] for k in range(6)]
        suspect, dropped = self._on_clocks(spans) & self._unsteady, np.zeros(self.unchecked.shape, dtype=bool)
        for k, samples in self.ends:
            reached = np.logical_or.accumulate(witnessed[k, samples[::-1]])[::-1]
            struck = self._seen_on_link(suspect, k, samples).any()
            dropped[k, samples] = self.unchecked[k, samples] & (struck | ~reached)
        return dropped
