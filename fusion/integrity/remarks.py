"""What fusion found, in words."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.data import Crosschecks, Fix, Flag, FusionSettings, Grid
from fusion.integrity.assessment import LinkFaults
from fusion.numerics import LINKS, runs
from fusion.support import C_M_PER_S, Integers, Mask

OFFSET_WARNING = "TDIR finds a PRNR offset of"

#: At the ends of every record, ΔM is lost for up to so many seconds, and for the interpolators' so many samples.
_EDGE_S, _EDGE_SAMPLES = 44.0, 64
#: Time stamps that differ between PRNR and sidebands can leave this much unchecked in a faultless record [s].
_STAMPS_S = 10.0


def _listed(texts: list[str]) -> str:
    return ", ".join(texts[:3]) + (f" and {len(texts) - 3} more" if len(texts) > 3 else "")


def _time(sample: int, grid: Grid) -> str:
    return f"{(grid.first_sample + sample) / grid.fs:.0f} s"


def _times(samples: list[int], grid: Grid) -> str:
    return _listed([_time(sample, grid) for sample in samples])


def _stretches(mask: Mask, grid: Grid) -> str:
    return _listed([f"{_time(start, grid)} to {_time(stop, grid)}" for start, stop in runs(mask)])


def _about_fixes(fixes: list[Fix], what: str, grid: Grid) -> list[str]:
    """One sentence for each link that has such fixes, with the first one's reason."""
    by_link = {link: [fix for fix in fixes if fix.link == link] for link in LINKS}
    return [
        f"Link {link}: {what} from {_times([fix.start for fix in found], grid)}: {found[0].note}."
        for link, found in by_link.items()
        if found
    ]


def about_offsets(checks: Crosschecks, corrected: bool) -> list[str]:
    """A warning for each flagged offset."""
    if checks.offsets is None or checks.self_calibration:  # which has its own words
        return []
    fit = checks.offsets.fit()
    consequence = "It was subtracted" if corrected else "It was not subtracted, so sigma includes it"
    return [
        f"Link {link}: {OFFSET_WARNING} {offset * C_M_PER_S:.2f} ± {sigma * C_M_PER_S:.2f} m. {consequence}."
        for link, offset, sigma in zip(LINKS, fit.offset, fit.sigma, strict=True)
        if link in checks.flagged
    ]


def put_into_words(
    checks: Crosschecks,
    flags: Integers,
    faults: Sequence[LinkFaults],
    grid: Grid,
    has_anchors: bool,
    settings: FusionSettings,
) -> Crosschecks:
    """Add the warnings and notes that follow from the fixes and flags."""
    warnings, notes = [*checks.warnings, *about_offsets(checks, settings.correct_offsets)], list(checks.notes)
    warnings += _about_fixes([f for f in checks.prn_fixes if not f.trusted], "doubtful PRN integer", grid)
    warnings += _about_fixes([f for f in checks.sbr_fixes if not f.trusted], "SBR fix not applied", grid)
    notes += _about_fixes([f for f in checks.prn_fixes if f.trusted and f.note], "PRN integer", grid)
    if settings.correct_offsets and checks.offsets is None:
        warnings.append("The offsets were to be corrected, but TDIR gave none. The ranges are uncorrected.")
    if not has_anchors:
        notes.append("The data have no phase anchors, so the smoother is the best estimate.")
    for link, row, each in zip(LINKS, flags, faults, strict=True):
        if np.all(row & Flag.NO_PRNR):
            warnings.append(f"Link {link}: no usable PRNR, so no pseudorange.")
        elif np.all(row & Flag.NO_RATE):
            warnings.append(f"Link {link}: no sideband rates, so the PRNR is smoothed alone.")
        without = np.count_nonzero(row & (Flag.NO_DELTA_M | Flag.NO_RATE) == Flag.NO_DELTA_M) / grid.fs
        if settings.subtract_modulation_noise and without > _EDGE_S + _EDGE_SAMPLES / grid.fs:
            warnings.append(f"Link {link}: no ΔM from the RFI for {without:.0f} s; sigma is larger for it.")
        for steps, what in (
            (each.sides.steps, "the PRNR steps by {}, and the range does not. Sigma holds each side that TDIR allows"),
            (each.undecided, "the PRNR steps by {}. Nothing shows whether a clock has jumped, so sigma holds both"),
        ):
            if sizes := [f"{step.size * C_M_PER_S:.3g} m near {_time(step.stop, grid)}" for step in steps]:
                warnings.append(f"Link {link}: {what.format(_listed(sizes))}.")
        for flag, what in (
            (Flag.JUMP, "the pseudorange " + ("may jump" if each.undecided else "jumps")),
            (Flag.CYCLE_SLIP, "the sidebands slip"),
        ):
            if starts := [start for start, _ in runs(row & flag != 0)]:
                warnings.append(f"Link {link}: {what} near {_times(starts, grid)}; a new segment begins there.")
        if (unchecked := row & Flag.UNCHECKED != 0).sum() > _STAMPS_S * grid.fs:
            warnings.append(
                f"Link {link}: the ranges rest on the sidebands alone from {_stretches(unchecked, grid)}. "
                "Nothing hints at a clock jump there, but no PRNR rules out a small one, and sigma leaves it out."
            )
        if (dropped := row & Flag.MAY_HAVE_JUMPED != 0).any():
            warnings.append(
                f"Link {link}: no range from {_stretches(dropped, grid)}. "
                "The PRNR is missing, and the other data do not rule out a clock jump."
            )
        if count := np.count_nonzero(row & Flag.OUTLIER):
            notes.append(f"Link {link}: {count} PRNR samples rejected.")
    lasting = [
        (LINKS[step.link], float(grid.first_sample + step.stop) / grid.fs, float(step.size))
        for each in faults
        for step in (*each.sides.steps, *each.undecided)
    ]
    return replace(checks, warnings=warnings, notes=notes, prnr_steps=lasting)
