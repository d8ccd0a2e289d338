"""Ranges that only the sidebands carry, beyond the first or last PRNR sample that gives their integration constant.

A clock's timer can jump without a trace in the rates, and takes the four pseudoranges that it enters along. An *open
end* is safe while the PRNR of other links shows both its clocks to be steady. From there on it is *unchecked*, and is
kept only as far as other data bear it out. A hint of a jump does not tell when it was, and costs all that is unchecked.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fusion.integrity.faults.steps import lags_in_samples
from fusion.integrity.provisional import Provisional
from fusion.numerics import EMITTER, RECEIVER, Span
from fusion.support import Integers, Mask, Seconds

#: How far the time of a jump may differ between the links that see it, beyond their pseudoranges [s].
_TIMING_MARGIN_S = 1.0


class Hint(NamedTuple):
    """A link, and a span in which its pseudorange may have jumped."""

    link: int
    span: Span


class OpenEnd(NamedTuple):
    """A link, and the samples of one of its open ends, in their order away from the PRNR. There may be none."""

    link: int
    samples: Integers


class OpenEnds:
    """The open ends of all links, whose pseudoranges are ``coarse`` [s].

    A link's sample reads its receiver's clock now, and its emitter's one pseudorange earlier. So what is known of the
    three clocks is kept in masks by clock and reading, which reach beyond the data by the longest pseudorange.

    Attributes
    ----------
    ends
        Both ends of every bridged arc.
    unchecked
        The samples that have a range, from where their end is no longer safe: shape (6, N).
    """

    def __init__(self, provisional: Provisional, prnr: Seconds, coarse: Seconds, fs: float) -> None:
        self._size = prnr.shape[1]
        self._margin = round(_TIMING_MARGIN_S * fs)
        self._lag = lags_in_samples(coarse, fs, self._size).tolist()
        self._padding = max(map(abs, self._lag))

        self.ends: list[OpenEnd] = []
        steady: list[tuple[int, Span]] = []
        for k, arcs in enumerate(provisional.bridged_arcs):
            for start, stop in arcs:
                has_prnr = np.isfinite(prnr[k, start:stop])
                prnr_start = start + int(has_prnr.argmax())
                prnr_stop = stop - int(has_prnr[::-1].argmax())
                steady.append((k, (prnr_start + self._margin, prnr_stop - self._margin)))
                self.ends.append(OpenEnd(k, np.arange(prnr_start - 1, start - 1, -1)))
                self.ends.append(OpenEnd(k, np.arange(prnr_stop, stop)))
        self._unwatched = ~self._clock_readings(steady)

        self.unchecked = np.zeros(prnr.shape, dtype=bool)
        for k, samples in self.ends:
            no_longer_safe = np.logical_or.accumulate(self._reads_any(self._unwatched, k, samples))
            self.unchecked[k, samples] = no_longer_safe & np.isfinite(provisional.value[k, samples])

    def exposed(self, samples: Mask) -> Mask:
        """Those of some samples at which no PRNR shows both clocks of their link to be steady."""
        found = np.zeros(samples.shape, bool)
        for k in range(6):
            own = np.flatnonzero(samples[k])
            found[k, own] = self._reads_any(self._unwatched, k, own)
        return found

    def to_drop(self, hints: Sequence[Hint], witnessed: Mask) -> Mask:
        """The unchecked samples of ends that a hint touches, and those beyond an end's last ``witnessed`` sample."""
        widened = [(k, (start - self._margin, stop + self._margin)) for k, (start, stop) in hints]
        suspect = self._clock_readings(widened) & self._unwatched
        dropped = np.zeros(self.unchecked.shape, dtype=bool)
        for k, samples in self.ends:
            is_hinted_at = self._reads_any(suspect, k, samples).any()
            witness_ahead = np.logical_or.accumulate(witnessed[k, samples[::-1]])[::-1]
            dropped[k, samples] = self.unchecked[k, samples] & (is_hinted_at | ~witness_ahead)
        return dropped

    def _clock_readings(self, spans: Iterable[tuple[int, Span]]) -> Mask:
        """By clock, the readings that enter any of some spans, each of which is given with its link."""
        readings = np.zeros((3, self._size + 2 * self._padding), dtype=bool)
        for k, (start, stop) in spans:
            for clock, lag in ((RECEIVER[k], 0), (EMITTER[k], self._lag[k])):
                shift = self._padding - lag
                readings[clock, max(start + shift, 0) : max(stop + shift, 0)] = True
        return readings

    def _reads_any(self, readings: Mask, k: int, samples: Integers) -> Mask:
        """For some samples of link ``k``, whether one of the marked ``readings`` of its two clocks enters them."""
        at_reception = samples + self._padding
        at_emission = at_reception - self._lag[k]
        return readings[RECEIVER[k], at_reception] | readings[EMITTER[k], at_emission]
