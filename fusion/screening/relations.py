"""What physics demands of the series among themselves. The limits are gross: subtler faults are for later stages."""

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import median_filter

from fusion.data import Calibration, Telemetry
from fusion.numerics import ADJACENT, DISTANT, LARGEST_ACCELERATION, LINKS, robust_sigma, runs
from fusion.support import C_M_PER_S, Floats, Hertz, Mask, Rates, Seconds, compiled

#: No clock or orbit comes near this range rate [s/s]; a sideband on the wrong side of its carrier gives 8e-4.
LARGEST_RATE = 1e-4
#: Beatnotes that belong together differ by less than this, even in a slip of some hundred cycles [Hz].
LARGEST_MISMATCH = 2e3
#: A PRNR may drift this fast against the rates, which is 9 km a day [s/s].
LARGEST_DRIFT = 0.1 / C_M_PER_S
#: A PRNR may wander this far at any speed [s].
_LARGEST_WANDER = 30 / C_M_PER_S
_SIGMAS = 30.0
_BLOCKS, _STEP_SIGMAS, _STEPS_IN_A_ROW = (16, 64, 256), 5.0, 3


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


def _unequal_delay(calibration: Calibration, link: str) -> float:
    """How much later the sideband may be stamped than its carrier, or earlier [s]."""
    signs = {name: ("carrier" in name) - ("sideband" in name) for name in calibration.delays}
    isi = (name for name in signs if not name.startswith(("rfi", "tmi")))
    return abs(sum(signs[name] * calibration.delays[name][link].delay for name in isi))


def _drifting(level: Seconds, time: Seconds, allowed: Rates) -> Mask:
    """Where a series that may step, but not slope, moves the same way over several blocks in a row."""
    found, size = np.zeros(level.size, dtype=bool), _BLOCKS[0]
    count = level.size // size
    blocks = level[: count * size].reshape(count, size)
    medians, roughness = np.sort(blocks, axis=1)[:, size // 2], np.diff(blocks).var(axis=1)
    for size in _BLOCKS:
        count, group = level.size // size, size // _BLOCKS[0]
        if count <= _STEPS_IN_A_ROW:
            break
        steps = np.diff(medians[: count * group].reshape(count, group).mean(axis=1))
        local = np.sqrt(np.median(roughness[: count * group].reshape(count, group), axis=1) * 2 / size)
        noise = np.maximum(robust_sigma(np.diff(steps)) / np.sqrt(3), np.maximum(local[1:], local[:-1]))
        centres = np.arange(count) * size + size // 2
        slope = np.maximum(allowed[centres[1:]], allowed[centres[:-1]])
        limit = np.maximum(_STEP_SIGMAS * noise, slope * np.diff(time[centres]))
        for sign in (1, -1):
            for start, stop in runs(sign * steps > limit):
                span = slice(max(start - 1, 0) * size, (stop + 2) * size)
                # One of the steps may be a jump. A coarser scale adds only what the finer ones have missed.
                moved = np.sort(sign * steps[start:stop])[:-1].sum()
                far = stop - start >= _STEPS_IN_A_ROW and moved > _LARGEST_WANDER
                if far and found[(start + 1) * size : stop * size].mean() < 0.5:
                    found[span] = True
    return found


def _through_gaps(rate: Rates, fs: float) -> tuple[Rates, Rates]:
    """One link's rates with their gaps filled from the medians around them, and how far each may be off [s/s]."""
    gaps, doubt, size = np.isnan(rate), np.zeros(rate.size), _BLOCKS[1]
    if not gaps.any():
        return rate, doubt
    known, missing = np.flatnonzero(~gaps), np.flatnonzero(gaps)
    blocks = known[: known.size // size * size].reshape(-1, size)
    centres, medians = blocks[:, size // 2], np.sort(rate[blocks], axis=1)[:, size // 2]
    rate = rate.copy()
    rate[missing] = np.interp(missing, centres, medians)
    away = np.abs(missing - centres[np.rint(np.interp(missing, centres, np.arange(centres.size))).astype(int)])
    change = 2 * np.ptp(medians) / max(int(np.ptp(centres)), size) + LARGEST_ACCELERATION / fs
    doubt[missing] = change * away + _STEP_SIGMAS * robust_sigma(np.diff(medians))
    return rate, doubt


@compiled
def _levels(prnr: Seconds, rate: Rates, fs: float, period: float) -> Seconds:
    """The PRNR's finite samples less the integrated rates, without the wraps of a ``period`` that is not zero."""
    levels, count, total, previous, turns = np.empty(prnr.size), 0, 0.0, np.nan, 0.0
    for k in range(prnr.size):
        total += rate[k]
        if np.isfinite(prnr[k]):
            level = prnr[k] - total / fs
            if period and abs(level - previous) > period / 2:
                turns += np.rint((level - previous) / period)
            levels[count], count, previous = level - period * turns, count + 1, level
    return levels[:count]


def prnr_off_the_rates(telemetry: Telemetry, prnr: Seconds, rates: Rates) -> Mask:
    """Where the PRNR does not move as the range rates say. Jumps and outliers do not count."""
    found, fs = np.zeros(prnr.shape, dtype=bool), telemetry.fs
    for k, link in enumerate(LINKS):
        if min(np.count_nonzero(np.isfinite(rows[k])) for rows in (prnr, rates)) < _BLOCKS[1]:
            continue
        rate, doubt = _through_gaps(rates[k], fs)
        level = _levels(prnr[k], rate, fs, telemetry.code_length or 0.0)
        if np.ptp(level[: level.size // _BLOCKS[0] * _BLOCKS[0]]) < _LARGEST_WANDER:
            continue
        index = np.flatnonzero(np.isfinite(prnr[k]))
        allowed = LARGEST_DRIFT + doubt[index]
        if delay := _unequal_delay(telemetry.calibration, link):  # the carrier's own slope then leaks into the rates
            sound = np.flatnonzero(np.isfinite(rates[k]))[:: _BLOCKS[1]]
            slopes = np.abs(np.diff(telemetry.isi_carrier[k, sound]) / np.diff(sound)) * fs
            allowed += 2 * delay * slopes.max(initial=0.0) / telemetry.modulation_frequency[k]
        found[k, index] = _drifting(level, index / fs, allowed)
    return found


def typical(rows: Floats) -> Floats:
    """The median of each row's values, from a thinned sample; NaN if there are none."""
    ordered = np.sort(rows[:, :: max(1, rows.shape[1] // 2000)], axis=1)  # NaN comes last
    middle = np.count_nonzero(~np.isnan(ordered), axis=1) // 2
    return ordered[np.arange(len(rows)), middle] if ordered.size else np.full(len(rows), np.nan)
