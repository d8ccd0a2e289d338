"""One window's TDI variables in the baseline topology.

Whatever spoils a sample is made NaN where it enters. The delays and the filter then carry that as far as they reach.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d

from fusion.data import Flag, FusionSettings, GroundData, Ranges, TcbEstimate, Telemetry
from fusion.numerics import CARRIERS, Span, clean_band_edge, delay_operators, intermediary_variables, michelson_of
from fusion.screening import admit
from fusion.support import Hertz, InputError
from fusion.timing import resample_to_tcb
from fusion.treatment import advance_beatnotes, evaluate_calibration

#: The disk space for each sample [bytes]: 72 in a window's checkpoint, and 98 in the file.
L1_BYTES = 72 + 98

# The low-pass filter on X2, Y2 and Z2.

#: Its pass band ends at this part of the clean band's edge: 1 Hz, when sampled at 4 Hz and above.
_PASS = 1 / 1.1
#: Its stop band begins at this part of that edge: 1.25 Hz.
_STOP = 1.25 / 1.1
#: This attenuation [dB] takes the hertz of laser noise above the band to a tenth of X2's own rms.
_ATTENUATION_DB = 120.0


@dataclass(frozen=True)
class L1Window:
    """The six η and X2, Y2, Z2 [Hz], NaN where they are spoilt, at the TCB of a window's own time stamps.

    Only the first window carries the ``ground`` data, which hold for all.
    """

    eta: Hertz
    xyz: Hertz
    tcb: TcbEstimate
    ground: GroundData | None


def _without_spoilt(ranges: Ranges, settings: FusionSettings) -> Ranges:
    """Make the TDI delays NaN where they would not cancel the noise.

    That is where the PRN integer is not trusted, or where the sidebands do not cancel the clocks' and their own noise.
    """
    spoilers = Flag.PRN_DOUBTFUL | Flag.NO_RATE
    if settings.subtract_modulation_noise:
        spoilers |= Flag.NO_DELTA_M
    is_spoilt = (ranges.flags & spoilers.value) != 0
    return replace(ranges, tdi_delay=np.where(is_spoilt, np.nan, ranges.tdi_delay))


def low_passed(rows: Hertz, fs: float) -> Hertz:
    """Filter out the laser noise that aliasing and interpolation leave above the band. The filter has no delay."""
    from scipy import signal  # importing it takes half a second

    edge = clean_band_edge(fs)
    transition_width = (_STOP - _PASS) * edge
    cutoff = (_PASS + _STOP) / 2 * edge
    count, shape = signal.kaiserord(_ATTENUATION_DB, transition_width / (fs / 2))
    odd_count = count | 1  # only a filter with a middle tap has no delay
    taps = signal.firwin(odd_count, cutoff, window=("kaiser", shape), fs=fs)
    return convolve1d(rows, taps, mode="constant", cval=np.nan)


def _tdi(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings) -> tuple[Hertz, Hertz]:
    """The six η, and the low-passed X2, Y2 and Z2, on TCB [Hz]."""
    interpolation = settings.interpolation
    carriers = advance_beatnotes(telemetry, evaluate_calibration(telemetry, settings), interpolation, CARRIERS)
    on_tcb = resample_to_tcb(telemetry, _without_spoilt(ranges, settings), carriers, interpolation)
    delays = delay_operators(on_tcb.delay, on_tcb.rate, telemetry.fs, interpolation)
    eta = intermediary_variables(on_tcb.beatnotes, delays)
    return np.array(eta), low_passed(michelson_of(eta, delays), telemetry.fs)


def l1_window(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings, core: Span, is_first: bool) -> L1Window:
    """The TDI variables in the ``core`` of a window, from its telemetry and ranges with their margins."""
    assert ranges.tcb
    try:
        telemetry = admit(telemetry)[0]
        eta, xyz = _tdi(telemetry, ranges, settings)
    except InputError:  # no data or no light travel times, which fusion has said
        eta = np.full((6, telemetry.size), np.nan)
        xyz = np.full((3, telemetry.size), np.nan)
    kept = slice(*core)
    tcb = ranges.tcb.crop(ranges.fs, ranges.first_sample + kept.start, ranges.first_sample + kept.stop)
    return L1Window(eta[:, kept], xyz[:, kept], tcb, telemetry.ground if is_first else None)
