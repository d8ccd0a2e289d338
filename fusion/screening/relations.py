"""What physics demands of the series among themselves. The limits are gross: subtler faults are for later stages."""

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import median_filter

from fusion.numerics import ADJACENT, DISTANT, robust_sigma
from fusion.support import Floats, Hertz, Mask, Rates

#: No clock or orbit comes near this range rate [s/s]; a sideband on the wrong side of its carrier gives 8e-4.
LARGEST_RATE = 1e-4
#: Beatnotes that belong together differ by less than this, even in a slip of some hundred cycles [Hz].
LARGEST_MISMATCH = 2e3
_SIGMAS = 30.0


def raw_rates(difference: Hertz, frequency: Hertz) -> Rates:
    """The range rates [s/s] that follow from the ISI's carrier less its sideband."""
    rates = difference - (frequency - frequency[DISTANT])[:, None]
    return np.divide(rates, frequency[DISTANT, None], out=rates)


def _limit(mismatch: Hertz) -> float:
    """Unequal delays leave laser noise in a difference of beatnotes."""
    stride = max(1, mismatch.size // 2000)
    return max(_SIGMAS * robust_sigma(mismatch[1::stride] - mismatch[:-1:stride]), LARGEST_MISMATCH)


def not_zero(mismatch: Iterable[Hertz]) -> Mask:
    """Where combinations of beatnotes that must vanish do not."""
    return np.array([np.abs(row) > _limit(row) for row in mismatch])


def rfi_mismatch(carrier: Hertz, sideband: Hertz, frequency: Hertz) -> Hertz:
    """In the RFI, carrier and sideband differ by the two modulation frequencies."""
    return carrier - sideband - (frequency - frequency[ADJACENT])[:, None]


def impossible_rates(rates: Rates, frequency: Hertz) -> Mask:
    """Where the range rates are too large, or leap away from those around them."""
    found = np.abs(rates) > LARGEST_RATE
    for row, mask, scale in zip(rates, found, frequency, strict=True):
        if np.fmax.reduce(row) - np.fmin.reduce(row) > LARGEST_MISMATCH / scale:
            index = np.flatnonzero(np.isfinite(row) & ~mask)
            if index.size:
                known = row[index] * scale
                mask[index] = np.abs(known - median_filter(known, 129, mode="mirror")) > _limit(known)
    return found


def typical(rows: Floats) -> Floats:
    """The median of each row's values, from a thinned sample; NaN if there are none."""
    ordered = np.sort(rows[:, :: max(1, rows.shape[1] // 2000)], axis=1)  # NaN comes last
    middle = np.count_nonzero(~np.isnan(ordered), axis=1) // 2
    return ordered[np.arange(len(rows)), middle] if ordered.size else np.full(len(rows), np.nan)
