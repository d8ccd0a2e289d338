"""The adjustment from end to end: from the windows' summaries to their constants, and the record's findings."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusion.adjustment.model.building import UNCALIBRATED_M, build_model
from fusion.adjustment.results import remarks
from fusion.adjustment.results.fixes import sbr_fixes, verify_prn_fixes, withheld_integers
from fusion.adjustment.results.nodes import ArcTable, LinkConstants, prnr_nodes, range_nodes
from fusion.adjustment.results.offsets import refer_to_prnr, self_calibration
from fusion.adjustment.results.posterior import Posterior, collect
from fusion.adjustment.summaries.joining import Record, join_summaries
from fusion.adjustment.summaries.links import LinkSurvey, survey_record
from fusion.adjustment.summaries.window import Summary
from fusion.adjustment.testing.calibration_placement import place_calibrations
from fusion.adjustment.testing.integers import Integers
from fusion.adjustment.testing.solver import Solver
from fusion.data import FIX_CHECKS_S, Crosschecks, Fix, FusionSettings, OffsetBlocks
from fusion.integrity import about_frequency_jumps, report_noise
from fusion.numerics import LINKS, Key, Span
from fusion.support import C_M_PER_S, Mask, Seconds, Variances

_MOST_REMARKS = 200


@dataclass(frozen=True)
class Constants:
    """What one window needs of the solution. Samples count from the epoch, also in ``checks``.

    ``code_lengths`` holds for each PRN fix what the window must still add to the PRNR [s].
    """

    links: list[LinkConstants]
    code_lengths: list[tuple[Fix, float]]
    code_length: float | None
    stage_variance: Variances
    checks: Crosschecks


@dataclass(frozen=True)
class Solution:
    """The constants of a whole record, and its findings. Samples count from the epoch."""

    record: Record
    links: list[LinkConstants]
    checks: Crosschecks

    def for_window(self, core: Span, samples: Span) -> Constants:
        """For the window with these samples, without and with its margins."""
        record, checks = self.record, self.checks.crop(*samples, origin=samples[0])
        links = [link.for_window(core, gauge) for link, gauge in zip(self.links, record.gauge[core[0]], strict=True)]
        own = [
            (fix, change * (record.code_length or 0.0))
            for fix, change in zip(record.prn_fixes, record.code_lengths, strict=True)
            if core[0] <= fix.start < core[1]
        ]
        if checks.offsets and len(record.gauge) > 1:  # a year's blocks need not travel with each of its days
            inside = (checks.offsets.time * record.fs >= core[0]) & (checks.offsets.time * record.fs < core[1])
            checks = replace(checks, offsets=checks.offsets.select(inside) if inside.any() else None)
        return Constants(links, own, record.code_length, record.stage_variance, checks)


def _measured_by_tdir(record: Record, given: OffsetBlocks | None) -> Mask:
    """The links whose PRNR offsets TDIR determines."""
    blocks = given or record.tdir
    return record.has_prnr & (np.isfinite(blocks.fit().offset) if blocks else False)


def _solve(
    record: Record, surveys: Sequence[LinkSurvey], settings: FusionSettings, given: OffsetBlocks | None
) -> tuple[Solver, list[int]]:
    """The tested model, and by link the interval that the ranges refer to: the calibrated one, or else the last."""
    model = build_model(record, surveys, given, settings.offset_threshold)
    if settings.self_calibration:
        calibrated = settings.offset_prior
    else:
        calibrated = not (settings.correct_offsets and _measured_by_tdir(record, given).any())
    unknown: dict[Key, float] = {} if calibrated else {("calibration", k): UNCALIBRATED_M for k in range(6)}
    solver = Solver(model, settings, unknown, list(model.common))
    solver.test()
    if calibrated:
        references = place_calibrations(solver)
    in_use = record.has_prnr & calibrated
    solver.findings = [each for each in solver.findings if each.label[0] != "calibration" or in_use[each.label[1]]]
    if settings.self_calibration or not calibrated:
        references = [len(link.borders) for link in model.links]
    return solver, references


def _time_to_fix(record: Record, surveys: Sequence[LinkSurvey], settings: FusionSettings) -> float:
    """The first time [s] at which the data so far give each link's latest arc a trusted integer."""
    for time in FIX_CHECKS_S[FIX_CHECKS_S * record.fs < record.span[1] - record.span[0]]:
        early = record.until(record.span[0] + time * record.fs)
        solver = _solve(early, [survey.until(early.span[1]) for survey in surveys], settings, None)[0]
        found = Integers(solver.last_part(solver.common).solve(solver.loosened)).singles()
        latest = {key[1]: each.probability for key, each in found.items()}
        if len(latest) == 6 and min(latest.values()) >= settings.min_probability:
            return float(time)
    return (record.span[1] - record.span[0]) / record.fs


def _constants(
    solver: Solver,
    posterior: Posterior,
    fixes: Sequence[Fix],
    references: Sequence[int],
    subtracted: Seconds,
    left_in: Seconds,
) -> list[LinkConstants]:
    model, held, found = solver.model, solver.settings.self_calibration, []
    for link, own in zip(model.links, posterior.links, strict=True):
        k, survey, arcs = link.k, link.survey, link.survey.arcs
        has_sbr = np.isin(arcs.start, [fix.start for fix in fixes if fix.trusted and fix.link == LINKS[k]])
        weight = np.bincount(arcs.of_cell, arcs.cells.weight).astype(float)
        (drift,), _ = posterior.common.of([{("drift", k): 1.0}])
        found.append(
            LinkConstants(
                nodes=range_nodes(model, link, own, left_in[k], (held, held or bool(has_sbr.any()))),
                prnr=prnr_nodes(own, int(held), references[k], subtracted[k], model.record.stage_shift[k]),
                arcs=ArcTable(
                    arcs.start, arcs.stop, weight, has_sbr, np.nan_to_num(arcs.bridge_sigma, posinf=0.0) ** 2
                ),
                jumps=survey.jumps,
                rejected=survey.rejected,
                noise=survey.noise,
                drift=drift / C_M_PER_S,
                wrong_rates=any(label[:2] in (("rate bias", k), ("slope", k)) for label in solver.loosened),
            )
        )
    return found


def _prnr_steps(solver: Solver, posterior: Posterior) -> list[tuple[str, float, float]]:
    """Link, time [s] and size [s] of each step that was seen, or that the tests have singled out."""
    found, steps = {each.label for each in solver.findings if each.alone}, []
    for link, own in zip(solver.model.links, posterior.links, strict=True):
        sizes = np.diff(own.steps[0, 0]) / C_M_PER_S
        for number, (zone, step) in enumerate(link.borders):
            if step or ("step", link.k, number + 1) in found:
                size = step.size if step and step.cause == "either" else sizes[number]
                steps.append((LINKS[link.k], zone[1] / link.fs, float(size)))
    return sorted(steps, key=lambda step: step[1])


def capped(texts: Sequence[str]) -> list[str]:
    """Each remark once, and no more than a reader can use."""
    unique = list(dict.fromkeys(texts))
    if len(unique) <= _MOST_REMARKS:
        return unique
    return [*unique[:_MOST_REMARKS], f"And {len(unique) - _MOST_REMARKS} more."]


def _in_words(checks: Crosschecks, solver: Solver, posterior: Posterior, summaries: Sequence[Summary]) -> Crosschecks:
    settings, record, surveys = solver.settings, solver.model.record, [link.survey for link in solver.model.links]
    spectra, warnings = report_noise(
        [summary.noise for summary in summaries], [survey.prnr for survey in surveys], record.fs
    )
    notes = [note for summary in summaries for note in summary.remarks.notes]
    if checks.self_calibration:
        dropped, found = remarks.about_self_calibration(checks.self_calibration, record.has_prnr, settings)
        warnings += dropped
        notes += found
    else:
        offset, variance = np.transpose([link.reference[0] for link in posterior.links])
        warnings += remarks.about_calibration(checks, offset, np.sqrt(variance), settings)
    warnings += remarks.about_findings(solver.findings, solver.model)
    warnings += remarks.about_steps(surveys, record.steps, record.fs)
    warnings += about_frequency_jumps(record.steps, record.fs)
    warnings += remarks.about_fixes([f for f in checks.prn_fixes if not f.trusted], "doubtful PRN integer", record.fs)
    warnings += remarks.about_fixes([f for f in checks.sbr_fixes if not f.trusted], "SBR fix not applied", record.fs)
    notes += remarks.about_fixes([f for f in checks.prn_fixes if f.trusted and f.note], "PRN integer", record.fs)
    if settings.correct_offsets and checks.offsets is None:
        warnings.append("The offsets were to be corrected, but TDIR gave none. The ranges are uncorrected.")
    if not any(summary.has_anchors for summary in summaries):
        notes.append("The data have no phase anchors, so the smoother is the best estimate.")
    of_windows = [warning for summary in summaries for warning in summary.remarks.warnings]
    warnings = of_windows + warnings if len(summaries) == 1 else warnings + of_windows
    return replace(checks, noise=spectra, warnings=capped(warnings), notes=capped(notes))


def adjust(summaries: Sequence[Summary], settings: FusionSettings, given: OffsetBlocks | None = None) -> Solution:
    """Estimate the integration constants, offsets and SBR integers of all links from the summaries, in time order.

    ``given`` are TDIR's sums from a longer stretch of data, to be used in place of the record's own.
    """
    record = join_summaries(summaries)
    surveys = survey_record(record, summaries, settings.offset_threshold)
    solver, references = _solve(record, surveys, settings, given)

    by_tdir = _measured_by_tdir(record, given)
    subtracting = settings.self_calibration or (settings.correct_offsets and bool(by_tdir.any()))
    contradicted: Mask = np.isin(
        range(6), [each.label[1] for each in solver.findings if each.label[0] == "calibration"]
    )
    withheld = withheld_integers(solver.model, set(solver.loosened), contradicted & (not subtracting))
    posterior = collect(solver, references, set(withheld))
    offset = np.array([link.reference[0, 0] for link in posterior.links]) / C_M_PER_S
    stated_error = posterior.common.of([{("error", "prnr", k): 1.0} for k in range(6)])[0] / C_M_PER_S
    left_in = np.zeros(6) if subtracting else np.where(contradicted, offset, stated_error) * record.has_prnr
    fixes = sbr_fixes(solver, posterior, withheld, left_in)

    found, subtracted = None, offset if subtracting else np.zeros(6)
    if settings.self_calibration:
        latest = {fix.link: fix.trusted for fix in fixes}
        fixed = np.isin(LINKS, [fix.link for fix in fixes if fix.trusted])
        found = self_calibration(solver, posterior, fixed, contradicted, by_tdir, summaries[0].epoch)
        if record.tdir and sum(latest.values()) == 6:
            found = replace(found, fix_time=_time_to_fix(record, surveys, settings))
        subtracted = np.nan_to_num(found.offset)
    links = _constants(solver, posterior, fixes, references, subtracted, left_in)

    blocks = given or refer_to_prnr(solver.model, [link.prnr for link in links], subtracted)
    if blocks and subtracting and not settings.self_calibration:
        contradicted |= blocks.fit().significant(record.errors.allowed, settings.offset_threshold)
    detectable = posterior.detectable / C_M_PER_S
    checks = Crosschecks(
        prn_fixes=verify_prn_fixes(
            sorted(record.prn_fixes, key=lambda fix: (LINKS.index(fix.link), fix.start)), detectable, record.code_length
        ),
        sbr_fixes=fixes,
        offsets=blocks,
        calibration_sigma=record.errors.allowed.tolist(),
        flagged=list(itertools.compress(LINKS, contradicted)),
        self_calibration=found,
        prnr_steps=_prnr_steps(solver, posterior),
        detectable_offset=detectable.tolist(),
        subtracted=subtracted.tolist(),
    )
    return Solution(record, links, _in_words(checks, solver, posterior, summaries))
