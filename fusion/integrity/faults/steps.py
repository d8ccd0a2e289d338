"""A step in a link's residual, and the segments into which the jumps among the steps part a link.

A clock that jumps steps the two links that it receives at once, and the two that it sends by the opposite amount when
their light arrives. A fault of a PRNR steps that link alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fusion.numerics import EMITTER, RECEIVER, Span, merged
from fusion.support import Integers, Seconds

#: By clock and link, the sign with which a clock's jump enters the pseudorange; 0 if it does not.
JUMP_SIGNS = np.eye(3)[:, RECEIVER] - np.eye(3)[:, EMITTER]


@dataclass(frozen=True)
class Step:
    """A step in one link's residual, which is the PRNR less the integrated rates.

    Attributes
    ----------
    link
        The index of the link.
    start, stop
        The step lies somewhere within these samples.
    size
        The residual after the step less the residual before it [s]. It is zero where a step is only possible.
    cause
        A ``clock``, the link's ``prnr``, or ``either`` if the other links cannot tell.
    sigma
        The uncertainty of its size, where that was measured [s].
    rate
        The step of the range rate where a clock's frequency jumps [s/s].
    """

    link: int
    start: int
    stop: int
    size: float
    cause: Literal["clock", "prnr", "either"]
    sigma: float = 0.0
    rate: float = 0.0

    @property
    def span(self) -> Span:
        """The samples within which the step lies."""
        return self.start, self.stop

    @property
    def is_jump(self) -> bool:
        """Whether the range itself steps here, or may do so."""
        return self.cause != "prnr"

    def moved(self, samples: int) -> "Step":
        """This step, with its samples counted from an origin that lies so many samples earlier."""
        return replace(self, start=self.start + samples, stop=self.stop + samples)


def jump_spans(steps: Sequence[Step], k: int) -> list[Span]:
    """The spans within which link ``k``'s range jumps or may jump, in order."""
    return merged(step.span for step in steps if step.link == k and step.is_jump)


def number_segments(cuts: Sequence[Span], size: int) -> Integers:
    """For each of ``size`` samples, the number of cuts before it; -1 for a sample within a cut."""
    number = np.zeros(size, np.int32)
    for start, stop in cuts:
        number[start:stop] = -1
        number[stop:] += 1
    return number


def lags_in_samples(pseudoranges: Seconds, fs: float, size: int) -> Integers:
    """By how many samples each link shows a jump of its emitter's clock late; at most the data's ``size``."""
    return np.clip(np.rint(pseudoranges * fs), -size, size).astype(int)


def jump_lags(lag: Integers) -> Integers:
    """By clock and link, how many samples late a jump shows: the link's ``lag`` if the clock sends on it, else 0."""
    return np.where(JUMP_SIGNS < 0, lag, 0)


def clipped_span(span: Span, size: int) -> Span:
    """A span with both ends held within data of ``size`` samples."""
    start, stop = span
    return min(max(start, 0), size), min(max(stop, 0), size)
