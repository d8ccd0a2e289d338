"""Whole records in other units, signs, orders or precisions. Each is refused by name, since a repair would guess."""

import itertools
from collections.abc import Mapping

import numpy as np

from fusion.data import Telemetry
from fusion.numerics import ADJACENT, DISTANT, LINKS, robust_sigma, wrap
from fusion.screening.drift import LARGEST_DRIFT
from fusion.screening.fills import rounding_step
from fusion.screening.relations import LARGEST_MISMATCH, LARGEST_RATE, raw_rates, rfi_mismatch, typical
from fusion.support import C_M_PER_S, Floats, InputError, Mask, Rates, Seconds

#: The sizes of a pseudorange [s] and of a beatnote [Hz], which set their rounding.
RANGE_SIZE, BEATNOTE_SIZE = 10.0, 1e7
#: Rounding to this step lets the integrated rates wander by 0.05 mm in a day [Hz].
_COARSEST_BEATNOTE = 1e-5
#: No pseudorange is shorter than this for long, and no code longer [s].
_LONGEST_CODE = 0.5
_ORDER = f"Links must be in the order {' '.join(LINKS)}, with the receiver first."
_BEATNOTE_UNITS = {"MHz": 1e-6, "kHz": 1e-3, "GHz": 1e-9, "mHz": 1e3, "rad/s": 2 * np.pi}
_RANGE_UNITS = {"m": C_M_PER_S, "km": C_M_PER_S / 1e3, "ms": 1e3, "µs": 1e6, "ns": 1e9}


def name_links(chosen: Mask) -> str:
    """Such as ``links 12, 23``."""
    names = list(itertools.compress(LINKS, chosen))
    return "all links" if len(names) == 6 else f"link{'s' * (len(names) > 1)} {', '.join(names)}"


def _unit_of(ratio: float, units: Mapping[str, float]) -> str | None:
    return next((name for name, factor in units.items() if abs(ratio / factor - 1) < 0.03), None)


def _slopes(prnr: Seconds, fs: float, period: float | None) -> Rates:
    """Each PRNR's typical slope [s/s]. Longer baselines refine what the shorter ones have made unambiguous."""
    slope = np.zeros(6)
    for lag in (lag for lag in (1, 16, 256) if lag < prnr.shape[1] / 2):
        steps = prnr[:, lag:] - prnr[:, :-lag] - slope[:, None] * lag / fs
        slope += typical(wrap(steps, period) if period else steps) * fs / lag
    return slope


def _wrap_seen(prnr: Seconds) -> tuple[Seconds, float]:
    """The size of each leap of a PRNR from or to zero, and the noise of one [s]."""
    steps = np.diff(prnr)
    usual = typical(steps[None])[0]
    noise = robust_sigma(steps[:: max(1, steps.size // 2000)] - usual)
    reach = 2 * abs(usual) + 6 * noise
    at = np.flatnonzero(np.abs(steps) > 10 * reach)
    lower = np.minimum(prnr[at], prnr[at + 1])
    # A wrap lands just above zero, comes from the highest value there is, and runs against the slope.
    top = np.maximum(prnr[at], prnr[at + 1]) >= np.fmax.reduce(prnr) - reach
    return np.abs(steps[at] - usual)[(lower >= 0) & (lower <= reach) & top & (steps[at] * usual < 0)], noise


def check_code_length(prnr: Seconds, fs: float, period: float | None) -> None:
    """A wrong code length would give plausible ranges that are far off."""
    middle = typical(prnr)
    if np.isnan(middle).all():
        return
    advice = "Correct code_length, which is in seconds, or give --code-length."
    if period is None and np.nanmin(middle) >= 0 and np.nanmax(middle) < _LONGEST_CODE:
        raise InputError("The PRNR never exceeds half a second, so it is wrapped. Give its --code-length.")
    if period is None:
        return
    if period > 20 * _LONGEST_CODE:
        raise InputError(f"A code length of {period:g} s is longer than the arms. {advice}")
    stated = f"not wrapped at {period * C_M_PER_S:.6g} m"
    sizes, noises = zip(*map(_wrap_seen, prnr), strict=True)
    if (seen := np.concatenate(sizes)).size > 1:
        size = float(np.median(seen))
        limit = 6 * max(noises) + 1e-10
        if unit := _unit_of(size / period, _RANGE_UNITS):
            raise InputError(f"The PRNR seems to be in {unit}. It must be in seconds.")
        if np.mean(np.abs(seen - size) < limit) > 0.6 and abs(size - max(round(size / period), 1) * period) > limit:
            raise InputError(f"The PRNR wraps at {size * C_M_PER_S:.6g} m, so it is {stated}. {advice}")
    if (outside := np.abs(middle) > 1.01 * period).sum() < 2:
        return
    unwrapped = (np.abs(middle) > _LONGEST_CODE) & (np.abs(_slopes(prnr[:, :4000], fs, None)) < LARGEST_RATE)
    if np.count_nonzero(outside & ~unwrapped) > 1:
        found = f"{np.nanmin(middle):.4g} to {np.nanmax(middle):.4g}"
        raise InputError(f"The PRNR is near {found}, so it is not in seconds, or {stated}. {advice}")


def check_precision(series: Mapping[str, Floats], prnr_noise: Seconds) -> None:
    """Refuse series that went through single precision, or through text with too few digits."""
    advice = "Was it stored in single precision, or as text with too few digits? Fusion needs float64 throughout."
    for k, link in enumerate(LINKS):
        carrier, sideband = series["isi_carrier"][k, :20_000], series["isi_sideband"][k, :20_000]
        for name, row in (("isi_carrier", carrier), ("isi_sideband", sideband), ("The ISI", carrier - sideband)):
            if (step := rounding_step(row, BEATNOTE_SIZE)) > 2 * _COARSEST_BEATNOTE:
                raise InputError(f"{name} of link {link} is rounded to {step:.2g} Hz. {advice}")
        if (step := rounding_step(series["prnr"][k, :20_000], RANGE_SIZE)) > max(2 * prnr_noise[k], 1e-9):
            raise InputError(f"The PRNR of link {link} is rounded to {step * C_M_PER_S:.2g} m. {advice}")


def misplaced_rfi(carrier: Floats) -> str | None:
    """The two RFIs of a spacecraft see one beat with opposite signs. Say so if other pairs do instead."""
    level = typical(carrier)
    opposite = np.abs(level[:, None] + level) < LARGEST_MISMATCH
    strays = ~opposite[np.arange(6), ADJACENT] & opposite.any(axis=1) & (np.abs(level) > LARGEST_MISMATCH)
    return (
        f"The RFI carriers of {name_links(strays)} pair up with other spacecraft's. {_ORDER}" if strays.any() else None
    )


def _about_beatnotes(series: Mapping[str, Floats], frequency: Floats, failed: Mask) -> str | None:
    difference = typical(series["isi_carrier"] - series["isi_sideband"])
    expected = frequency - frequency[DISTANT]
    if not np.all(np.abs(difference - expected)[failed] > LARGEST_RATE * frequency[failed]):
        return None
    ratio = (difference / np.where(expected, expected, np.nan))[failed]
    if np.all(np.abs(ratio + 1) < 0.05):
        return (
            f"The ISI's sideband lies on the wrong side of its carrier on {name_links(failed)}. Beatnotes must be "
            f"signed, distant less local beam, with the upper sideband, and not swapped with the carrier. {_ORDER}"
        )
    if unit := _unit_of(float(np.median(ratio)), _BEATNOTE_UNITS):
        return f"The beatnotes seem to be in {unit}. They must be in Hz."
    if np.all(np.abs(typical(series["isi_carrier"])[failed]) < 1e5):
        return "The beatnotes are near zero. They must be total frequencies in Hz: not fluctuations, nor fractional."
    return None


def _about_slopes(slope: Rates, rate: Rates, failed: Mask, fs: float) -> str | None:
    def alike(one: Floats, other: Floats) -> Mask:
        return np.abs(one - other) < 2 * LARGEST_DRIFT + 0.01 * np.abs(other)

    if alike(-slope, rate)[failed].all():
        return f"The PRNR runs against the range rates on {name_links(failed)}: its sign, or time, is reversed."
    if alike(slope[failed, None], rate[failed]).any(axis=1).all():
        return f"The PRNR of {name_links(failed)} follows the range rates of other links. {_ORDER}"
    ratio = float(np.median((slope / np.where(rate, rate, np.nan))[failed]))
    if ratio > 0 and alike(slope / ratio, rate)[failed].all():
        if unit := _unit_of(ratio, _RANGE_UNITS):
            return f"The PRNR seems to be in {unit}. It must be in seconds."
        return (
            f"The PRNR moves {ratio:.4g} times as fast as the sidebands say. Is the sampling rate {fs / ratio:.4g} Hz "
            f"and not {fs:g} Hz? Otherwise the modulation frequencies or the PRNR's unit are wrong."
        )
    return None


def name_the_cause(telemetry: Telemetry, series: Mapping[str, Floats], failed: Mask) -> str | None:
    """Why PRNR and sidebands disagree throughout on the links ``failed``, if it is a known mistake."""
    frequency = telemetry.modulation_frequency
    if cause := _about_beatnotes(series, frequency, failed):
        return cause
    slope = _slopes(series["prnr"], telemetry.fs, telemetry.code_length)
    rate = typical(raw_rates(series["isi_carrier"] - series["isi_sideband"], frequency))
    mismatch = typical(rfi_mismatch(series["rfi_carrier"], series["rfi_sideband"], frequency))
    if np.all(np.abs(mismatch) > 1) and np.all(np.abs(mismatch + mismatch[ADJACENT]) < 1):
        stated = abs(frequency[0] - frequency[ADJACENT[0]])
        seen = abs(mismatch[0] + frequency[0] - frequency[ADJACENT[0]])
        return (
            f"The modulation frequencies of spacecraft 1 differ by {seen:.0f} Hz in the RFI, and by {stated:.0f} Hz "
            f"in modulation_frequency. Correct that, or the order of the links. {_ORDER}"
        )
    return _about_slopes(slope, rate, failed, telemetry.fs)
