"""The PRNR held against the integrated range rates."""

import numpy as np

from fusion.data import Calibration, Telemetry
from fusion.numerics import LARGEST_ACCELERATION, LINKS, robust_sigma, runs
from fusion.support import C_M_PER_S, Mask, Rates, Seconds, compiled

#: A PRNR may drift this fast against the rates, which is 9 km a day [s/s].
LARGEST_DRIFT = 0.1 / C_M_PER_S
#: A PRNR may wander this far at any speed [s].
_LARGEST_WANDER = 30 / C_M_PER_S
_BLOCKS, _STEP_SIGMAS, _STEPS_IN_A_ROW = (16, 64, 256), 5.0, 3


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
