"""A link's smoothed range, in the sections that each have a level of their own."""

from dataclasses import dataclass

from fusion.support import Floats, Rates, Variances


@dataclass(frozen=True)
class Section:
    """Samples that share one level.

    ``level_variance`` is what the PRNR's noise leaves open, and ``wander`` how far it strays from the sidebands [s²].
    Of the PRNR's slope against them, about the sample ``centre``, ``tilt`` is put down to a bias of the rates
    and ``drift`` to the PRNR's offset [s/s].
    """

    start: int
    stop: int
    level_variance: float
    wander: float
    centre: float
    tilt: float
    tilt_variance: float
    drift: float


@dataclass(frozen=True)
class Smoothed:
    """One link's pseudorange [s], its variance [s²] and rate [s/s], with the sections and jumps that were found."""

    value: Floats
    variance: Variances
    rate: Rates
    sections: list[Section]
    jumps: list[tuple[int, int]]
