"""What physics demands of the beatnotes among themselves. The limits are gross: subtler faults are for later stages.

``frequency`` is the modulation frequency ``ν_ij`` of each MOSA [Hz].
"""

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import median_filter

from fusion.numerics import ADJACENT, DISTANT, robust_sigma
from fusion.support import Floats, Hertz, Mask, Rates

#: No clock or orbit comes near this range rate [s/s]; a sideband on the wrong side of its carrier gives 8e-4.
LARGEST_RATE = 1e-4
#: Beatnotes that belong together differ by less than this, even in a slip of some hundred cycles [Hz].
LARGEST_MISMATCH = 2e3
#: Noisy beatnotes may differ by so many sigmas, if that is more. Gaussian noise never does: the chance is 1e-197.
_MISMATCH_SIGMAS = 30.0
#: A range rate is held against the running median of this many samples.
_MEDIAN_SAMPLES = 129
#: A typical value or a noise level is taken from about this many samples, spread over the series.
_THINNED_SAMPLES = 2000


def thinning_stride(size: int) -> int:
    """The stride that leaves enough of ``size`` samples for a typical value or a noise level."""
    return max(1, size // _THINNED_SAMPLES)


def typical(rows: Floats) -> Floats:
    """The median of each row's values, from a thinned sample; NaN if there are none."""
    ordered = np.sort(rows[:, :: thinning_stride(rows.shape[1])], axis=1)  # NaN comes last
    if not ordered.size:
        return np.full(len(rows), np.nan)
    middle = np.count_nonzero(~np.isnan(ordered), axis=1) // 2
    return ordered[np.arange(len(rows)), middle]


def raw_rates(difference: Hertz, frequency: Hertz) -> Rates:
    """The range rates [s/s] that follow from the ``difference`` of the ISI's carrier and sideband [Hz].

    ``(difference_ij - (ν_ij - ν_ji)) / ν_ji``, with no correction for on-board delays or modulation noise.
    """
    rates = difference - (frequency - frequency[DISTANT])[:, None]
    rates /= frequency[DISTANT, None]
    return rates


def rfi_mismatch(carrier: Hertz, sideband: Hertz, frequency: Hertz) -> Hertz:
    """``carrier_ij - sideband_ij - (ν_ij - ν_ik)`` in the RFI, which vanishes but for noise [Hz]."""
    return carrier - sideband - (frequency - frequency[ADJACENT])[:, None]


def _largest_allowed(mismatch: Hertz) -> float:
    """How large one link's ``mismatch`` may be [Hz].

    The limit grows with the noise, because unequal delays leave laser noise in a difference of beatnotes.
    """
    stride = thinning_stride(mismatch.size)
    noise = robust_sigma(mismatch[1::stride] - mismatch[:-1:stride])
    return max(_MISMATCH_SIGMAS * noise, LARGEST_MISMATCH)


def not_zero(mismatches: Iterable[Hertz]) -> Mask:
    """By link, where a combination of beatnotes that must vanish does not."""
    return np.array([np.abs(mismatch) > _largest_allowed(mismatch) for mismatch in mismatches])


def impossible_rates(rates: Rates, frequency: Hertz) -> Mask:
    """Where the range rates are too large, or leap away from those around them."""
    impossible = np.abs(rates) > LARGEST_RATE
    for k, rate in enumerate(rates):
        spread = np.fmax.reduce(rate) - np.fmin.reduce(rate)
        if not spread > LARGEST_MISMATCH / frequency[k]:
            continue
        samples = np.flatnonzero(np.isfinite(rate) & ~impossible[k])
        if samples.size:
            doppler = rate[samples] * frequency[k]
            leap = doppler - median_filter(doppler, _MEDIAN_SAMPLES, mode="mirror")
            impossible[k, samples] = np.abs(leap) > _largest_allowed(doppler)
    return impossible
