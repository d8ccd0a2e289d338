"""The smoothed ranges, in sections that each have a level of their own."""

from dataclasses import dataclass

import numpy as np

from fusion.data import Estimate
from fusion.numerics import Span, bridge, integrate, plateaus, runs
from fusion.support import C_M_PER_S, Integers, Mask, Rates, Seconds, Variances

#: Beside a larger jump [s], a sample of unclear side has no range. Beside a smaller one, sigma holds both sides.
_LARGEST_HELD = 1.0 / C_M_PER_S


@dataclass(frozen=True)
class Smoothed:
    """The pseudoranges [s], their variances [s²] and rates [s/s]: shape (6, N); and each link's sections."""

    value: Seconds
    variance: Variances
    rate: Rates
    sections: list[list[Span]]


def find_sections(has_prnr: Mask, carried: Mask, segment: Integers) -> list[Span]:
    """One link's stretches that the rates carry without a jump, and in which some PRNR can level them."""
    label = np.where(carried, segment, -1)
    return [(a, b) for a, b in plateaus(label) if label[a] >= 0 and has_prnr[a:b].any()]


def _hold_both_sides(value: Seconds, variance: Variances, rate: Rates, start: int, stop: int, fs: float) -> None:
    """Within a small jump, take the mean of the ranges that the rates carry in from either side."""
    if 0 < start < stop < value.size and np.isfinite(rate[start - 1 : stop + 1]).all():
        early = value[start - 1] + integrate(rate[start - 1 : stop + 1], fs)
        if abs(jump := value[stop] - early[-1]) < _LARGEST_HELD:
            value[start:stop] = early[1:-1] + jump / 2
            variance[start:stop] = jump**2 / 4 + max(variance[start - 1], variance[stop])


def join_sections(
    estimate: Estimate, prnr: Seconds, rates: Rates, segment: Integers, stand_in: Rates, fs: float
) -> Smoothed:
    """Give a noise reduction's result its rates, and its values within jumps. Its array and ``stand_in`` are reused."""
    value, variance, sections = estimate.pseudorange, np.square(estimate.sigma, dtype=float), []
    value[segment < 0] = np.nan
    for k in range(6):
        rate = bridge(rates[k], fs)
        sections.append(find_sections(np.isfinite(prnr[k]), np.isfinite(rate), segment[k]))
        for start, stop in runs(segment[k] < 0):
            _hold_both_sides(value[k], variance[k], rate, start, stop, fs)
        np.copyto(stand_in[k], rate, where=~np.isnan(rate))
    value[(segment < 0) & np.isnan(rates)] = np.nan
    return Smoothed(value, variance, stand_in, sections)
