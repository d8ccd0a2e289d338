"""What the adjustment has found, as warnings and notes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fusion.adjustment.model.assumptions.offsets import CalibrationHolds
from fusion.adjustment.model.layout import LinkLayout
from fusion.adjustment.results.posterior import Posterior
from fusion.adjustment.summaries.window import Summary
from fusion.adjustment.testing.solver import Solver
from fusion.data import Crosschecks, Fix, FusionSettings, SelfCalibration
from fusion.integrity import Step, about_frequency_jumps, listed, report_noise
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DAY_S, Mask

#: A result keeps at most so many warnings, and as many notes.
_MOST_REMARKS = 200
#: By the cause of a PRNR's step, how its warning goes on.
_OF_STEPS = {
    "prnr": "and the range does not. The step was taken out, and sigma covers a calibration before or after it",
    "either": "or the range does. Nothing shows whether a clock has jumped, so sigma holds both",
}


def capped(texts: Sequence[str]) -> list[str]:
    """Each remark once, and no more of them than a reader can use."""
    unique = list(dict.fromkeys(texts))
    if len(unique) <= _MOST_REMARKS:
        return unique
    return [*unique[:_MOST_REMARKS], f"And {len(unique) - _MOST_REMARKS} more."]


def about_findings(solver: Solver) -> list[str]:
    """The remarks of the assumptions that have fallen: those on all links, those singled out, and then the rivals."""
    of_all_links = []
    singled_out = []
    rivals: dict[str, list[str]] = {}
    for finding in solver.findings:
        time = solver.model.places.get(finding.assumption, 0.0) / solver.layout.record.fs
        remark = finding.assumption.remark(finding.size, time, finding.alone)
        if remark is None:
            continue
        if remark.link is None:
            of_all_links.append(remark.text)
        elif remark.one_of_several:
            rivals.setdefault(remark.link, []).append(remark.text)
        else:
            singled_out.append(f"Link {remark.link}: {remark.text}.")
    undecided = [
        f"Link {link}: the data contradict the model, and {listed(texts)} is one explanation. Sigma allows for it."
        for link, texts in rivals.items()
    ]
    return of_all_links + singled_out + undecided


def _about_steps(link: LinkLayout, every_step: Sequence[Step]) -> Iterator[str]:
    """One link's lasting steps and its jumps, but for the jumps of a clock's frequency."""
    name = LINKS[link.k]
    for cause, consequence in _OF_STEPS.items():
        steps = [step for step in link.history.steps if step.cause == cause]
        if sizes := [f"{step.size * C_M_PER_S:.3g} m near {step.stop / link.fs:.0f} s" for step in steps]:
            yield f"Link {name}: the PRNR steps by {listed(sizes)}, {consequence}."
    frequency_jumps = [step.start for step in every_step if step.rate and step.link == link.k]
    jumps = [stop for start, stop in link.history.jumps if not any(start <= at < stop for at in frequency_jumps)]
    if jumps:
        verb = "may jump" if any(step.cause == "either" for step in link.history.steps) else "jumps"
        times = listed([f"{sample / link.fs:.0f} s" for sample in jumps])
        yield f"Link {name}: the pseudorange {verb} near {times}; a new phase arc begins there."


def _about_fixes(fixes: Sequence[Fix], what: str, fs: float) -> Iterator[str]:
    """One sentence for each link that has such fixes, with the first one's reason."""
    for link in LINKS:
        if own := [fix for fix in fixes if fix.link == link]:
            times = listed([f"{fix.start / fs:.0f} s" for fix in own])
            yield f"Link {link}: {what} from {times}: {own[0].note}."


def _about_calibrations(checks: Crosschecks, posterior: Posterior, sigmas: float) -> Iterator[str]:
    """A warning for each flagged link, with TDIR's own offset if that alone shows it, and else the adjustment's."""
    fit = checks.offsets.fit() if checks.offsets else None
    for k in (k for k, link in enumerate(LINKS) if link in checks.flagged):
        subtracted = bool(checks.subtracted[k])
        if fit and fit.significant(np.array(checks.calibration_sigma), sigmas)[k]:
            offset = fit.offset[k] * C_M_PER_S
            yield CalibrationHolds(k).warning(offset, fit.sigma[k] * C_M_PER_S, by_tdir=True, subtracted=subtracted)
        else:
            found = posterior.links[k].real.reference
            sigma = np.sqrt(found.variance[0])
            yield CalibrationHolds(k).warning(found.mean[0], sigma, by_tdir=False, subtracted=subtracted)


def _self_calibrated_offset(found: SelfCalibration, k: int, sigmas: float) -> str:
    """Link ``k``'s offset with its sigma, and its drift if that exceeds so many ``sigmas``."""
    digits = 4 if found.sigma[k] * C_M_PER_S < 0.01 else 2
    text = f"{found.offset[k] * C_M_PER_S:.{digits}f} ± {found.sigma[k] * C_M_PER_S:.{digits}f} m"
    if abs(found.drift[k]) > sigmas * found.drift_sigma[k]:
        text += f" at {found.time[k]:.0f} s, drifting by {found.drift[k] * C_M_PER_S * DAY_S:.4g} m/day"
    return text


def _about_self_calibration(found: SelfCalibration, has_prnr: Mask, sigmas: float) -> tuple[list[str], list[str]]:
    """A warning for each calibration that was dropped and each offset that is unknown, and a note for each other."""
    warnings = []
    notes = []
    for k in np.flatnonzero(has_prnr).tolist():
        subject = f"Link {LINKS[k]}: self-calibration"
        offset = _self_calibrated_offset(found, k, sigmas)
        if np.isnan(found.offset[k]):
            warnings.append(f"{subject} could not measure the PRNR's offset, so it is still in the ranges.")
        elif found.contradicted[k]:
            warnings.append(
                f"{subject} dropped the calibration, which the data contradict. "
                f"It finds a PRNR offset of {offset}, which was subtracted."
            )
        else:
            source = "with trusted integers" if found.fixed[k] else "without a trusted integer"
            notes.append(f"{subject} finds a PRNR offset of {offset}, {source}. It was subtracted.")
    return warnings, notes


def with_remarks(
    checks: Crosschecks, solver: Solver, posterior: Posterior, summaries: Sequence[Summary], settings: FusionSettings
) -> Crosschecks:
    """A record's findings with their warnings and notes, those of its windows, and the measured noise."""
    record = solver.layout.record
    links = solver.layout.links
    record_noises = [link.history.record_noise for link in links]
    spectra, warnings = report_noise([summary.noise for summary in summaries], record_noises, record.fs)
    notes = [note for summary in summaries for note in summary.notes]
    if checks.self_calibration:
        dropped, found = _about_self_calibration(checks.self_calibration, record.has_prnr, settings.offset_threshold)
        warnings += dropped
        notes += found
    else:
        warnings += _about_calibrations(checks, posterior, settings.offset_threshold)
    warnings += about_findings(solver)
    for link in links:
        warnings += _about_steps(link, record.steps)
    warnings += about_frequency_jumps(record.steps, record.fs)
    warnings += _about_fixes([fix for fix in checks.prn_fixes if not fix.trusted], "doubtful PRN integer", record.fs)
    warnings += _about_fixes([fix for fix in checks.sbr_fixes if not fix.trusted], "SBR fix not applied", record.fs)
    notes += _about_fixes([fix for fix in checks.prn_fixes if fix.trusted and fix.note], "PRN integer", record.fs)
    if settings.correct_offsets and checks.offsets is None:
        warnings.append("The offsets were to be corrected, but TDIR gave none. The ranges are uncorrected.")
    if not any(summary.has_anchors for summary in summaries):
        notes.append("The data have no phase anchors, so the smoother is the best estimate.")
    # The warnings of many windows go last, so that they do not crowd out those of the record.
    of_windows = [warning for summary in summaries for warning in summary.warnings]
    warnings = warnings + of_windows if record.has_several_windows else of_windows + warnings
    return replace(checks, noise=spectra, warnings=capped(warnings), notes=capped(notes))
