"""Which of a window's ranges may lie beyond a clock jump that no PRNR shows, and which of those are dropped."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.integrity.assessment import Assessment
from fusion.integrity.faults.jump_hints import laser_noise_bursts, stray_prnr
from fusion.integrity.faults.open_ends import Hint, OpenEnds
from fusion.integrity.provisional import Provisional
from fusion.numerics import Span, runs
from fusion.support import Mask, Rates, Seconds
from fusion.treatment import AnchorRanges, Treated, WrappedPrnr


@dataclass(frozen=True)
class Continuity:
    """The samples at which no PRNR rules out a clock jump. The masks have shape (6, N).

    Attributes
    ----------
    unchecked
        Those that keep their range.
    dropped
        Those that lose it, because other data hint at a jump or cannot test for one.
    void
        The dropped samples, and those that have neither PRNR nor rate. No estimate gives them a range.
    """

    unchecked: Mask
    dropped: Mask
    void: Mask


def _witnessed_by_anchors(anchors: AnchorRanges, provisional: Provisional, unchecked: Mask) -> Mask:
    """The samples with an anchor, in each bridged arc where the PRNR vouches for at least one of them."""
    witnessed = np.zeros(unchecked.shape, dtype=bool)
    for k, arcs in enumerate(provisional.bridged_arcs):
        places = anchors.sample[k, np.isfinite(anchors.value[k])]
        for start, stop in arcs:
            samples = places[(places >= start) & (places <= stop - 1)].astype(int)
            witnessed[k, samples] = not unchecked[k, samples].all()
    return witnessed


def _cut_off_by_jumps(without_constant: Mask, jumps: Sequence[Span]) -> Iterator[Span]:
    """The spans in which a jump has left one link's rates ``without_constant``.

    Such a span touches a jump and reaches beyond it, or the jump reaches an end of the data.
    """
    for start, stop in runs(without_constant):
        for jump_start, jump_stop in jumps:
            touches = jump_start <= stop and start <= jump_stop
            reaches_beyond = start < jump_start or jump_stop < stop
            at_an_end = jump_start == 0 or jump_stop == without_constant.size
            if touches and (reaches_beyond or at_an_end):
                yield start, stop
                break


def check_continuity(
    wrapped: WrappedPrnr,
    treated: Treated,
    assessment: Assessment,
    prnr: Seconds,
    rates: Rates,
    provisional: Provisional,
    interpolation: str,
) -> Continuity:
    """Find the ranges that may lie beyond a jump, and those that have neither PRNR nor rate.

    The ranges whose constant TDIR has given were searched for jumps there. They stay, but count as unchecked.
    """
    unobserved = treated.no_prnr & np.isnan(rates)
    provisional = provisional.without(unobserved)
    ends = OpenEnds(provisional, prnr, assessment.coarse, wrapped.fs)

    jumps = [assessment.jumps(k) for k in range(6)]
    laser_noise = laser_noise_bursts(treated, provisional, rates, ends.unchecked, interpolation)
    hints = [Hint(k, span) for k in range(6) for span in jumps[k]]
    hints += stray_prnr(wrapped, treated, provisional, assessment.noises, ends)
    hints += laser_noise.hints

    witnessed = laser_noise.witnessed
    if treated.anchors:  # they see jumps of a millimetre and TDI those of a hundred metres
        witnessed = _witnessed_by_anchors(treated.anchors, provisional, ends.unchecked)
    dropped = ends.to_drop(hints, witnessed)
    for k in range(6):
        if jumps[k]:
            without_constant = np.isfinite(rates[k]) & np.isnan(provisional.value[k]) & np.isnan(prnr[k])
            for start, stop in _cut_off_by_jumps(without_constant, jumps[k]):
                dropped[k, start:stop] = True

    void = unobserved | dropped
    unchecked = (ends.unchecked & ~dropped) | ends.exposed(provisional.by_tdir & ~void)
    return Continuity(unchecked, dropped, void)
