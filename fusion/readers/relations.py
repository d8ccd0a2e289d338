"""What physics demands of the series among themselves. The limits are gross: subtler faults are for later stages."""

import numpy as np
from scipy.ndimage import median_filter

from fusion.data import Calibration, Telemetry
from fusion.numerics import ADJACENT, DISTANT, LINKS, filled, robust_sigma, runs
from fusion.support import C_M_PER_S, Floats, Hertz, Mask, Rates, Seconds

#: No clock or orbit comes near this range rate [s/s]; a sideband on the wrong side of its carrier gives 8e-4.
LARGEST_RATE = 1e-4
#: Beatnotes that belong together differ by less than this, even in a slip of some hundred cycles [Hz].
LARGEST_MISMATCH = 2e3
#: A PRNR may drift this fast against the rates, which is 9 km a day [s/s].
LARGEST_DRIFT = 0.1 / C_M_PER_S
_SIGMAS = 30.0
_BLOCKS, _STEP_SIGMAS, _STEPS_IN_A_ROW = (16, 64, 256), 5.0, 3


def raw_rates(difference: Hertz, frequency: Hertz) -> Rates:
    """The range rates [s/s] that follow from the ISI's carrier less its sideband."""
    return (difference - (frequency - frequency[DISTANT])[:, None]) / frequency[DISTANT, None]


def _limit(mismatch: Hertz) -> float:
    """Unequal delays leave laser noise in a difference of beatnotes."""
    stride = max(1, mismatch.size // 2000)
    return max(_SIGMAS * robust_sigma(mismatch[1::stride] - mismatch[:-1:stride]), LARGEST_MISMATCH)


def not_zero(mismatch: Hertz) -> Mask:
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


def _unequal_delay(calibration: Calibration, link: str) -> float:
    """How much later the sideband may be stamped than its carrier, or earlier [s]."""
    signs = {name: ("carrier" in name) - ("sideband" in name) for name in calibration.delays}
    isi = (name for name in signs if not name.startswith(("rfi", "tmi")))
    return abs(sum(signs[name] * calibration.delays[name][link].delay for name in isi))


def _drifting(level: Seconds, time: Seconds, allowed: float) -> Mask:
    """Where a series that may step, but not slope, moves the same way over several blocks in a row."""
    found, size = np.zeros(level.size, dtype=bool), _BLOCKS[0]
    count = level.size // size
    medians = np.sort(level[: count * size].reshape(count, size), axis=1)[:, size // 2]
    for size in _BLOCKS:
        count, group = level.size // size, size // _BLOCKS[0]
        if count <= _STEPS_IN_A_ROW:
            break
        steps = np.diff(medians[: count * group].reshape(count, group).mean(axis=1))
        noise = robust_sigma(np.diff(steps)) / np.sqrt(3)
        limit = np.maximum(_STEP_SIGMAS * noise, allowed * np.diff(time[size // 2 :: size][:count]))
        for sign in (1, -1):
            for start, stop in runs(sign * steps > limit):
                span = slice(max(start - 1, 0) * size, (stop + 2) * size)
                # A coarser scale adds only what the finer ones have missed.
                if stop - start >= _STEPS_IN_A_ROW and found[(start + 1) * size : stop * size].mean() < 0.5:
                    found[span] = True
    return found


def prnr_off_the_rates(telemetry: Telemetry, prnr: Seconds, rates: Rates) -> Mask:
    """Where the PRNR does not move as the range rates say. Jumps and outliers do not count."""
    found, fs, period = np.zeros(prnr.shape, dtype=bool), telemetry.fs, telemetry.code_length
    for k, link in enumerate(LINKS):
        index = np.flatnonzero(np.isfinite(prnr[k] + rates[k]))
        if index.size <= _BLOCKS[0] * _STEPS_IN_A_ROW:
            continue
        level = (prnr[k] - np.cumsum(filled(rates[k])) / fs)[index]
        if period:
            level[1:] -= period * np.cumsum(np.rint(np.diff(level) / period))
        allowed = LARGEST_DRIFT
        if delay := _unequal_delay(telemetry.calibration, link):  # the carrier's own slope then leaks into the rates
            carrier = telemetry.isi_carrier[k, index[:: _BLOCKS[1]]]
            slopes = np.abs(np.diff(carrier) / np.diff(index[:: _BLOCKS[1]])) * fs
            allowed += 2 * delay * slopes.max(initial=0.0) / telemetry.modulation_frequency[k]
        found[k, index] = _drifting(level, index / fs, allowed)
    return found


def typical(rows: Floats) -> Floats:
    """The median of each row's finite values, from a thinned sample; NaN if there are none."""
    kept = (row[np.isfinite(row)] for row in rows[:, :: max(1, rows.shape[1] // 2000)])
    return np.array([np.median(row) if row.size else np.nan for row in kept])
