"""The fused ranges, read off at the moments of the TCB grid."""

from dataclasses import dataclass

import numpy as np

from fusion.data import Flag, Ranges
from fusion.numerics import DISTANT, RECEIVER, along_line
from fusion.support import C_M_PER_S, Mask, Rates, Seconds

#: A jump reaches the far spacecraft one arm later. Until then, and this long around it, the six ranges disagree [s].
_AROUND_JUMP_S = 20.0
#: A range with a larger sigma has a doubtful integer, and is taken for missing [s].
_LARGEST_SIGMA_S = 1e3 / C_M_PER_S


@dataclass(frozen=True)
class Readings:
    """Pseudoranges and their sigmas [s], and the sidebands' rates [s/s]: shape (time, link), NaN where missing."""

    value: Seconds
    sigma: Seconds
    rate: Rates

    @property
    def both_ways(self) -> Mask:
        """Where a link and its opposite both have a range."""
        return np.isfinite(self.value) & np.isfinite(self.value[:, DISTANT])


def jump_times(ranges: Ranges) -> Seconds:
    """The time stamps at which any link's range jumps, in order."""
    return (ranges.first_sample + np.flatnonzero(np.bitwise_or.reduce(ranges.flags) & Flag.JUMP)) / ranges.fs


def read_ranges(ranges: Ranges, stamps: Seconds, jumps: Seconds) -> Readings:
    """The ranges at the given time stamps of the three spacecraft, of shape (time, spacecraft)."""
    stamp, size = stamps[:, RECEIVER], ranges.pseudorange.shape[1]
    place = stamp * ranges.fs - ranges.first_sample
    value, rate = (
        np.stack([along_line(rows[link], place[:, link]) for link in range(6)], axis=1)
        for rows in (ranges.pseudorange, ranges.tdi_delay_rate)
    )
    below, link = np.clip(np.floor(np.nan_to_num(place)), 0, size - 2).astype(int), np.arange(6)
    sigma = np.maximum(ranges.sigma[link, below], ranges.sigma[link, below + 1]).astype(float)
    no_rate = (ranges.flags[link, below] | ranges.flags[link, below + 1]) & Flag.NO_RATE != 0
    near_jump = np.searchsorted(jumps, stamp - _AROUND_JUMP_S) < np.searchsorted(jumps, stamp + _AROUND_JUMP_S)
    usable = (place >= 0) & (place <= size - 1) & (sigma < _LARGEST_SIGMA_S) & np.isfinite(value)
    usable &= ~near_jump.any(axis=1, keepdims=True)
    return Readings(
        *(np.where(kept, rows, np.nan) for kept, rows in ((usable, value), (usable, sigma), (usable & ~no_rate, rate)))
    )
