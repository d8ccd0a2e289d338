"""The PRNR held against the integrated range rates.

The residual ``PRNR - ∫ rate dt`` of a link is constant but for noise. It may step, which later stages treat. Where it
slopes, the PRNR or the sidebands are wrong.
"""

from typing import NamedTuple

import numpy as np

from fusion.data import Calibration, Telemetry
from fusion.numerics import LARGEST_ACCELERATION, LINKS, robust_sigma, runs
from fusion.support import C_M_PER_S, Mask, Rates, Seconds, Variances, compiled

# What a sound PRNR may do
#: A PRNR may drift this fast against the rates, which is 9 km a day [s/s].
LARGEST_DRIFT = 0.1 / C_M_PER_S
#: A PRNR may wander this far at any speed [s].
_LARGEST_WANDER = 30 / C_M_PER_S

# The search for a drift
#: The residual is reduced to the medians of groups of this many samples, so that outliers do not count.
_GROUP = 16
#: A drift is sought in averages over so many samples, from the finest scale to the coarsest.
_SCALES = (_GROUP, 64, 256)
#: A change from one average to the next counts from so many sigmas. Gaussian noise exceeds that with a chance of 6e-7.
_SIGMAS = 5.0
#: A drift takes so many changes in a row with the same sign, which a single jump cannot make.
_CHANGES_IN_A_ROW = 3

#: A gap in the rates is filled from the medians of groups of this many samples. A link with fewer is not checked.
_RATE_GROUP = 64


class _FilledRate(NamedTuple):
    """One link's range ``rate`` without gaps, and the largest ``error`` of each sample that was filled in [s/s]."""

    rate: Rates
    error: Rates


def _fill_gaps(rate: Rates, fs: float) -> _FilledRate:
    """Fill the gaps in one link's range rate with a line between the medians around them."""
    error = np.zeros(rate.size)
    gaps = np.isnan(rate)
    if not gaps.any():
        return _FilledRate(rate, error)
    known = np.flatnonzero(~gaps)
    missing = np.flatnonzero(gaps)
    groups = known[: known.size // _RATE_GROUP * _RATE_GROUP].reshape(-1, _RATE_GROUP)
    centres = groups[:, _RATE_GROUP // 2]
    medians = np.sort(rate[groups], axis=1)[:, _RATE_GROUP // 2]
    filled = rate.copy()
    filled[missing] = np.interp(missing, centres, medians)

    nearest_group = np.rint(np.interp(missing, centres, np.arange(centres.size))).astype(int)
    samples_away = np.abs(missing - centres[nearest_group])
    seen_change = 2 * np.ptp(medians) / max(int(np.ptp(centres)), _RATE_GROUP)
    change_per_sample = seen_change + LARGEST_ACCELERATION / fs
    error[missing] = change_per_sample * samples_away + _SIGMAS * robust_sigma(np.diff(medians))
    return _FilledRate(filled, error)


@compiled
def _residuals(prnr: Seconds, rate: Rates, fs: float, period: float) -> Seconds:
    """``prnr - ∫ rate dt`` at the PRNR's finite samples [s], without the wraps of a ``period`` that is not zero."""
    residuals = np.empty(prnr.size)
    count = 0
    rate_sum = 0.0
    previous = np.nan
    wraps = 0.0
    for k in range(prnr.size):
        rate_sum += rate[k]
        if np.isfinite(prnr[k]):
            wrapped = prnr[k] - rate_sum / fs
            if period and abs(wrapped - previous) > period / 2:
                wraps += np.rint((wrapped - previous) / period)
            residuals[count] = wrapped - period * wraps
            previous = wrapped
            count += 1
    return residuals[:count]


def _unequal_delay(calibration: Calibration, link: str) -> float:
    """How much later the ISI's sideband may be stamped than its carrier, or earlier [s]."""
    difference = 0.0
    for name, delays in calibration.delays.items():
        if name.startswith(("rfi", "tmi")):
            continue
        if "carrier" in name:
            difference += delays[link].delay
        elif "sideband" in name:
            difference -= delays[link].delay
    return abs(difference)


def _carrier_leak(telemetry: Telemetry, k: int, rate: Rates) -> float:
    """How much of its carrier's own slope may leak into the range ``rate`` of link ``k`` [s/s].

    If carrier and sideband are stamped ``delay`` apart, the leak is ``delay × slope / modulation frequency``. Twice
    that is allowed, for the steepest slope.
    """
    delay = _unequal_delay(telemetry.calibration, LINKS[k])
    if not delay:
        return 0.0
    samples = np.flatnonzero(np.isfinite(rate))[::_RATE_GROUP]
    slopes = np.abs(np.diff(telemetry.isi_carrier[k, samples]) / np.diff(samples)) * telemetry.fs
    return 2 * delay * slopes.max(initial=0.0) / telemetry.modulation_frequency[k]


def _changes_and_noise(medians: Seconds, roughness: Variances, scale: int) -> tuple[Seconds, Seconds]:
    """The change from each average over ``scale`` samples to the next, and its standard deviation [s].

    For each group of samples, ``medians`` has the residual's median and ``roughness`` the variance of its differences.
    The noise is the larger of the whole series' and the local one, so that a burst of noise is not taken for a drift.
    """
    groups = scale // _GROUP
    used = medians.size // groups * groups
    changes = np.diff(medians[:used].reshape(-1, groups).mean(axis=1))
    overall_noise = robust_sigma(np.diff(changes)) / np.sqrt(3)
    local_noise = np.sqrt(np.median(roughness[:used].reshape(-1, groups), axis=1) * 2 / scale)
    return changes, np.maximum(overall_noise, np.maximum(local_noise[1:], local_noise[:-1]))


def _is_drift(changes: Seconds) -> bool:
    """Whether some positive changes in a row add up to a drift. The largest is left out, since it may be a jump."""
    return changes.size >= _CHANGES_IN_A_ROW and np.sort(changes)[:-1].sum() > _LARGEST_WANDER


def _drifting(residual: Seconds, time: Seconds, allowed_slope: Rates) -> Mask:
    """Where the residual moves the same way over several averages in a row, faster than the ``allowed_slope``."""
    groups = residual[: residual.size // _GROUP * _GROUP].reshape(-1, _GROUP)
    medians = np.sort(groups, axis=1)[:, _GROUP // 2]
    roughness = np.diff(groups).var(axis=1)

    found = np.zeros(residual.size, dtype=bool)
    for scale in _SCALES:
        count = residual.size // scale
        if count <= _CHANGES_IN_A_ROW:
            break
        changes, noise = _changes_and_noise(medians, roughness, scale)
        centres = np.arange(count) * scale + scale // 2
        slope = np.maximum(allowed_slope[centres[1:]], allowed_slope[centres[:-1]])
        limit = np.maximum(_SIGMAS * noise, slope * np.diff(time[centres]))
        for signed_changes in (changes, -changes):
            for start, stop in runs(signed_changes > limit):
                if not _is_drift(signed_changes[start:stop]):
                    continue
                # A coarser scale adds only what the finer ones have mostly missed.
                share_found = found[(start + 1) * scale : stop * scale].mean()
                if share_found < 0.5:
                    found[max(start - 1, 0) * scale : (stop + 2) * scale] = True
    return found


def prnr_off_the_rates(telemetry: Telemetry, prnr: Seconds, rates: Rates) -> Mask:
    """Where the PRNR [s] does not move as the range rates [s/s] say. Jumps and outliers do not count."""
    found = np.zeros(prnr.shape, dtype=bool)
    for k in range(6):
        has_prnr = np.isfinite(prnr[k])
        if min(np.count_nonzero(has_prnr), np.count_nonzero(np.isfinite(rates[k]))) < _RATE_GROUP:
            continue
        filled = _fill_gaps(rates[k], telemetry.fs)
        residual = _residuals(prnr[k], filled.rate, telemetry.fs, telemetry.code_length or 0.0)
        if np.ptp(residual[: residual.size // _GROUP * _GROUP]) < _LARGEST_WANDER:
            continue
        samples = np.flatnonzero(has_prnr)
        allowed_slope = LARGEST_DRIFT + filled.error[samples] + _carrier_leak(telemetry, k, rates[k])
        found[k, samples] = _drifting(residual, samples / telemetry.fs, allowed_slope)
    return found
