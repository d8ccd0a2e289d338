"""What is kept of a window while the adjustment runs: enough to make its ranges once the constants are known."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.adjustment.summaries.products import WindowProducts
from fusion.data import Flag, Grid
from fusion.numerics import Span
from fusion.reduction import Departure
from fusion.support import Integers, Mask, Rates, Seconds, Sigmas


@dataclass(frozen=True)
class Shapes:
    """One window between the two passes. Series have shape (6, N), and include the window's margins.

    Attributes
    ----------
    core
        The samples of the window without its margins.
    prnr, weight
        The PRNR with the window's own PRN integers [s], and each sample's weight.
    rate
        The corrected rates with every gap filled [s/s]. Their integral is the shape.
    delta_m
        The ΔM correction that is contained in those rates [s/s].
    carried
        Where the sidebands carry the rates, which includes short gaps.
    void, flags, departure
        As in :class:`WindowProducts`.
    """

    grid: Grid
    core: Span
    prnr: Seconds
    weight: Sigmas
    rate: Rates
    delta_m: Sigmas
    carried: Mask
    void: Mask
    flags: Integers
    departure: Departure | None

    @classmethod
    def of(cls, products: WindowProducts, core: Span) -> Self:
        """Keep what the second pass needs. Single precision is ample for weights and corrections, and spares disk."""
        return cls(
            grid=products.treated.grid,
            core=core,
            prnr=products.prnr.value,
            weight=products.assessment.weight.astype(np.float32),
            rate=products.provisional.rate,
            delta_m=np.nan_to_num(products.rates.corrected - products.rates.raw).astype(np.float32),
            carried=products.provisional.carried,
            void=products.void,
            flags=products.flags,
            departure=products.departure,
        )

    def has(self, flag: Flag) -> Mask:
        """The samples that bear a flag."""
        return self.flags & flag.value != 0
