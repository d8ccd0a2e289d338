"""Whether TDI cancels any laser noise at GOR's delays; and if not, which clock's offset would make it do so."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.signal import periodogram

from fusion.crosschecks.tdir.band import paper_band, slowness
from fusion.crosschecks.tdir.variables import with_both_rfis
from fusion.integrity import JUMP_SIGNS
from fusion.numerics import delay_operators, michelson
from fusion.support import Floats, Hertz, Rates, Seconds

#: Each clock is tried this far to both sides [s], which covers the 37 leap seconds between UTC and TAI, and in steps
#: from which TDIR's fit converges [s].
_REACH_S = 40.0
_STEP_S = 0.2
#: TDI cancels laser noise if its power is less than this share of what wrong delays leave. Half a step leaves 0.02.
_CANCELLED = 0.1
#: Less than this in the ISI's carriers is no laser noise that could test any delay [Hz²/Hz]. The paper's has 900.
_LEAST_LASER_NOISE = 1e-2


class ClockSearch(NamedTuple):
    """Whether the laser noise ``refutes`` the given delays, and the ``shift`` of each [s] with which it cancels."""

    refutes: bool
    shift: Seconds | None = None


def _low_band_power(series: Floats, fs: float) -> float:
    """The mean PSD of some series in the lowest octave of the paper's band [Hz²/Hz]; NaN if too few samples remain."""
    lowest, _ = paper_band(fs)
    series = series[np.isfinite(series).any(axis=1)]
    series = series[:, np.isfinite(series).all(axis=0)]
    if not series.size or series.shape[1] < 2 * fs / lowest:
        return np.nan
    frequency, power = periodogram(series, fs, "hann", detrend="linear")
    return float(power[:, (frequency >= lowest) & (frequency <= 2 * lowest)].mean())


def search_clock_offsets(
    beatnotes: Mapping[str, Hertz], delay: Seconds, rate: Rates, fs: float, interpolation: str
) -> ClockSearch:
    """Test six delays [s] on a few minutes of data, for the case that TDIR's fit has not converged from them.

    An error ``δ`` in one clock's offset adds ``δ`` to the two delays that it receives and ``−δ`` to the two that it
    sends. The delays are refuted if X, Y and Z hold about as much laser noise with them as with such errors. Where
    those errors leave none either, as in the one variable of two transponder arms, the data cannot test the delays.
    """
    beatnotes = with_both_rfis(beatnotes)

    def power_with(shift: Seconds) -> float:
        operators = delay_operators(delay, rate, fs, interpolation, shift)
        return _low_band_power(michelson(beatnotes, operators, generation=1), fs)

    if_wrong = max(power_with(sign * slowness(fs)) for sign in JUMP_SIGNS)
    laser_noise = _low_band_power(beatnotes["isi_carrier"], fs)
    can_test = laser_noise > _LEAST_LASER_NOISE and if_wrong > _CANCELLED * laser_noise
    if not (can_test and power_with(np.zeros(6)) > _CANCELLED * if_wrong):
        return ClockSearch(refutes=False)

    errors = np.arange(-_REACH_S, _REACH_S, _STEP_S * slowness(fs))
    shifts = np.reshape(errors[:, None, None] * JUMP_SIGNS, (-1, 6))
    powers = np.nan_to_num([power_with(shift) for shift in shifts], nan=np.inf)
    return ClockSearch(True, shifts[powers.argmin()] if powers.min() < _CANCELLED * if_wrong else None)
