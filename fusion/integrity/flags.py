"""What befell each sample of a window, as flags and in words."""

from collections.abc import Iterator

import numpy as np

from fusion.data import Crosschecks, Flag, FusionSettings, Grid
from fusion.integrity.assessment import Assessment
from fusion.integrity.faults.continuity import Continuity
from fusion.numerics import LINKS, runs
from fusion.support import Integers, Mask
from fusion.treatment import Treated

# What a faultless record has too, and is not warned of
#: At the ends of every record, ΔM is lost for up to so many seconds, and for the interpolators' so many samples.
_EDGE_S = 44.0
_EDGE_SAMPLES = 64
#: Time stamps that differ between PRNR and sidebands can leave this much unchecked [s].
_STAMPS_S = 10.0

#: A warning names at most this many times or spans.
_MOST_LISTED = 3


def flag_samples(
    treated: Treated, assessment: Assessment, no_rate: Mask, slipped: Mask, has_delta_m: Mask, continuity: Continuity
) -> Integers:
    """The :class:`Flag` bits that one window can set on its own: shape (6, N)."""
    frequency_jump = np.zeros(no_rate.shape, bool)
    for step in assessment.steps:
        if step.rate:
            frequency_jump[step.link, step.start : step.stop] = True
    masks = {
        Flag.NO_PRNR: treated.no_prnr | assessment.rejected,
        Flag.OUTLIER: treated.outlier | assessment.rejected,
        Flag.NO_RATE: no_rate | frequency_jump,
        Flag.CYCLE_SLIP: slipped & ~frequency_jump,
        Flag.NO_DELTA_M: ~has_delta_m,
        Flag.EXTRAPOLATED: treated.delays.extrapolated()[0],
        Flag.UNCHECKED: continuity.unchecked,
        Flag.MAY_HAVE_JUMPED: continuity.dropped & ~frequency_jump,
    }
    flags: Integers = np.zeros(no_rate.shape, dtype=np.uint16)
    for flag, mask in masks.items():
        flags[mask] |= np.uint16(flag)
    return flags


def listed(texts: list[str]) -> str:
    """The first three texts with commas between them, and the number of the rest."""
    shown = ", ".join(texts[:_MOST_LISTED])
    rest = len(texts) - _MOST_LISTED
    return f"{shown} and {rest} more" if rest > 0 else shown


def _time(sample: int, grid: Grid) -> str:
    """A window's sample in words, as the time since the record began."""
    return f"{(grid.first_sample + sample) / grid.fs:.0f} s"


def _spans(mask: Mask, grid: Grid) -> str:
    """The spans of a window's mask, in words."""
    return listed([f"{_time(start, grid)} to {_time(stop, grid)}" for start, stop in runs(mask)])


def _has(flags: Integers, flag: Flag) -> Mask:
    return flags & flag.value != 0


def _about_missing_data(flags: Integers, by_tdir: Mask, grid: Grid) -> Iterator[str]:
    """What stands in for one link's PRNR or rates, if it lacks them."""
    no_prnr = _has(flags, Flag.NO_PRNR)
    if by_tdir.any():
        text = f"no PRNR from {_spans(by_tdir, grid)}, so the ranges rest on TDI ranging there."
        if (_has(flags, Flag.UNCHECKED) & by_tdir).any():
            text += (
                " A clock's jump of under about 50 m may go unseen unless two anchors enclose it, "
                "and sigma leaves it out."
            )
        yield text
    elif no_prnr.all():
        when = f" from {_spans(no_prnr, grid)}" if grid.first_sample else ""
        yield f"no usable PRNR{when}, so no pseudorange."
    elif _has(flags, Flag.NO_RATE).all():
        yield "no sideband rates, so the PRNR is smoothed alone."


def _about_sidebands(flags: Integers, grid: Grid, settings: FusionSettings) -> Iterator[str]:
    """Where one link's rates lack ΔM, and where they slip."""
    uncorrected_s = np.count_nonzero(_has(flags, Flag.NO_DELTA_M) & ~_has(flags, Flag.NO_RATE)) / grid.fs
    if settings.subtract_modulation_noise and uncorrected_s > _EDGE_S + _EDGE_SAMPLES / grid.fs:
        yield f"no ΔM from the RFI for {uncorrected_s:.0f} s; sigma is larger for it."
    slips = [_time(start, grid) for start, _ in runs(_has(flags, Flag.CYCLE_SLIP))]
    if slips:
        yield f"the sidebands slip near {listed(slips)}; a new phase arc begins there."


def _about_open_ends(flags: Integers, by_tdir: Mask, grid: Grid) -> Iterator[str]:
    """Where one link's range is unchecked without resting on TDIR, and where it was dropped."""
    unchecked = _has(flags, Flag.UNCHECKED) & ~by_tdir
    if np.count_nonzero(unchecked) > _STAMPS_S * grid.fs:
        yield (
            f"the ranges rest on the sidebands alone from {_spans(unchecked, grid)}. "
            "Nothing hints at a clock jump there, but no PRNR rules out a small one, and sigma leaves it out."
        )
    dropped = _has(flags, Flag.MAY_HAVE_JUMPED)
    if dropped.any():
        yield (
            f"no range from {_spans(dropped, grid)}. "
            "The PRNR is missing, and the other data do not rule out a clock jump."
        )


def about_flags(flags: Integers, by_tdir: Mask, grid: Grid, settings: FusionSettings) -> Crosschecks:
    """The warnings and notes that follow from a window's flags, and from where TDIR gave the integration constant."""
    warnings = []
    notes = []
    for k, link in enumerate(LINKS):
        texts = [
            *_about_missing_data(flags[k], by_tdir[k], grid),
            *_about_sidebands(flags[k], grid, settings),
            *_about_open_ends(flags[k], by_tdir[k], grid),
        ]
        warnings += [f"Link {link}: {text}" for text in texts]
        rejected = np.count_nonzero(_has(flags[k], Flag.OUTLIER))
        if rejected:
            notes.append(f"Link {link}: {rejected} PRNR samples rejected.")
    return Crosschecks(warnings=warnings, notes=notes)
