"""Stage 3 for the PRNR's integers: GOR, crosschecked by TDIR.

Each code arc lacks a whole number of code lengths, which GOR and TDIR both measure. Their weighted mean is rounded, and
added to the PRNR.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fusion.crosschecks.shortfalls import (
    SPOILED_S,
    AmbiguousPrnr,
    Measured,
    Shortfall,
    code_arcs,
    measure_shortfalls,
    tdir_spans,
)
from fusion.crosschecks.tdir.band import slowness
from fusion.crosschecks.tdir.short_fit import SHORTEST_S
from fusion.data import Fix, FusionSettings
from fusion.integrity import Assessment
from fusion.numerics import CARRIERS, LINKS, Span, resolve_integer
from fusion.support import Integers, Mask, Seconds
from fusion.treatment import Treated, onboard

#: GOR is refuted if it misses TDIR by so many sigmas, which Gaussian errors do with a chance of 2e-9.
_MISFIT_SIGMAS = 6.0


@dataclass(frozen=True)
class UnambiguousPrnr:
    """The PRNR with one window's integers [s], and the samples whose range rests on one that is not trusted."""

    value: Seconds
    doubtful: Mask
    code_length: float | None
    fixes: list[Fix]
    notes: list[str]


def gor_misfit(measured: Mapping[str, tuple[float, float]]) -> float:
    """By how many code lengths GOR exceeds TDIR on one code arc; zero unless that is beyond their uncertainties."""
    if not {"gor", "tdir"} <= measured.keys():
        return 0.0
    by_gor, gor_sigma = measured["gor"]
    by_tdir, tdir_sigma = measured["tdir"]
    return by_gor - by_tdir if abs(by_gor - by_tdir) > _MISFIT_SIGMAS * np.hypot(gor_sigma, tdir_sigma) else 0.0


def _votes(measured: Measured, code_length: float, gor_is_refuted: bool) -> Measured:
    """The measurements that decide an integer: GOR unless it is refuted or jumps have spoiled it, and TDIR."""
    votes = {}
    if not gor_is_refuted and measured["gor"].sigma * code_length < SPOILED_S / 2:
        votes["gor"] = measured["gor"]
    if "tdir" in measured:
        votes["tdir"] = measured["tdir"]
    return votes


def _weighted_mean(votes: Measured, calibration_sigma: float) -> Shortfall:
    """Combine the votes by their inverse variances, and add the calibration's uncertainty, all in code lengths."""
    values, sigmas = np.transpose(list(votes.values()))
    weights = np.maximum(sigmas, 1e-12) ** -2.0
    value = float(weights @ values / weights.sum())
    stated_sigma = float(np.hypot(weights.sum() ** -0.5, calibration_sigma))
    # An uncalibrated offset moves the value off its integer, and must not pass for precision.
    off_integer = abs(value - round(value))
    return Shortfall(value, max(stated_sigma, off_integer / 2))


def _decide(given: AmbiguousPrnr, link: int, arc: Span, measured: Measured, gor_is_refuted: bool) -> Fix:
    """Choose one code arc's integer, and say how likely it is to be right."""
    as_pairs = {method: (value, sigma) for method, (value, sigma) in measured.items()}
    votes = _votes(measured, given.code_length, gor_is_refuted)
    if not votes:
        why = "the laser noise refutes the ground data" if gor_is_refuted else "the ranges jump, which spoils GOR"
        note = f"{why}, and TDIR could not be determined here"
        if gor_is_refuted:
            note += ". If the beatnotes are at fault, fusion.tdir_ambiguity=false lets GOR decide alone"
        return Fix(LINKS[link], *arc, integer=None, probability=0.0, trusted=False, measured=as_pairs, note=note)
    mean = _weighted_mean(votes, given.offset_sigma[link] / given.code_length)
    integer, probability, rms = resolve_integer(mean.value, mean.sigma)
    trusted = probability >= given.settings.min_probability

    notes = []
    if len(votes) == 2:
        by_gor = round(votes["gor"].value)
        by_tdir = round(votes["tdir"].value)
        if by_gor != by_tdir:
            winner = "TDIR" if integer == by_tdir else "GOR"
            notes.append(f"GOR gives {by_gor} and TDIR {by_tdir}; {winner} is likelier and was used")
    if not trusted:
        notes.append(f"it is right with a probability of only {np.floor(probability * 1000) / 1000:.3f}")
    note = "; ".join(notes)
    return Fix(LINKS[link], *arc, integer, probability, trusted, as_pairs, note, rms_error=0.0 if trusted else rms)


def count_code_lengths(given: AmbiguousPrnr) -> list[Fix]:
    """Count the code lengths that each code arc lacks, from GOR (Eq. 45) and TDIR (Eq. 46) by their weights.

    ``round((coarse − PRNR) / code_length)`` is right while the coarse range errs by under half a code length. GOR has
    no vote on a link where TDIR contradicts it, nor on any link if the laser noise stays in TDI with its delays.

    Parameters
    ----------
    given : AmbiguousPrnr
        The unwrapped PRNR after stage 1.

    Returns
    -------
    list of fusion.Fix
        One for each code arc.
    """
    arcs = code_arcs(given.tracks)
    measured, laser_noise_stays = measure_shortfalls(given, arcs)
    refuted = [laser_noise_stays or any(map(gor_misfit, of_link)) for of_link in measured]
    return [
        _decide(given, link, arc, of_arc, refuted[link])
        for link in range(6)
        for arc, of_arc in zip(arcs[link], measured[link], strict=True)
    ]


def added_integer(fix: Fix) -> int:
    """The code lengths that a window adds to a code arc.

    Where the fix has no integer, GOR's serves until another window has one.
    """
    if fix.integer is not None:
        return fix.integer
    if "gor" not in fix.measured:
        return 0
    by_gor, _ = fix.measured["gor"]
    return round(by_gor)


def integer_variance(fix: Fix, code_length: float | None) -> float:
    """The variance that an integer adds to a range [s²]: none if it is trusted."""
    if fix.trusted or code_length is None:
        return 0.0
    rms_error = fix.rms_error or np.sqrt(1 - fix.probability)  # zero stands for a single rival next to the integer
    return float(rms_error * code_length) ** 2


def reach_of(code_arc: slice, segment: Integers) -> slice:
    """The samples to which the rates may carry a code arc's integer: as far as the jumps before and after it.

    ``segment`` counts the link's jumps, and is negative within one.
    """
    touched = segment[code_arc]
    touched = touched[touched >= 0]
    if not touched.size:
        return slice(code_arc.start, code_arc.stop)
    samples = np.flatnonzero((segment >= touched.min()) & (segment <= touched.max()))
    return slice(min(samples[0], code_arc.start), max(samples[-1] + 1, code_arc.stop))


def _notes_on_tdir(given: AmbiguousPrnr, fixes: list[Fix]) -> list[str]:
    """A note on why TDIR has measured none of the integers, if it was asked to."""
    has_measurements = any(fix.measured for fix in fixes)  # a user's own stage may report none
    has_tdir = any("tdir" in fix.measured for fix in fixes)
    if has_tdir or not has_measurements or not given.settings.tdir_ambiguity:
        return []
    if tdir_spans(given, code_arcs(given.tracks)):
        reason = "no fit cancelled the laser noise"
    else:
        reason = f"it needs {SHORTEST_S * slowness(given.grid.fs):.0f} s of one spacecraft's four links without a gap"
    return [f"PRN integers by TDIR: not determined; {reason}."]


def resolve_prn_ambiguity(
    treated: Treated, assessment: Assessment, settings: FusionSettings, count: Callable[[AmbiguousPrnr], list[Fix]]
) -> UnambiguousPrnr:
    """Add to the assessed PRNR the code lengths that ``count`` finds missing."""
    code_length = treated.code_length
    prnr = assessment.tracks.prnr.copy()
    doubtful = np.zeros(prnr.shape, bool)
    if code_length is None or treated.ground is None:  # wrapped data without ground data do not get this far
        note = "The PRNR is not wrapped, so it has no ambiguity to resolve."
        return UnambiguousPrnr(prnr, doubtful, code_length, fixes=[], notes=[note])

    given = AmbiguousPrnr(
        tracks=assessment.tracks,
        code_length=code_length,
        grid=treated.grid,
        ground=treated.ground,
        carriers={name: treated.beatnotes[name] for name in CARRIERS},
        tdi_excess=treated.delays.value(onboard.TDI_EXCESS),
        offset_sigma=treated.delays.sigma(onboard.OFFSET_SEEN_BY_TDIR),
        settings=settings,
    )
    fixes = count(given)
    for fix in fixes:
        link = LINKS.index(fix.link)
        code_arc = slice(fix.start, fix.stop)
        prnr[link, code_arc] += added_integer(fix) * code_length
        if not fix.trusted:
            doubtful[link, reach_of(code_arc, assessment.segment[link])] = True
    return UnambiguousPrnr(prnr, doubtful, code_length, fixes, _notes_on_tdir(given, fixes))
