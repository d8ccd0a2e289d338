"""Whole records in other units, signs, orders or precisions. Each is refused by name, since a repair would guess."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fusion.data import Telemetry
from fusion.numerics import ADJACENT, DISTANT, LINKS, robust_sigma, wrap
from fusion.screening.drift import LARGEST_DRIFT
from fusion.screening.fills import BEATNOTE_SIZE, RANGE_SIZE, rounding_step
from fusion.screening.relations import LARGEST_MISMATCH, LARGEST_RATE, raw_rates, rfi_mismatch, thinning_stride, typical
from fusion.support import C_M_PER_S, Floats, Hertz, InputError, Mask, Rates, Seconds

# Units
#: One hertz, and one second of range, in the units that are given by mistake.
_BEATNOTE_UNITS = {"MHz": 1e-6, "kHz": 1e-3, "GHz": 1e-9, "mHz": 1e3, "rad/s": 2 * np.pi}
_RANGE_UNITS = {"m": C_M_PER_S, "km": C_M_PER_S / 1e3, "ms": 1e3, "µs": 1e6, "ns": 1e9}
#: A ratio names one of those units if it is within this part of it.
_UNIT_TOLERANCE = 0.03

# The code length
#: No pseudorange is shorter than this for long, and no code longer [s].
_LONGEST_CODE = 0.5
#: A stated code length above this is longer than the arms [s].
_LONGER_THAN_THE_ARMS = 10.0
#: The noise of a PRNR's step is bounded by so many sigmas. Gaussian noise exceeds that with a chance of 2e-9.
_WRAP_SIGMAS = 6
#: A wrap is so many times as large as the largest ordinary step from one sample to the next.
_SMALLEST_WRAP_IN_STEPS = 10
#: Two wraps without noise count as equal within this [s].
_WRAP_FLOOR = 1e-10
#: The wraps refute a code length only if more than this part of them agree with one another.
_AGREEING_SHARE = 0.6
#: A PRNR above so many code lengths is not wrapped at that length.
_MOST_CODE_LENGTHS = 1.01
#: Whether such a PRNR moves like an unwrapped one is judged on this many samples at the start.
_SLOPE_SAMPLES = 4000

# Precision
#: The digits are sought in this many samples at the start.
_PRECISION_SAMPLES = 20_000
#: Rounding to half of this step lets the integrated rates wander by 0.05 mm in a day [Hz].
_COARSEST_BEATNOTE = 2e-5
#: A PRNR may be rounded to twice its noise, or to this step if that is more [s].
_HARMLESS_PRNR_STEP = 1e-9

# Why PRNR and sidebands disagree. These limits only choose the message.
#: The PRNR's slope is measured over each of these lags in turn [samples].
_SLOPE_LAGS = (1, 16, 256)
#: A sideband is mirrored about its carrier if their difference is within this part of minus the expected one.
_MIRROR_TOLERANCE = 0.05
#: Carriers below this are not total frequencies [Hz].
_LOWEST_CARRIER = 1e5
#: A modulation frequency is wrong if the RFI's mismatch exceeds this [Hz].
_TONE_TOLERANCE = 1
#: A slope is like a rate within this part of the rate, plus twice the largest drift of a PRNR.
_SLOPE_TOLERANCE = 0.01

_ORDER_ADVICE = f"Links must be in the order {' '.join(LINKS)}, with the receiver first."
_CODE_ADVICE = "Correct code_length, which is in seconds, or give --code-length."
_PRECISION_ADVICE = (
    "Was it stored in single precision, or as text with too few digits? Fusion needs float64 throughout."
)


def name_links(chosen: Mask) -> str:
    """The ``chosen`` links in words, such as ``links 12, 23``."""
    names = list(itertools.compress(LINKS, chosen))
    if len(names) == 6:
        return "all links"
    noun = "links" if len(names) > 1 else "link"
    return f"{noun} {', '.join(names)}"


def _unit_of(ratio: float, units: Mapping[str, float]) -> str | None:
    """The unit in which values come out ``ratio`` times as large as they should, if there is one."""
    for name, factor in units.items():
        if abs(ratio / factor - 1) < _UNIT_TOLERANCE:
            return name
    return None


def _slopes(prnr: Seconds, fs: float, period: float | None) -> Rates:
    """Each PRNR's typical slope [s/s]. Longer lags refine what the shorter ones have made unambiguous."""
    slope = np.zeros(6)
    for lag in _SLOPE_LAGS:
        if lag >= prnr.shape[1] / 2:
            break
        unexplained = prnr[:, lag:] - prnr[:, :-lag] - slope[:, None] * lag / fs
        if period:
            unexplained = wrap(unexplained, period)
        slope += typical(unexplained) * fs / lag
    return slope


class _Wraps(NamedTuple):
    """The ``sizes`` of the wraps that one link's PRNR shows, and the ``noise`` of one of them [s]."""

    sizes: Seconds
    noise: float


def _wraps_seen(prnr: Seconds) -> _Wraps:
    """Find one link's wraps: leaps between just above zero and the highest value there is, against the slope."""
    steps = np.diff(prnr)
    usual_step = typical(steps[None])[0]
    noise = robust_sigma(steps[:: thinning_stride(steps.size)] - usual_step)
    largest_step = 2 * abs(usual_step) + _WRAP_SIGMAS * noise

    at = np.flatnonzero(np.abs(steps) > _SMALLEST_WRAP_IN_STEPS * largest_step)
    leaps = steps[at]
    lower = np.minimum(prnr[at], prnr[at + 1])
    upper = np.maximum(prnr[at], prnr[at + 1])
    touches_zero = (lower >= 0) & (lower <= largest_step)
    touches_top = upper >= np.fmax.reduce(prnr) - largest_step
    against_slope = leaps * usual_step < 0
    wraps = leaps[touches_zero & touches_top & against_slope]
    return _Wraps(np.abs(wraps - usual_step), noise)


def _not_wrapped_at(period: float) -> str:
    return f"not wrapped at {period * C_M_PER_S:.6g} m"


def _check_wraps(prnr: Seconds, period: float) -> None:
    """Refuse PRNRs whose wraps agree with one another, but not with a multiple of the ``period`` [s]."""
    by_link = [_wraps_seen(row) for row in prnr]
    sizes = np.concatenate([wraps.sizes for wraps in by_link])
    if sizes.size < 2:
        return
    size = float(np.median(sizes))
    if unit := _unit_of(size / period, _RANGE_UNITS):
        raise InputError(f"The PRNR seems to be in {unit}. It must be in seconds.")
    tolerance = _WRAP_SIGMAS * max(wraps.noise for wraps in by_link) + _WRAP_FLOOR
    wraps_agree = np.mean(np.abs(sizes - size) < tolerance) > _AGREEING_SHARE
    nearest_multiple = max(round(size / period), 1) * period
    if wraps_agree and abs(size - nearest_multiple) > tolerance:
        raise InputError(
            f"The PRNR wraps at {size * C_M_PER_S:.6g} m, so it is {_not_wrapped_at(period)}. {_CODE_ADVICE}"
        )


def check_code_length(prnr: Seconds, fs: float, period: float | None) -> None:
    """Refuse a PRNR that is not wrapped at the stated ``period`` [s], which is None for one that is not wrapped at all.

    A wrong code length would give plausible ranges that are far off. A PRNR that is already unwrapped passes.
    """
    medians = typical(prnr)
    if np.isnan(medians).all():
        return
    if period is None:
        if np.nanmin(medians) >= 0 and np.nanmax(medians) < _LONGEST_CODE:
            raise InputError("The PRNR never exceeds half a second, so it is wrapped. Give its --code-length.")
        return
    if period > _LONGER_THAN_THE_ARMS:
        raise InputError(f"A code length of {period:g} s is longer than the arms. {_CODE_ADVICE}")
    _check_wraps(prnr, period)

    too_large = np.abs(medians) > _MOST_CODE_LENGTHS * period
    if too_large.sum() < 2:
        return
    slopes = _slopes(prnr[:, :_SLOPE_SAMPLES], fs, None)
    unwrapped = (np.abs(medians) > _LONGEST_CODE) & (np.abs(slopes) < LARGEST_RATE)
    if np.count_nonzero(too_large & ~unwrapped) > 1:
        found = f"{np.nanmin(medians):.4g} to {np.nanmax(medians):.4g}"
        raise InputError(
            f"The PRNR is near {found}, so it is not in seconds, or {_not_wrapped_at(period)}. {_CODE_ADVICE}"
        )


def check_precision(series: Mapping[str, Floats], prnr_noise: Seconds) -> None:
    """Refuse series that went through single precision, or through text with too few digits.

    ``prnr_noise`` is the standard deviation of one sample of each link's PRNR [s].
    """
    for k, link in enumerate(LINKS):
        carrier = series["isi_carrier"][k, :_PRECISION_SAMPLES]
        sideband = series["isi_sideband"][k, :_PRECISION_SAMPLES]
        beatnotes = {"isi_carrier": carrier, "isi_sideband": sideband, "The ISI": carrier - sideband}
        for name, beatnote in beatnotes.items():
            step = rounding_step(beatnote, BEATNOTE_SIZE)
            if step > _COARSEST_BEATNOTE:
                raise InputError(f"{name} of link {link} is rounded to {step:.2g} Hz. {_PRECISION_ADVICE}")
        step = rounding_step(series["prnr"][k, :_PRECISION_SAMPLES], RANGE_SIZE)
        if step > max(2 * prnr_noise[k], _HARMLESS_PRNR_STEP):
            raise InputError(f"The PRNR of link {link} is rounded to {step * C_M_PER_S:.2g} m. {_PRECISION_ADVICE}")


def misplaced_rfi(carrier: Hertz) -> str | None:
    """The two RFIs of a spacecraft see one beat with opposite signs. Say so if other pairs do instead."""
    beat = typical(carrier)
    opposite = np.abs(beat[:, None] + beat) < LARGEST_MISMATCH
    pairs_with_adjacent = opposite[np.arange(6), ADJACENT]
    pairs_with_any = opposite.any(axis=1)
    strays = pairs_with_any & ~pairs_with_adjacent & (np.abs(beat) > LARGEST_MISMATCH)
    if not strays.any():
        return None
    return f"The RFI carriers of {name_links(strays)} pair up with other spacecraft's. {_ORDER_ADVICE}"


def _ratios(values: Floats, expected: Floats) -> Floats:
    """``values / expected``, with NaN where zero is expected."""
    return values / np.where(expected == 0, np.nan, expected)


def _about_beatnotes(series: Mapping[str, Floats], frequency: Hertz, failed: Mask) -> str | None:
    """Name a wrong sign or unit, if no ``failed`` link's carrier and sideband differ as the modulations do."""
    difference = typical(series["isi_carrier"] - series["isi_sideband"])
    expected = frequency - frequency[DISTANT]
    beyond_any_rate = np.abs(difference - expected) > LARGEST_RATE * frequency
    if not beyond_any_rate[failed].all():
        return None
    ratios = _ratios(difference, expected)[failed]
    if np.all(np.abs(ratios + 1) < _MIRROR_TOLERANCE):
        return (
            f"The ISI's sideband lies on the wrong side of its carrier on {name_links(failed)}. Beatnotes must be "
            "signed, distant less local beam, with the upper sideband, and not swapped with the carrier. "
            f"{_ORDER_ADVICE}"
        )
    if unit := _unit_of(float(np.median(ratios)), _BEATNOTE_UNITS):
        return f"The beatnotes seem to be in {unit}. They must be in Hz."
    if np.all(np.abs(typical(series["isi_carrier"])[failed]) < _LOWEST_CARRIER):
        return "The beatnotes are near zero. They must be total frequencies in Hz: not fluctuations, nor fractional."
    return None


def _about_modulation(series: Mapping[str, Floats], frequency: Hertz) -> str | None:
    """Name wrong modulation frequencies, if both RFIs of every spacecraft miss them alike, with opposite signs."""
    mismatch = typical(rfi_mismatch(series["rfi_carrier"], series["rfi_sideband"], frequency))
    all_miss = np.all(np.abs(mismatch) > _TONE_TOLERANCE)
    all_opposite = np.all(np.abs(mismatch + mismatch[ADJACENT]) < _TONE_TOLERANCE)
    if not (all_miss and all_opposite):
        return None
    stated = frequency[0] - frequency[ADJACENT[0]]
    seen = mismatch[0] + stated
    return (
        f"The modulation frequencies of spacecraft 1 differ by {abs(seen):.0f} Hz in the RFI, and by "
        f"{abs(stated):.0f} Hz in modulation_frequency. Correct that, or the order of the links. {_ORDER_ADVICE}"
    )


def _alike(slope: Rates, rate: Rates) -> Mask:
    return np.abs(slope - rate) < 2 * LARGEST_DRIFT + _SLOPE_TOLERANCE * np.abs(rate)


def _about_slopes(telemetry: Telemetry, series: Mapping[str, Floats], failed: Mask) -> str | None:
    """Name the sign, order or factor that would turn the PRNR's slopes into the range rates on the ``failed`` links."""
    fs = telemetry.fs
    slope = _slopes(series["prnr"], fs, telemetry.code_length)[failed]
    rate = typical(raw_rates(series["isi_carrier"] - series["isi_sideband"], telemetry.modulation_frequency))[failed]
    if _alike(-slope, rate).all():
        return f"The PRNR runs against the range rates on {name_links(failed)}: its sign, or time, is reversed."
    if _alike(slope[:, None], rate).any(axis=1).all():
        return f"The PRNR of {name_links(failed)} follows the range rates of other links. {_ORDER_ADVICE}"
    ratio = float(np.median(_ratios(slope, rate)))
    if not (ratio > 0 and _alike(slope / ratio, rate).all()):
        return None
    if unit := _unit_of(ratio, _RANGE_UNITS):
        return f"The PRNR seems to be in {unit}. It must be in seconds."
    return (
        f"The PRNR moves {ratio:.4g} times as fast as the sidebands say. Is the sampling rate {fs / ratio:.4g} Hz "
        f"and not {fs:g} Hz? Otherwise the modulation frequencies or the PRNR's unit are wrong."
    )


def name_the_cause(telemetry: Telemetry, series: Mapping[str, Floats], failed: Mask) -> str | None:
    """Why PRNR and sidebands disagree throughout on the links ``failed``, if it is a known mistake."""
    frequency = telemetry.modulation_frequency
    return (
        _about_beatnotes(series, frequency, failed)
        or _about_modulation(series, frequency)
        or _about_slopes(telemetry, series, failed)
    )
