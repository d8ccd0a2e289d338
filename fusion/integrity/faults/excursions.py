"""Which of a PRNR's steps last, which belong to a brief excursion, and which are so common as to be noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.integrity.faults.steps import Step
from fusion.numerics import Span, merged

# Excursions
#: Less PRNR than this between two steps is a run of outliers [s].
_SHORTEST_INTERVAL_S = 8.0
#: An excursion lasts at most this share of the two intervals around it.
_BRIEF = 1 / 3
#: An excursion at an end of the record lasts at most this share of the record.
_BRIEF_AT_AN_END = _BRIEF**2
#: An excursion has at most this many steps, with the two by which it leaves and returns.
_MOST_STEPS = 8

# Common steps
#: More steps than this, and more than one an hour, are noise.
_FEW = 6
#: Of so many, only those of over this multiple of their median size stay steps.
_UNCOMMON = 10


def _as_one(steps: Sequence[Step]) -> Step:
    """Consecutive steps as one, whose span holds them all and whose size is their sum."""
    sigma = float(np.linalg.norm([step.sigma for step in steps]))
    return replace(steps[0], stop=steps[-1].stop, size=sum(step.size for step in steps), sigma=sigma)


def _without_last_excursion(
    steps: list[Step], around: Span, sigmas: float, fs: float
) -> tuple[list[Step], Span | None]:
    """If the last of some steps ends an excursion: the steps that remain, and its span. Else all steps, and None.

    ``around`` runs from the start of the record to the next step after these. Steps that follow one another too closely
    remain as one, even if the PRNR does not return.
    """
    last = steps[-1]
    following = around[1] - last.stop
    for count in range(2, min(len(steps), _MOST_STEPS) + 1):
        earlier = steps[:-count]
        whole = _as_one(steps[-count:])
        inside = last.start - steps[-count].stop
        preceding = whole.start - (earlier[-1].stop if earlier else around[0])
        is_brief = inside < _BRIEF * (preceding + following)
        returns = abs(whole.size) < sigmas * whole.sigma
        if is_brief and returns:
            return earlier, whole.span
        if inside < _SHORTEST_INTERVAL_S * fs:
            return [*earlier, whole], whole.span
    return steps, None


def reject_excursions(steps: Sequence[Step], record: Span, sigmas: float, fs: float) -> tuple[list[Step], list[Span]]:
    """Of one link's PRNR steps in order, those that last; and the spans in which the PRNR is not to be used.

    An excursion is brief, and returns to within ``sigmas`` of where it began. At an end of the ``record`` no return
    can be seen, so there an interval counts as one if it is at most twice as long as the longest excursion.
    """
    record_start, record_stop = record
    lasting: list[Step] = []
    excursions: list[Span] = []
    for number, step in enumerate(steps, start=1):
        next_start = steps[number].start if number < len(steps) else record_stop
        lasting, excursion = _without_last_excursion([*lasting, step], (record_start, next_start), sigmas, fs)
        if excursion:
            excursions.append(excursion)

    longest = max((stop - start for start, stop in excursions), default=0)
    brief = max(_SHORTEST_INTERVAL_S * fs, 2 * longest)
    brief = min(brief, _BRIEF_AT_AN_END * (record_stop - record_start))
    if lasting and lasting[0].start - record_start < brief:
        first = lasting.pop(0)
        excursions.append((record_start, first.stop))
    if lasting and record_stop - lasting[-1].stop < brief:
        last = lasting.pop()
        excursions.append((last.start, record_stop))
    return lasting, merged([*excursions, *(step.span for step in lasting)])


def without_common_steps(steps: Sequence[Step], hours: float) -> list[Step]:
    """One link's PRNR steps, but for those of the usual size if they are many. The spectrum then shows them."""
    kept = list(steps)
    while len(kept) > max(_FEW, hours):
        usual = np.median([abs(step.size) for step in kept])
        kept = [step for step in kept if abs(step.size) > _UNCOMMON * usual]
    return kept
