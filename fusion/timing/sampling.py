"""The fused ranges, read off at the times of the TCB grid."""

from dataclasses import dataclass

import numpy as np

from fusion.data import Flag, Ranges
from fusion.numerics import DISTANT, RECEIVER, along_line
from fusion.support import C_M_PER_S, Floats, Mask, Rates, Seconds

#: A jump reaches the far spacecraft one arm later. Until then, and this long around it, the six ranges disagree [s].
_AROUND_JUMP_S = 20.0
#: A range with a larger sigma has an uncertain integer, and is taken for missing [s].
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


def jumped_samples(ranges: Ranges) -> Mask:
    """The samples at which any link's range jumps."""
    return (np.bitwise_or.reduce(ranges.flags) & Flag.JUMP) != 0


def jump_times(ranges: Ranges) -> Seconds:
    """The time stamps at which any link's range jumps, in order [s]."""
    return (ranges.first_sample + np.flatnonzero(jumped_samples(ranges))) / ranges.fs


def read_links(rows: Floats, places: Floats) -> Floats:
    """Six series, each interpolated linearly at its own fractional samples ``places``: shape (time, link)."""
    return np.stack([along_line(rows[link], places[:, link]) for link in range(6)], axis=1)


def read_ranges(ranges: Ranges, stamps: Seconds, jumps: Seconds) -> Readings:
    """The ranges at the given time stamps of the three spacecraft [s], of shape (time, spacecraft).

    All six are missing while any of them is near one of the ``jumps`` [s].
    """
    size = ranges.pseudorange.shape[1]
    stamp = stamps[:, RECEIVER]
    place = stamp * ranges.fs - ranges.first_sample
    value = read_links(ranges.pseudorange, place)
    rate = read_links(ranges.tdi_delay_rate, place)

    # A reading is as bad as the worse of the two samples around it.
    link = np.arange(6)
    below = np.clip(np.floor(np.nan_to_num(place)), 0, size - 2).astype(int)
    sigma = np.maximum(ranges.sigma[link, below], ranges.sigma[link, below + 1]).astype(float)
    flags = ranges.flags[link, below] | ranges.flags[link, below + 1]
    has_rate = (flags & Flag.NO_RATE) == 0

    inside = (place >= 0) & (place <= size - 1)
    near_jump = np.searchsorted(jumps, stamp - _AROUND_JUMP_S) < np.searchsorted(jumps, stamp + _AROUND_JUMP_S)
    usable = inside & np.isfinite(value) & (sigma < _LARGEST_SIGMA_S) & ~near_jump.any(axis=1, keepdims=True)
    return Readings(
        value=np.where(usable, value, np.nan),
        sigma=np.where(usable, sigma, np.nan),
        rate=np.where(usable & has_rate, rate, np.nan),
    )
