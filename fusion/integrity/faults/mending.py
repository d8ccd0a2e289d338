"""A PRNR without its own steps."""

import itertools
from collections.abc import Sequence

import numpy as np

from fusion.integrity.faults.contrast import Contrast
from fusion.integrity.faults.residuals import Residual
from fusion.integrity.faults.steps import Step, number_segments
from fusion.numerics import Span, merged
from fusion.support import Integers, Seconds
from fusion.treatment import NO_TRACK, between, track_spans


def _measured_steps(steps: Sequence[Step], contrast: Contrast) -> list[Step]:
    """One link's PRNR steps in order, each measured again now that the others are cut out."""
    measured = []
    for start, stop in merged(step.span for step in steps):
        within = [step for step in steps if start <= step.start <= stop]
        size, variance, _ = contrast.best_across(start, stop)
        if np.isinf(variance):  # beside a jump, the size stands as it was found
            size, variance = sum(step.size for step in within), sum(step.sigma**2 for step in within)
        measured.append(Step(within[0].link, start, stop, size, "prnr", float(np.sqrt(variance))))
    return measured


def _mend(
    prnr: Seconds, track: Integers, residual: Residual, jumps: Sequence[Span], steps: Sequence[Step]
) -> list[tuple[int, int, float]]:
    """Shift one link's PRNR onto its longest interval between steps, and join the tracks that no jump parts."""
    prnr += residual.turns
    parted = between(track_spans(track))
    edges, levels = [0, *(step.stop for step in steps), prnr.size], np.cumsum([0.0, *(step.size for step in steps)])
    shifts = levels - levels[np.argmax(np.diff(edges))]
    mended = [(*span, shift) for span, shift in zip(itertools.pairwise(edges), shifts.tolist(), strict=True) if shift]
    for start, stop, shift in mended:
        prnr[start:stop] -= shift
    for start, stop in (*jumps, *(step.span for step in steps)):
        prnr[start:stop] = np.nan
    parting = [(a, b) for a, b in jumps if any(a <= stop and start <= b for start, stop in parted)]
    track[:] = np.where(np.isnan(prnr), NO_TRACK, number_segments(parting, prnr.size))
    return mended
