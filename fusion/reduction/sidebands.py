"""Range rates from the sidebands: cycle slips and ΔM."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fusion.numerics import ADJACENT, DISTANT, EMITTER, LEFT_HANDED, RECEIVER, Delay, filled, robust_sigma, widened
from fusion.support import Hertz, Mask, Rates, Seconds, threaded
from fusion.treatment import Treated

#: A slip rings through the decimation filter for this long on either side [s].
_SLIP_RINGING = 6.0
#: The smallest spike that counts as a slip [s/s]. A whole cycle leaves 1e-9 at 4 Hz.
_SMALLEST_SLIP = 1e-11


def _remove_slips(rates: Rates, fs: float) -> Mask:
    """Blank the spikes that cycle slips leave in rates [s/s], in place; return where."""
    slipped = np.zeros(rates.shape, dtype=bool)
    for row, mask in zip(rates, slipped, strict=True):
        curvature = np.diff(row, 2)
        mask[1:-1] = np.abs(curvature, out=curvature) > max(10 * robust_sigma(curvature), _SMALLEST_SLIP)
        if mask.any():
            mask[:] = widened(mask, round(_SLIP_RINGING * fs))
            row[mask] = np.nan
    return slipped


@dataclass(frozen=True)
class MeasuredRates:
    """The sidebands' range rates [s/s], NaN where there are none, and the samples that cycle slips have cost."""

    value: Rates
    slipped: Mask


def range_rates(treated: Treated) -> MeasuredRates:
    """``(carrier - sideband - (ν_ij - ν_ji)) / ν_ji`` in the ISI, without the spikes of cycle slips.

    The time derivative of sideband ranging; Reinhardt et al. (2024), Eqs. 23 and 32.
    """
    local = treated.modulation_frequency[:, None]
    distant = treated.modulation_frequency[DISTANT, None]
    rates = (treated.beatnotes["isi_carrier"] - treated.beatnotes["isi_sideband"] - (local - distant)) / distant
    return MeasuredRates(rates, _remove_slips(rates, treated.grid.fs))


def measure_modulation_noise(beatnotes: Mapping[str, Hertz], frequency: Hertz, fs: float) -> Hertz:
    """``ΔM_i = ν_ij M_ij - ν_ik M_ik`` of each spacecraft [Hz]: the mean of its two RFIs, or the one that works.

    From carrier less sideband in the RFIs; Reinhardt et al. (2024), Eqs. B1 to B4.
    """
    offset, delta_m = frequency - frequency[ADJACENT], []
    for left in np.flatnonzero(LEFT_HANDED):
        pair = [left, ADJACENT[left]]
        seen = np.empty((2, beatnotes["rfi_carrier"].shape[1]))
        for row, k in zip(seen, pair, strict=True):
            np.divide(beatnotes["rfi_carrier"][k] - beatnotes["rfi_sideband"][k] - offset[k], frequency[k], out=row)
        _remove_slips(seen, fs)
        seen *= (frequency[pair] * [1, -1])[:, None]
        mean = (seen[0] + seen[1]) / 2
        alone = np.flatnonzero(np.isnan(mean))
        mean[alone] = np.fmax(*seen[:, alone])
        delta_m.append(mean)
    return np.array(delta_m)


def modulation_correction(
    delta_m: Hertz, pseudorange: Seconds, frequency: Hertz, fs: float, interpolation: str
) -> Rates:
    """What to add to the rates to trade right-handed modulation noise for left-handed [s/s]; NaN without ΔM.

    ``-D_ij ΔM_j / ν_ji`` on left-handed links, and ``ΔM_i / ν_ji`` on right-handed ones. The Doppler factor of
    ``D_ij`` would change this by a part in a million, and is left out.

    ``−D_ij ΔM_j / ν_ji`` on a left-handed link, and ``ΔM_i / ν_ji`` on a right-handed one;
    Reinhardt et al. (2024), Eq. B5.
    """

    correction = np.empty(pseudorange.shape)

    def term(link: int) -> None:
        if LEFT_HANDED[link]:
            delayed = Delay(filled(pseudorange[link]), fs, interpolation=interpolation)(delta_m[EMITTER[link]])
            np.divide(delayed, -frequency[DISTANT[link]], out=correction[link])
        else:
            np.divide(delta_m[RECEIVER[link]], frequency[DISTANT[link]], out=correction[link])

    threaded(term, range(6), pseudorange.shape[1])
    return correction
