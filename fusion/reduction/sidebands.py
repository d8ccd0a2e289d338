"""Range rates from the sidebands: cycle slips and ΔM."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fusion.numerics import ADJACENT, DISTANT, EMITTER, LEFT_HANDED, RECEIVER, Delay, filled, robust_sigma, widened
from fusion.support import Hertz, Mask, Rates, Seconds, threaded
from fusion.treatment import Treated

#: A slip rings through the decimation filter for this long on either side [s].
_SLIP_RINGING = 6.0
#: A spike in the rates' second difference counts as a slip from this many sigmas, which Gaussian noise never reaches
#: (once in 1e23 samples).
_SLIP_SIGMAS = 10
#: The smallest spike that counts as a slip [s/s]. A whole cycle leaves 1e-9 at 4 Hz.
_SMALLEST_SLIP = 1e-11


def _find_slips(rate: Rates, fs: float) -> Mask:
    """The samples of one series of rates [s/s] that cycle slips have spoilt: each spike, and its ringing."""
    curvature = np.diff(rate, 2)
    np.abs(curvature, out=curvature)
    spikes = np.zeros(rate.size, dtype=bool)
    spikes[1:-1] = curvature > max(_SLIP_SIGMAS * robust_sigma(curvature), _SMALLEST_SLIP)
    return widened(spikes, round(_SLIP_RINGING * fs)) if spikes.any() else spikes


@dataclass(frozen=True)
class MeasuredRates:
    """The sidebands' range rates [s/s], NaN where there are none, and the samples that cycle slips have cost."""

    value: Rates
    slipped: Mask


def range_rates(treated: Treated) -> MeasuredRates:
    """The range rates that the ISI's sidebands measure [s/s], without the spikes of cycle slips.

    The rate is ``(carrier - sideband - (ν_ij - ν_ji)) / ν_ji``, with the modulation frequencies ``ν``. That is the
    time derivative of sideband ranging; Reinhardt et al. (2024), Eqs. 23 and 32.
    """
    local = treated.modulation_frequency[:, None]
    distant = treated.modulation_frequency[DISTANT, None]
    rates = (treated.beatnotes["isi_carrier"] - treated.beatnotes["isi_sideband"] - (local - distant)) / distant
    slipped = np.array([_find_slips(row, treated.grid.fs) for row in rates])
    rates[slipped] = np.nan
    return MeasuredRates(rates, slipped)


def _rfi_modulation_noise(beatnotes: Mapping[str, Hertz], frequency: Hertz, link: int, fs: float) -> Hertz:
    """``ν_ij M_ij - ν_ik M_ik`` as the RFI of the MOSA ``ij`` measures it [Hz], without the spikes of cycle slips."""
    offset = frequency[link] - frequency[ADJACENT[link]]
    fractional = (beatnotes["rfi_carrier"][link] - beatnotes["rfi_sideband"][link] - offset) / frequency[link]
    fractional[_find_slips(fractional, fs)] = np.nan
    return fractional * frequency[link]


def measure_modulation_noise(beatnotes: Mapping[str, Hertz], frequency: Hertz, fs: float) -> Hertz:
    """``ΔM_i = ν_ij M_ij - ν_ik M_ik`` of each spacecraft [Hz]: the mean of its two RFIs, or the one that works.

    ``ij`` is the left-handed MOSA, ``ν`` a modulation frequency and ``M`` its fractional noise. ΔM comes from carrier
    less sideband in the RFIs; Reinhardt et al. (2024), Eqs. B1 to B4.
    """
    delta_m = []
    for link in np.flatnonzero(LEFT_HANDED).tolist():
        from_left = _rfi_modulation_noise(beatnotes, frequency, link, fs)
        from_right = -_rfi_modulation_noise(beatnotes, frequency, ADJACENT[link], fs)
        mean = (from_left + from_right) / 2
        one_missing = np.flatnonzero(np.isnan(mean))
        mean[one_missing] = np.fmax(from_left[one_missing], from_right[one_missing])  # fmax passes over a NaN
        delta_m.append(mean)
    return np.array(delta_m)


def modulation_correction(
    delta_m: Hertz, pseudorange: Seconds, frequency: Hertz, fs: float, interpolation: str
) -> Rates:
    """What to add to the rates to trade right-handed modulation noise for left-handed [s/s]; NaN without ΔM.

    The correction is ``-D_ij ΔM_j / ν_ji`` on a left-handed link, and ``ΔM_i / ν_ji`` on a right-handed one;
    Reinhardt et al. (2024), Eq. B5. The Doppler factor of ``D_ij`` would change it by a part in a million, and is
    left out.
    """
    correction = np.empty(pseudorange.shape)

    def correct_link(link: int) -> None:
        if LEFT_HANDED[link]:
            delayed = Delay(filled(pseudorange[link]), fs, interpolation=interpolation)(delta_m[EMITTER[link]])
            np.divide(delayed, -frequency[DISTANT[link]], out=correction[link])
        else:
            np.divide(delta_m[RECEIVER[link]], frequency[DISTANT[link]], out=correction[link])

    threaded(correct_link, range(6), pseudorange.shape[1])
    return correction
