"""All that the three stages have made of one window."""

from dataclasses import dataclass

from fusion.crosschecks import UnambiguousPrnr
from fusion.data import OffsetBlocks, Telemetry
from fusion.integrity import Assessment, MeasuredNoise, Provisional
from fusion.reduction import Departure, RangeRates
from fusion.support import Integers, Mask
from fusion.treatment import Treated


@dataclass(frozen=True)
class WindowProducts:
    """The results of one window's first pass. Series have shape (6, N), and include the window's margins.

    Attributes
    ----------
    telemetry, treated
        The data after input screening, and after stage 1.
    assessment, noise
        The faults that were found with each PRNR sample's weight, and the noise that was measured.
    prnr
        The PRNR with the window's own PRN integers. It still has its steps, whose sizes the adjustment estimates.
    rates
        The sidebands' range rates, before and after the ΔM correction.
    provisional
        The ranges with the window's own integration constants, and their shapes.
    departure
        How a user's noise reduction differs from the built-in one; None if there is none.
    usable
        The provisional ranges that rest on measured rates and on trusted PRN integers.
    void
        The samples that get no range, since nothing observes them or a jump may hide there.
    flags
        The :class:`fusion.Flag` bits that the window can set on its own.
    tdir
        TDIR's measurement of the provisional ranges' errors; None if there is none.
    warnings, notes
        What the user is told of this window.
    """

    telemetry: Telemetry
    treated: Treated
    assessment: Assessment
    prnr: UnambiguousPrnr
    rates: RangeRates
    noise: MeasuredNoise
    provisional: Provisional
    departure: Departure | None
    usable: Mask
    void: Mask
    flags: Integers
    tdir: OffsetBlocks | None
    warnings: list[str]
    notes: list[str]
