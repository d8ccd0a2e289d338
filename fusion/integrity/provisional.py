"""One window's provisional ranges, and the sections that each have an integration constant of their own."""

from dataclasses import dataclass

import numpy as np

from fusion.data import Estimate
from fusion.numerics import Span, bridge, plateaus
from fusion.support import Integers, Mask, Rates, Seconds, Variances


@dataclass(frozen=True)
class Smoothed:
    """Series have shape (6, N).

    Attributes
    ----------
    value, variance
        The provisional pseudoranges [s], NaN where there are none, and their variances [s²].
    rate, carried
        The rates with every gap filled [s/s], and where the sidebands carry them, short gaps included.
    sections
        Each link's carried stretches that hold some PRNR and no jump.
    """

    value: Seconds
    variance: Variances
    rate: Rates
    carried: Mask
    sections: list[list[Span]]


def find_sections(has_prnr: Mask, carried: Mask, segment: Integers) -> list[Span]:
    """One link's stretches that the rates carry without a jump, and in which some PRNR can level them."""
    label = np.where(carried, segment, -1)
    return [(a, b) for a, b in plateaus(label) if label[a] >= 0 and has_prnr[a:b].any()]


def with_rates(
    estimate: Estimate, prnr: Seconds, rates: Rates, segment: Integers, stand_in: Rates, fs: float
) -> Smoothed:
    """Give a noise reduction's result its rates. ``stand_in`` fills their long gaps, and its array is reused."""
    bridged = np.array([bridge(row, fs) for row in rates])
    carried = np.isfinite(bridged)
    np.copyto(stand_in, bridged, where=carried)
    sections = [find_sections(np.isfinite(prnr[k]), carried[k], segment[k]) for k in range(6)]
    estimate.pseudorange[segment < 0] = np.nan
    return Smoothed(estimate.pseudorange, np.square(estimate.sigma, dtype=float), stand_in, carried, sections)
