"""Self-calibration: the joint estimate applied to one stretch of data, and the PRNR's offsets that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusion.crosschecks.anchored_levels import gather_levels, name_of, step_doubt
from fusion.crosschecks.joint import Ambiguity, JointEstimate, estimate_jointly
from fusion.crosschecks.offset_check import OffsetCheck
from fusion.crosschecks.offset_remarks import about_self_calibration
from fusion.crosschecks.prnr_levels import PrnrLevel
from fusion.crosschecks.sbr import (
    Piece,
    SidebandRanges,
    apply_fixes,
    doubt_from_anchors,
    round_to_smoother,
    too_unlikely,
)
from fusion.data import AnchoredLevels, Fix, FusionSettings, Grid, OffsetBlocks, SelfCalibration, without_level
from fusion.integrity import Assessment, Budget, Smoothed
from fusion.numerics import DISTANT
from fusion.support import C_M_PER_S, InputError, Variances
from fusion.treatment import Treated

#: An integer with a larger variance [cycles²] is known from nothing but its first guess.
_UNKNOWN = 1e5
#: The sigma of an offset that nothing measures or states [s]: the size of the paper's.
_UNCALIBRATED = 200 / C_M_PER_S
_DISAGREE = "TDIR and the anchors disagree, as if an optical path or the SBR's offset were miscalibrated"


@dataclass(frozen=True)
class _Offset:
    """One link's offset at ``time`` [s], and its drift.

    Of its variance [s²], ``level`` is from the PRNR's noise and ``rest`` is what an estimate keeps once the offset is
    subtracted from it.
    """

    time: float = np.nan
    offset: float = np.nan
    level: float = np.nan
    rest: float = np.nan
    drift: float = np.nan
    drift_sigma: float = np.nan
    fixed: bool = False
    contradicted: bool = False


def _from_anchors(levels: AnchoredLevels, joint: JointEstimate, k: int) -> _Offset | None:
    """A line through the PRNR less SBR. The pieces with trusted integers give its level, if there are any."""
    every = np.flatnonzero(levels.link == k)
    found = [joint.ambiguities[k, name] for name in levels.piece[every].tolist()]
    known = np.array([each.variance < _UNKNOWN for each in found], bool)
    if not known.any():
        return None
    rows, trusted = every[known], np.array([each.trusted for each in found])[known]
    mean, spread = (np.array([(each.mean, each.variance**0.5) for each in found])[known] * levels.period[k]).T
    offset, variance = levels.excess[rows] - mean, levels.variance[rows] * joint.scale[k]
    piece = np.unique(levels.piece[rows], return_inverse=True)[1]

    weight = 1 / (variance + spread**2 - spread.min() ** 2)
    lag = levels.time[rows] - np.average(levels.time[rows], weights=weight)
    slope = weight * lag / (weight @ lag**2) if rows.size > 2 else np.full(rows.size, np.nan)
    tilt = np.abs(np.bincount(piece, slope * spread)).sum()  # open integers may each be off by their own amount

    weight *= trusted if trusted.any() else 1.0
    weight /= weight.sum()
    step = 0.0
    if joint.stepped[k]:  # one offset must then hold every side, and a side without integers may be a cycle off
        sides = np.bincount(piece, (offset - weight @ offset) / variance) / np.bincount(piece, 1 / variance)
        step = np.max(sides**2) + levels.period[k] ** 2 * (not known.all())
    return _Offset(
        weight @ levels.time[rows],
        weight @ offset,
        weight**2 @ variance,
        (weight @ spread) ** 2 + levels.sbr[k] + step,
        slope @ offset,
        np.sqrt(slope**2 @ variance + tilt**2),
        bool(trusted.any()),
        bool(joint.contradicted[k]),
    )


def _from_tdir(
    blocks: OffsetBlocks, levels: AnchoredLevels, k: int, time: float | None, settings: FusionSettings
) -> _Offset:
    """Without anchors: TDIR's offset, at ``time`` [s] if it drifts, weighed against the calibration."""
    fit, drift = blocks.fit(), (np.nan, np.nan)
    offset, variance = fit.offset[k], fit.sigma[k] ** 2
    level = variance - without_level(blocks).fit().sigma[k] ** 2
    drifts = False
    if blocks.time.size >= 3:
        line = blocks.fit(drift=True)
        drift = np.asarray(line.drift)[k], line.drift_sigma[k]
        if drifts := abs(drift[0]) > settings.offset_threshold * drift[1]:
            lag = 0.0 if time is None else time - line.time
            offset, variance = line.offset[k] + drift[0] * lag, line.sigma[k] ** 2 + (drift[1] * lag) ** 2
    prior, variance = levels.prior[k, k], variance + levels.prior[6 + k, 6 + k]
    contradicted = settings.offset_prior and (drifts or offset**2 > settings.offset_threshold**2 * (variance + prior))
    if settings.offset_prior and not contradicted:
        gain = prior / (prior + variance)
        offset, variance, level = gain * offset, gain * variance, 0.0
    at = time if drifts and time is not None else fit.time
    return _Offset(at, offset, level, variance - level + levels.sbr[k], *drift, False, bool(contradicted))


def _find_offsets(
    levels: AnchoredLevels,
    joint: JointEstimate,
    blocks: OffsetBlocks | None,
    time: float | None,
    settings: FusionSettings,
) -> tuple[SelfCalibration, Variances]:
    """The offsets over the rows of ``levels``, and the variance [s²] that they leave once subtracted."""
    unknown = _Offset() if settings.offset_prior else _Offset(level=0.0, rest=_UNCALIBRATED**2)
    offsets = [
        _from_anchors(levels, joint, k) or (_from_tdir(blocks, levels, k, time, settings) if blocks else unknown)
        for k in range(6)
    ]
    found = {name: np.array([vars(each)[name] for each in offsets]) for name in vars(offsets[0])}
    level, rest = found.pop("level"), found.pop("rest")
    return SelfCalibration(sigma=np.sqrt(level + rest), **found), rest


def pool_self_calibration(
    parts: Sequence[OffsetBlocks | None], pooled: OffsetBlocks, settings: FusionSettings
) -> tuple[SelfCalibration | None, list[int]]:
    """The offsets of a whole record, and those of its windows that its evidence fixes better than their own did."""
    if pooled.anchored is None:
        return None, []
    whole = estimate_jointly(pooled.anchored, pooled, settings)

    def settled(part: OffsetBlocks | None) -> bool:
        if part is None or part.anchored is None or np.unique(part.anchored.link).size < 6:
            return False
        return all(
            own.trusted and whole.ambiguities[key].trusted and own.integer == whole.ambiguities[key].integer
            for key, own in estimate_jointly(part.anchored, part, settings).ambiguities.items()
        )

    again = [number for number, part in enumerate(parts) if not settled(part)]
    return _find_offsets(pooled.anchored, whole, pooled, None, settings)[0], again


def _with_joint(fix: Fix, found: Ambiguity, settings: FusionSettings) -> Fix:
    note = too_unlikely(found.probability, settings) if found.plausible else _DISAGREE
    return replace(
        fix,
        integer=found.integer,
        probability=found.probability,
        trusted=not note,
        measured=fix.measured | {"joint": (found.measured, found.sigma)},
        note=note,
        rms_error=float(np.hypot(found.variance**0.5, found.mean - found.integer)) if note else 0.0,
    )


def _evidence(own: AnchoredLevels, tdir: OffsetCheck) -> tuple[AnchoredLevels, OffsetCheck]:
    """What is known of the integers: this stretch's own levels, or a longer one's with any pieces that it lacks."""
    if tdir.blocks is None:
        return own, tdir
    if not tdir.given:
        return own, replace(tdir, blocks=replace(tdir.blocks, anchored=own))
    if tdir.blocks.anchored is None:
        raise InputError("These offsets come from a fusion without fusion.self_calibration, so they lack its evidence.")
    return AnchoredLevels.join(
        [tdir.blocks.anchored, own.select(~np.isin(own.piece, tdir.blocks.anchored.piece))]
    ), tdir


def range_by_sidebands(
    treated: Treated,
    pieces: Sequence[Piece],
    levels: Sequence[PrnrLevel],
    smoothed: Smoothed,
    doubt: Variances,
    assessment: Assessment,
    tdir: OffsetCheck,
    budget: Budget,
    settings: FusionSettings,
) -> tuple[SidebandRanges, OffsetCheck, Budget]:
    """Fix the pieces' integers: jointly with self-calibration, and otherwise each from the smoother.

    Returns the ranges, with what the anchors add to TDIR's findings and to the budget.
    """
    grid, found = treated.grid, {}
    if settings.self_calibration:
        sound = [piece for piece in pieces if piece.steady and not doubt[piece.link, piece.span].any()]
        period, local = 1 / treated.modulation_frequency[DISTANT], None if tdir.given else tdir.blocks
        own = gather_levels(sound, levels, smoothed, local, assessment, budget, period, grid)
        evidence, tdir = _evidence(own, tdir)
        joint = estimate_jointly(evidence, tdir.blocks, settings)
        found = {piece: joint.ambiguities[name_of(piece)] for piece in sound if name_of(piece) in joint.ambiguities}
        offsets, rest = _find_offsets(own, joint, tdir.blocks, (grid.first_sample + grid.size / 2) / grid.fs, settings)
        warnings, notes = about_self_calibration(offsets, settings)
        tdir = replace(tdir, self_calibration=offsets, warnings=warnings, notes=tdir.notes + notes)
        steps = np.array([step_doubt(assessment, k, grid.size) for k in range(6)])
        budget = _corrected(budget, offsets, rest, steps, grid, settings)
    fixes = round_to_smoother(pieces, smoothed, doubt, budget, settings)
    budget = doubt_from_anchors({piece: fixes[piece] for piece in pieces if piece not in found}, tdir.blocks, budget)
    fixes |= {piece: _with_joint(fixes[piece], each, settings) for piece, each in found.items()}
    floating = [(piece, each.mean, each.variance) for piece, each in found.items() if not fixes[piece].trusted]
    return replace(apply_fixes(fixes, budget, grid.size), floating=floating), tdir, budget


def _corrected(
    budget: Budget, offsets: SelfCalibration, rest: Variances, steps: Variances, grid: Grid, settings: FusionSettings
) -> Budget:
    """The budget once the offsets are subtracted. Where nothing measures one, the calibration stands, if any.

    One value is subtracted throughout, so sigma holds the PRNR's ``steps`` [s²], and two sigmas its drift.
    """
    ends = (grid.first_sample + np.array([[0], [grid.size]])) / grid.fs
    drifts = np.abs(offsets.drift) > settings.offset_threshold * offsets.drift_sigma
    strays = steps + np.where(drifts, offsets.drift * np.abs(ends - offsets.time).max(axis=0) / 2, 0.0) ** 2
    return replace(
        budget,
        correction=np.nan_to_num(offsets.offset),
        prnr=np.where(np.isnan(rest), budget.prnr, rest + strays),
        fix=np.where(np.isnan(rest), budget.fix, offsets.sigma**2 + budget.sbr + strays),
        flagged=offsets.contradicted,
    )
