"""Which of a PRNR's steps last, which belong to a brief excursion, and which are so common as to be noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.integrity.faults.steps import Step
from fusion.numerics import Span, merged

#: Less PRNR than this between two steps is a run of outliers [s].
_SHORTEST_INTERVAL_S = 8.0
#: An excursion lasts at most this share of the intervals around it.
_BRIEF = 1 / 3
#: More steps of one size than this, and more than one an hour, are noise. So many may also form one excursion.
_FEW = 6


def _as_one(steps: Sequence[Step]) -> Step:
    sigma = float(np.linalg.norm([step.sigma for step in steps]))
    return replace(steps[0], stop=steps[-1].stop, size=sum(step.size for step in steps), sigma=sigma)


def reject_excursions(steps: Sequence[Step], record: Span, sigmas: float, fs: float) -> tuple[list[Step], list[Span]]:
    """One link's PRNR steps that last, in order; and the stretches in which the PRNR is not to be used.

    An excursion is brief, and returns to within ``sigmas`` of where it began. At an end of the ``record`` no return
    can be seen, so there an interval counts as one if it is at most twice as long as the longest.
    """
    lasting: list[Step] = []
    excursions: list[Span] = []
    for number, step in enumerate(steps):
        lasting.append(step)
        following = (steps[number + 1].start if number + 1 < len(steps) else record[1]) - step.stop
        for count in range(2, min(len(lasting), _FEW + 2) + 1):
            whole = _as_one(lasting[-count:])
            inside = step.start - lasting[-count].stop
            preceding = whole.start - (lasting[-count - 1].stop if len(lasting) > count else record[0])
            if inside < _BRIEF * (preceding + following) and abs(whole.size) < sigmas * whole.sigma:
                lasting[-count:] = []
            elif inside < _SHORTEST_INTERVAL_S * fs:
                lasting[-count:] = [whole]
            else:
                continue
            excursions.append((whole.start, whole.stop))
            break
    brief = max([_SHORTEST_INTERVAL_S * fs, *(2 * (stop - start) for start, stop in excursions)])
    brief = min(brief, _BRIEF**2 * (record[1] - record[0]))
    if lasting and lasting[0].start - record[0] < brief:
        excursions.append((record[0], lasting.pop(0).stop))
    if lasting and record[1] - lasting[-1].stop < brief:
        excursions.append((lasting.pop().start, record[1]))
    return lasting, merged([*excursions, *((step.start, step.stop) for step in lasting)])


def without_common_steps(steps: Sequence[Step], hours: float) -> list[Step]:
    """One link's PRNR steps, but for those of the usual size if they are many. The spectrum then shows them."""
    kept = list(steps)
    while len(kept) > max(_FEW, hours):
        usual = np.median([abs(step.size) for step in kept])
        kept = [step for step in kept if abs(step.size) > 10 * usual]
    return kept
