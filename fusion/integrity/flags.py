"""What befell each sample of a window, as flags and in words."""

import numpy as np

from fusion.data import Crosschecks, Flag, FusionSettings, Grid
from fusion.integrity.assessment import Assessment
from fusion.integrity.faults.continuity import Continuity
from fusion.numerics import LINKS, runs
from fusion.support import Integers, Mask
from fusion.treatment import Treated

#: At the ends of every record, ΔM is lost for up to so many seconds, and for the interpolators' so many samples.
_EDGE_S, _EDGE_SAMPLES = 44.0, 64
#: Time stamps that differ between PRNR and sidebands can leave this much unchecked in a faultless record [s].
_STAMPS_S = 10.0
_UNSEEN = " A clock's jump of under about 50 m may go unseen unless two anchors enclose it, and sigma leaves it out."


def flag_samples(
    treated: Treated, assessment: Assessment, no_rate: Mask, slipped: Mask, has_delta_m: Mask, continuity: Continuity
) -> Integers:
    """The :class:`Flag` bits that one window can set on its own."""
    rejected, retuned = assessment.rejected, np.zeros(no_rate.shape, bool)
    for step in (step for step in assessment.steps if step.rate):
        retuned[step.link, step.start : step.stop] = True
    flags: Integers = np.zeros(rejected.shape, dtype=np.uint16)
    for flag, mask in {
        Flag.NO_PRNR: treated.no_prnr | rejected,
        Flag.OUTLIER: treated.outlier | rejected,
        Flag.NO_RATE: no_rate | retuned,
        Flag.CYCLE_SLIP: slipped & ~retuned,
        Flag.NO_DELTA_M: ~has_delta_m,
        Flag.EXTRAPOLATED: treated.delays.extrapolated()[0],
        Flag.UNCHECKED: continuity.unchecked,
        Flag.MAY_HAVE_JUMPED: continuity.dropped & ~retuned,
    }.items():
        flags[mask] |= np.uint16(flag)
    return flags


def listed(texts: list[str]) -> str:
    """The first three, and the number of the rest."""
    return ", ".join(texts[:3]) + (f" and {len(texts) - 3} more" if len(texts) > 3 else "")


def _time(sample: int, grid: Grid) -> str:
    return f"{(grid.first_sample + sample) / grid.fs:.0f} s"


def _stretches(mask: Mask, grid: Grid) -> str:
    return listed([f"{_time(start, grid)} to {_time(stop, grid)}" for start, stop in runs(mask)])


def about_flags(flags: Integers, by_tdir: Mask, grid: Grid, settings: FusionSettings) -> Crosschecks:
    """The warnings and notes that follow from a window's flags, and from the samples that TDIR has levelled."""
    warnings, notes = [], []
    for link, row, levelled in zip(LINKS, flags, by_tdir, strict=True):
        has = {flag: row & flag.value != 0 for flag in Flag}
        if levelled.any():
            told = f"Link {link}: no PRNR from {_stretches(levelled, grid)}, so the ranges rest on TDI ranging there."
            warnings.append(told + _UNSEEN * bool((has[Flag.UNCHECKED] & levelled).any()))
            has[Flag.UNCHECKED] &= ~levelled
        elif has[Flag.NO_PRNR].all():
            when = f" from {_stretches(has[Flag.NO_PRNR], grid)}" if grid.first_sample else ""
            warnings.append(f"Link {link}: no usable PRNR{when}, so no pseudorange.")
        elif has[Flag.NO_RATE].all():
            warnings.append(f"Link {link}: no sideband rates, so the PRNR is smoothed alone.")
        without = np.count_nonzero(has[Flag.NO_DELTA_M] & ~has[Flag.NO_RATE]) / grid.fs
        if settings.subtract_modulation_noise and without > _EDGE_S + _EDGE_SAMPLES / grid.fs:
            warnings.append(f"Link {link}: no ΔM from the RFI for {without:.0f} s; sigma is larger for it.")
        if slips := [_time(start, grid) for start, _ in runs(has[Flag.CYCLE_SLIP])]:
            warnings.append(f"Link {link}: the sidebands slip near {listed(slips)}; a new phase arc begins there.")
        if np.count_nonzero(has[Flag.UNCHECKED]) > _STAMPS_S * grid.fs:
            warnings.append(
                f"Link {link}: the ranges rest on the sidebands alone from {_stretches(has[Flag.UNCHECKED], grid)}. "
                "Nothing hints at a clock jump there, but no PRNR rules out a small one, and sigma leaves it out."
            )
        if has[Flag.MAY_HAVE_JUMPED].any():
            warnings.append(
                f"Link {link}: no range from {_stretches(has[Flag.MAY_HAVE_JUMPED], grid)}. "
                "The PRNR is missing, and the other data do not rule out a clock jump."
            )
        if count := np.count_nonzero(has[Flag.OUTLIER]):
            notes.append(f"Link {link}: {count} PRNR samples rejected.")
    return Crosschecks(warnings=warnings, notes=notes)
