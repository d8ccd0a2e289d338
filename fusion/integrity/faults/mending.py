"""One link's PRNR without its own steps, so that only a jump of the range parts its code arcs."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.integrity.faults.contrast import Contrast
from fusion.integrity.faults.steps import Step, number_segments
from fusion.numerics import Span, merged
from fusion.support import Integers, Seconds
from fusion.treatment import NO_TRACK, between, track_spans


class Shift(NamedTuple):
    """An interval between steps, from the sample ``start`` to before ``stop``, that was lowered by ``size`` [s]."""

    start: int
    stop: int
    size: float


@dataclass(frozen=True)
class MendedPrnr:
    """One link's PRNR without its steps [s], the number of each sample's code arc, and the shifts that were made."""

    prnr: Seconds
    code_arc: Integers
    shifts: list[Shift]


def remeasure_steps(steps: Sequence[Step], contrast: Contrast) -> list[Step]:
    """One link's PRNR steps in order, each measured again now that ``contrast`` is cut at all the others.

    Steps whose spans touch become one.
    """
    measured = []
    for start, stop in merged(step.span for step in steps):
        within = [step for step in steps if start <= step.start <= stop]
        size, variance, _ = contrast.best_across(start, stop)
        if np.isinf(variance):  # beside a jump, the size stands as it was found
            size = sum(step.size for step in within)
            variance = sum(step.sigma**2 for step in within)
        measured.append(Step(within[0].link, start, stop, size, "prnr", float(np.sqrt(variance))))
    return measured


def _shifts(steps: Sequence[Step], size: int) -> list[Shift]:
    """The shifts that bring each interval between steps onto the longest one, in data of ``size`` samples."""
    edges = [0, *(step.stop for step in steps), size]
    offsets = np.cumsum([0.0, *(step.size for step in steps)])
    offsets -= offsets[np.argmax(np.diff(edges))]
    intervals = zip(itertools.pairwise(edges), offsets.tolist(), strict=True)
    return [Shift(start, stop, offset) for (start, stop), offset in intervals if offset]


def _touches_any(span: Span, others: Sequence[Span]) -> bool:
    return any(span[0] <= stop and start <= span[1] for start, stop in others)


def mend_prnr(
    prnr: Seconds, code_arc: Integers, turns: Seconds, jumps: Sequence[Span], steps: Sequence[Step]
) -> MendedPrnr:
    """Take one link's own ``steps`` out of its PRNR [s], and join the code arcs that none of the ``jumps`` parts.

    ``code_arc`` numbers the unwrapper's code arcs, and ``turns`` are the whole code lengths [s] that make each of them
    continue the one before. The result is NaN wherever a jump or a step may or may not have happened yet.
    """
    mended = prnr + turns
    shifts = _shifts(steps, prnr.size)
    for shift in shifts:
        mended[shift.start : shift.stop] -= shift.size
    for start, stop in (*jumps, *(step.span for step in steps)):
        mended[start:stop] = np.nan

    breaks = between(track_spans(code_arc))
    parting_jumps = [jump for jump in jumps if _touches_any(jump, breaks)]
    joined = number_segments(parting_jumps, prnr.size)
    joined[np.isnan(mended)] = NO_TRACK
    return MendedPrnr(mended, joined, shifts)
