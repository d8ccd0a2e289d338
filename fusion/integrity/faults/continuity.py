"""The ranges that may lie beyond an unseen jump."""

from dataclasses import dataclass

import numpy as np

from fusion.integrity.assessment import Assessment
from fusion.integrity.faults.jump_hints import laser_noise_bursts, stray_prnr
from fusion.integrity.faults.open_ends import OpenEnds
from fusion.integrity.provisional import Provisional
from fusion.numerics import (
    runs,
)
from fusion.support import Mask, Rates, Seconds
from fusion.treatment import AnchorRanges, Treated, WrappedPrnr


def _at_anchors(anchors: AnchorRanges, provisional: Provisional, unchecked: Mask) -> Mask:
    """The samples with an anchor, in each section where the PRNR vouches for one of them."""
    witnessed = np.zeros(unchecked.shape, dtype=bool)
    for k, sections in enumerate(provisional.bridged_arcs):
        places = anchors.sample[k, np.isfinite(anchors.value[k])]
        for start, stop in sections:
            samples = places[(places >= start) & (places <= stop - 1)].astype(int)
            witnessed[k, samples] = not unchecked[k, samples].all()
    return witnessed


@dataclass(frozen=True)
class Continuity:
    """The unchecked samples of the open ends: those that are kept, and those that are not.

    ``void`` are the latter, and the samples that have neither PRNR nor rate. No estimate gives them a range.
    """

    unchecked: Mask
    dropped: Mask
    void: Mask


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
    coarse = assessment.coarse
    jumps, ends = [assessment.jumps(k) for k in range(6)], OpenEnds(provisional, prnr, coarse, wrapped.fs)
    hints = [(k, jump) for k, link in enumerate(jumps) for jump in link]
    hints += stray_prnr(wrapped, treated, provisional, assessment.noises, ends)
    bursts, witnessed = laser_noise_bursts(treated, provisional, rates, ends.unchecked, interpolation)
    if treated.anchors:  # they see jumps of a millimetre and TDI those of a hundred metres
        witnessed = _at_anchors(treated.anchors, provisional, ends.unchecked)
    dropped = ends.to_drop([*hints, *bursts], witnessed)
    for k, link in enumerate(jumps):
        for start, stop in (
            runs(np.isfinite(rates[k]) & np.isnan(provisional.value[k]) & np.isnan(prnr[k])) if link else []
        ):
            dropped[k, start:stop] |= any(
                a <= stop and start <= b and (start < a or b < stop or a == 0 or b == prnr.shape[1]) for a, b in link
            )
    void = unobserved | dropped
    return Continuity((ends.unchecked & ~dropped) | ends.exposed(provisional.by_tdir & ~void), dropped, void)
