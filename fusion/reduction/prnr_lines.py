"""The range from the PRNR alone, for where the sidebands are missing: a line through the samples nearby."""

from dataclasses import dataclass

import numpy as np

from fusion.integrity import split_at_steps
from fusion.numerics import runs
from fusion.support import Floats, Integers, Rates, Seconds, Variances, compiled

#: A line is fitted this far to either side [s].
REACH = 30.0
#: The usual size of a pseudorange's second derivative, from orbits and clock drifts [1/s].
_ACCELERATION = 2e-14


@dataclass(frozen=True)
class Lines:
    """Per wanted sample, the pseudorange [s], its variance [s²] and its rate [s/s]; and the jumps that were found."""

    value: Floats
    variance: Variances
    rate: Rates
    jumps: list[tuple[int, int]]


@compiled
def _fit_locally(prnr: Seconds, track: Integers, wanted: Integers, reach: int) -> Floats:
    """Rows: a local line's value, its variance in units of one sample's, and its slope per sample."""
    result = np.full((3, wanted.size), np.nan)
    for place, k in enumerate(wanted):
        n = sx = sxx = sy = sxy = 0.0
        for j in range(max(k - reach, 0), min(k + reach + 1, prnr.size)):
            if track[j] == track[k] and not np.isnan(prnr[j]):
                x, y = j - k, prnr[j] - prnr[k]
                n, sx, sxx, sy, sxy = n + 1, sx + x, sxx + x * x, sy + y, sxy + x * y
        if n > 2:
            determinant = n * sxx - sx * sx
            result[0, place] = prnr[k] + (sxx * sy - sx * sxy) / determinant
            result[1, place], result[2, place] = sxx / determinant, (n * sxy - sx * sy) / determinant
    return result


def bending_variance(clock: float) -> float:
    """What a line misses [s²], given the clocks' fractional frequency ASD at 1 Hz."""
    return (_ACCELERATION * REACH**2 / 6) ** 2 + (clock * REACH) ** 2 / 3


def cut_at(jumps: list[tuple[int, int]], prnr: Seconds, track: Integers) -> tuple[Seconds, Integers]:
    """The PRNR without the samples that hide each jump, and tracks that change there."""
    prnr, track = prnr.copy(), track.copy()
    for start, stop in jumps:
        prnr[start:stop] = np.nan
        track[stop:] += 1
    return prnr, track


def fit_lines(prnr: Seconds, track: Integers, wanted: Integers, sigma: float, clock: float, fs: float) -> Lines:
    """Fit a line around each wanted sample, within its track and not across a step that the lines reveal."""
    reach, bending = round(REACH * fs), bending_variance(clock)
    value, factor, slope = _fit_locally(prnr, track, wanted, reach)
    residual, unclear = prnr[wanted] - value, np.isfinite(value)
    stretches = np.split(np.flatnonzero(unclear), np.flatnonzero(np.diff(wanted[unclear]) > reach) + 1)
    for part in split_at_steps(stretches, residual, sigma, max(reach // 3, 1), np.sqrt(bending)):
        unclear[part] = False
    if jumps := [(int(wanted[start]), int(wanted[stop - 1]) + 1) for start, stop in runs(unclear)]:
        value, factor, slope = _fit_locally(*cut_at(jumps, prnr, track), wanted, reach)
    return Lines(value, factor * sigma**2 + bending, slope * fs, jumps)
