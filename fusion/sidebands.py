"""Range rates from the sidebands: cycle slips, ΔM, integration, and the noise that is left."""

import functools

import numpy as np
from scipy.integrate import cumulative_trapezoid

from fusion.execution import threaded
from fusion.intervals import filled, robust_sigma, widened
from fusion.kernel import Delay
from fusion.links import ADJACENT, DISTANT, EMITTER, LEFT_HANDED, RECEIVER, Array
from fusion.telemetry import Telemetry

#: Modulation noise is white in phase below this frequency [Hz]. It gives the paper's rms, and is lisainstrument's.
MODULATION_SATURATION_HZ = 5e-5

#: A slip rings through the decimation filter for this long on either side [s].
_SLIP_RINGING = 6.0
#: The smallest spike that counts as a slip [s/s]. A whole cycle leaves 1e-9 at 4 Hz.
_SMALLEST_SLIP = 1e-11


def _remove_slips(rates: Array, fs: float) -> Array:
    """Blank the spikes that cycle slips leave in rates [s/s], in place; return where."""
    slipped = np.zeros(rates.shape, dtype=bool)
    for row, mask in zip(rates, slipped, strict=True):
        curvature = np.diff(row, 2)
        mask[1:-1] = np.abs(curvature) > max(10 * robust_sigma(curvature), _SMALLEST_SLIP)
        mask[:] = widened(mask, round(_SLIP_RINGING * fs))
        row[mask] = np.nan
    return slipped


def range_rates(telemetry: Telemetry, beatnotes: dict[str, Array]) -> tuple[Array, Array]:
    """``(carrier - sideband - (ν_ij - ν_ji)) / ν_ji`` in the ISI [s/s], and the samples lost to cycle slips."""
    local, distant = telemetry.modulation_frequency[:, None], telemetry.modulation_frequency[DISTANT, None]
    rates = (beatnotes["isi_carrier"] - beatnotes["isi_sideband"] - (local - distant)) / distant
    return rates, _remove_slips(rates, telemetry.fs)


def measure_modulation_noise(telemetry: Telemetry, beatnotes: dict[str, Array]) -> Array:
    """``ΔM_i = ν_ij M_ij - ν_ik M_ik`` of each spacecraft [Hz]: the mean of its two RFIs, or the one that works."""
    frequency = telemetry.modulation_frequency[:, None]
    seen = (beatnotes["rfi_carrier"] - beatnotes["rfi_sideband"] - (frequency - frequency[ADJACENT])) / frequency
    _remove_slips(seen, telemetry.fs)
    left, right = (seen * frequency)[LEFT_HANDED], -(seen * frequency)[ADJACENT[LEFT_HANDED]]
    return np.where(np.isnan(left), right, np.where(np.isnan(right), left, (left + right) / 2))


def modulation_correction(telemetry: Telemetry, delta_m: Array, pseudorange: Array, interpolation: str) -> Array:
    """What to add to the rates to trade right-handed modulation noise for left-handed [s/s]; NaN without ΔM.

    ``-D_ij ΔM_j / ν_ji`` on left-handed links, and ``ΔM_i / ν_ji`` on right-handed ones. The Doppler factor of
    ``D_ij`` would change this by a part in a million, and is left out.
    """

    def term(link: int) -> Array:
        if not LEFT_HANDED[link]:
            return delta_m[RECEIVER[link]]
        return -Delay(filled(pseudorange[link]), telemetry.fs, interpolation=interpolation)(delta_m[EMITTER[link]])

    return np.array(threaded(term, range(6), telemetry.size)) / telemetry.modulation_frequency[DISTANT, None]


def modulation_levels(modulation: Array, corrected: bool) -> Array:
    """The fractional frequency ASD at 1 Hz of each link's modulation noise, with or without the ΔM correction."""
    own = np.where(LEFT_HANDED, modulation, modulation[ADJACENT]) if corrected else modulation
    return np.hypot(own, own[DISTANT])


def integrate(rate: Array, fs: float) -> Array:
    """The integral of an unbroken series of rates, from its first sample [s].

    The trapezoid rule, with the Euler-Maclaurin terms that keep its gain within 4 % up to a quarter of ``fs``.
    """
    mean = rate.mean()
    deviation = rate - mean
    total = cumulative_trapezoid(deviation, initial=0)
    if rate.size > 4:
        padded = np.pad(deviation, 2, mode="reflect", reflect_type="odd")
        total += np.convolve(padded, np.array([11, -82, 0, 82, -11]) / 1440, "valid")
    return (total - total[0] + mean * np.arange(rate.size)) / fs


@functools.cache
def _jitter_spectrum() -> tuple[Array, Array]:
    """Frequencies, and the variance that each holds of a timing jitter whose fractional ASD is 1 at 1 Hz."""
    edges = np.geomspace(1e-9, 2.0, 2001)
    frequency = np.sqrt(edges[1:] * edges[:-1])
    return frequency, np.diff(edges) * np.hypot(frequency, MODULATION_SATURATION_HZ) ** (-4 / 3) / (2 * np.pi) ** 2


def jitter_variance(level: float, averaged_over: float = 0.0) -> float:
    """The variance [s²] of the modulation jitter, or of its mean over a duration [s]."""
    frequency, variance = _jitter_spectrum()
    return level**2 * float(variance @ np.sinc(frequency * averaged_over) ** 2)


def jitter_step_variance(level: float, lag: float) -> float:
    """The variance [s²] of the jitter's change over a lag [s]."""
    frequency, variance = _jitter_spectrum()
    return level**2 * float(variance @ (4 * np.sin(np.pi * frequency * lag) ** 2))
