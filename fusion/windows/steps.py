"""Steps of a PRNR, carried across windows.

A step lasts, and the other windows cannot see it. Nothing but TDIR tells on which side of it the calibration holds,
so each window's sigma must cover every side that its own TDIR allows.
"""

import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.data import CalibratedDelay, Calibration, Crosschecks, Telemetry
from fusion.numerics import LINKS
from fusion.support import Seconds

PrnrStep = tuple[str, float, float]

#: Two windows place one step within this of each other [s].
_SAME_STEP_S = 60.0
_EXCLUDED_SIGMAS = 5.0


def distinct_steps(found: Sequence[Sequence[PrnrStep]]) -> list[PrnrStep]:
    """The steps of consecutive windows, with those in their overlaps taken once."""
    return [
        (link, time, size)
        for before, steps in zip([(), *found], found, strict=False)
        for link, time, size in steps
        if not any(other == link and abs(when - time) < _SAME_STEP_S for other, when, _ in before)
    ]


def sides_of(span: tuple[float, float], times: Sequence[float]) -> tuple[int, int]:
    """How many steps lie before a window's first sample, and before its last."""
    return bisect.bisect_right(times, span[0]), bisect.bisect_left(times, span[1])


def doubt_from_steps(steps: Sequence[PrnrStep], span: tuple[float, float], checks: Crosschecks) -> Seconds:
    """By link, how far the steps beyond a window's ``span`` [s] may have moved its level [s]."""
    doubt, fit = np.zeros(6), checks.offsets.fit() if checks.offsets and steps else None
    for k, link in enumerate(LINKS):
        if own := sorted((time, size) for name, time, size in steps if name == link):
            times, sizes = np.array(own).T
            sides, (first, last) = np.append(0.0, np.cumsum(sizes)), sides_of(span, times.tolist())
            offsets = (sides[first : last + 1, None] - np.delete(sides, slice(first, last + 1))).ravel()
            if fit and first == last:
                limit = _EXCLUDED_SIGMAS * np.hypot(fit.sigma[k], checks.calibration_sigma[k])
                offsets = offsets[np.abs(offsets - fit.offset[k]) < limit]
            doubt[k] = np.abs(offsets).max(initial=0.0)
    return doubt


def with_doubt(telemetry: Telemetry, doubt: Seconds, calibrated: bool) -> Telemetry:
    """The telemetry, with ``doubt`` [s] in the sigma of its PRNR offsets. Unless ``calibrated``, that is all."""
    delays = telemetry.calibration.delays if calibrated else {}
    offsets = delays.get("prn_offset", dict.fromkeys(LINKS, CalibratedDelay()))
    widened = {
        link: entry.model_copy(update={"sigma": float(np.hypot(entry.sigma, more))})
        for (link, entry), more in zip(offsets.items(), doubt, strict=True)
    }
    return replace(telemetry, calibration=Calibration(delays=delays | {"prn_offset": widened}))
