"""One window's provisional ranges. The adjustment keeps their shapes, and replaces their integration constants."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.data import Estimate
from fusion.numerics import Span, bridge, integrate, plateaus
from fusion.support import Integers, Mask, Rates, Seconds, Variances


@dataclass(frozen=True)
class Provisional:
    """One window's ranges before the adjustment. Series have shape (6, N).

    Attributes
    ----------
    value, variance
        The pseudoranges [s], NaN where there are none, and their variances [s²].
    rate, shape
        The rates with every gap filled [s/s], and their integral from the first sample [s].
    measured, carried
        Where the sidebands measure the rates, and where they carry them, which includes short gaps.
    bridged_arcs
        By link, the spans that the rates carry without a jump, and that hold some PRNR.
    by_tdir
        Where TDIR has given the integration constant, for lack of a PRNR.
    """

    value: Seconds
    variance: Variances
    rate: Rates
    shape: Seconds
    measured: Mask
    carried: Mask
    bridged_arcs: list[list[Span]]
    by_tdir: Mask

    def without(self, samples: Mask) -> Self:
        """These ranges, but NaN at some samples."""
        return replace(self, value=np.where(samples, np.nan, self.value))


def find_bridged_arcs(has_prnr: Mask, carried: Mask, segment: Integers) -> list[Span]:
    """One link's spans that the rates carry without a jump, and in which some PRNR gives an integration constant."""
    label = np.where(carried, segment, -1)
    return [(start, stop) for start, stop in plateaus(label) if label[start] >= 0 and has_prnr[start:stop].any()]


def provisional_ranges(
    estimate: Estimate, prnr: Seconds, rates: Rates, segment: Integers, stand_in: Rates, fs: float
) -> Provisional:
    """A noise reduction's ``estimate`` with its rates, whose long gaps are filled from ``stand_in`` [s/s]."""
    bridged = np.array([bridge(row, fs) for row in rates])
    carried = np.isfinite(bridged)
    unbroken = np.where(carried, bridged, stand_in)
    return Provisional(
        value=np.where(segment < 0, np.nan, estimate.pseudorange),
        variance=np.square(estimate.sigma, dtype=float),
        rate=unbroken,
        shape=np.array([integrate(row, fs) for row in unbroken]),
        measured=np.isfinite(rates),
        carried=carried,
        bridged_arcs=[find_bridged_arcs(np.isfinite(prnr[k]), carried[k], segment[k]) for k in range(6)],
        by_tdir=np.zeros(rates.shape, bool),
    )
