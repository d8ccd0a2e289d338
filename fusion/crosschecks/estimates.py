"""Each estimator's result with its full uncertainty, the best of them, and what happened to each sample."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.crosschecks.offset_check import OffsetCheck
from fusion.crosschecks.prn_ambiguity import UnambiguousPrnr
from fusion.crosschecks.sbr import SidebandRanges
from fusion.data import Crosschecks, Estimate, Flag
from fusion.integrity import Assessment, Budget, Continuity, MeasuredNoise, Smoothed
from fusion.numerics import LINKS
from fusion.reduction import Filtered, RangeRates
from fusion.support import Integers, Mask, Rates, Seconds, Sigmas, Variances, compiled
from fusion.treatment import OnboardDelays, Treated, tdi_delays


@dataclass(frozen=True)
class Estimates:
    """Every estimate by name, the best one, and the TDI delays [s] and rates [s/s] that follow from it."""

    by_name: dict[str, Estimate]
    best: Estimate
    tdi_delay: Seconds
    tdi_delay_rate: Rates


@compiled
def _finish(
    value: Seconds, variance: Variances, doubt: Variances, more: float, correction: float, sigma: Sigmas
) -> None:
    for k in range(value.size):
        value[k] -= correction
        sigma[k] = np.nan if np.isnan(value[k]) else np.sqrt(np.float64(variance[k]) + (doubt[k] + more))


def _levelled(value: Seconds, variances: Iterable[Variances], doubt: Variances, budget: Budget) -> Estimate:
    """An estimate that takes its level from the PRNR. Link by link, which spares the memory."""
    sigma = np.empty(value.shape, np.float32)
    for k, variance in enumerate(variances):
        _finish(value[k], variance, doubt[k], budget.prnr[k], budget.correction[k], sigma[k])
    return Estimate(value, sigma)


def gather_estimates(
    prnr: UnambiguousPrnr,
    filtered: Mapping[str, Filtered],
    smoothed: Smoothed,
    sbr: SidebandRanges,
    assessment: Assessment,
    budget: Budget,
    delays: OnboardDelays,
) -> Estimates:
    """Add the budget to each estimate, reusing its array, and take SBR where there is one, else the smoother.

    A piece whose integer self-calibration has left open takes its mean, if that is better than the smoother.
    """
    unknown = np.isnan(smoothed.value) | (assessment.segment < 0)
    for each in filtered.values():
        each.value[unknown] = np.nan
    white = (n.prnr_rms**2 / np.maximum(w, 1e-30) for n, w in zip(assessment.noises, assessment.weight, strict=True))
    levelled: dict[str, tuple[Seconds, Iterable[Any]]] = {
        "prnr": (prnr.value, white),
        **{name: (each.value, each.variance) for name, each in filtered.items()},
        "smoother": (smoothed.value, smoothed.variance),
    }
    by_name = {name: _levelled(*each, prnr.doubt, budget) for name, each in levelled.items()}
    by_name["sbr"] = Estimate(sbr.value, np.sqrt(sbr.variance, out=np.empty(sbr.value.shape, np.float32)))
    pairs = zip(vars(by_name["smoother"]).values(), vars(by_name["sbr"]).values(), strict=True)
    best = Estimate(*(np.where(np.isnan(sbr.value), coarse, fine) for coarse, fine in pairs))
    for piece, cycles, variance in sbr.floating:
        where = piece.link, piece.span
        sigma = np.sqrt(piece.variance + variance * piece.period**2 + budget.sbr[piece.link])
        if sigma.mean() < best.sigma[where].mean():
            best.pseudorange[where], best.sigma[where] = piece.wrapped + cycles * piece.period, sigma
    return Estimates(by_name, best, *tdi_delays(delays, best.pseudorange, smoothed.rate))


def flag_samples(
    treated: Treated,
    rejected: Mask,
    doubt: Variances,
    rates: RangeRates,
    continuity: Continuity,
    budget: Budget,
    sbr: Seconds,
) -> Integers:
    """Each sample's :class:`Flag` bits."""
    flags: Integers = np.zeros(doubt.shape, dtype=np.uint16)
    for flag, mask in {
        Flag.NO_PRNR: treated.no_prnr | rejected,
        Flag.OUTLIER: treated.outlier | rejected,
        Flag.NO_RATE: np.isnan(rates.raw),
        Flag.CYCLE_SLIP: rates.slipped,
        Flag.NO_DELTA_M: ~rates.has_delta_m,
        Flag.PRN_DOUBTFUL: doubt > 0,
        Flag.NO_SBR: np.isnan(sbr),
        Flag.EXTRAPOLATED: treated.delays.extrapolated()[0],
        Flag.OFFSET: budget.flagged[:, None],
        Flag.UNCHECKED: continuity.unchecked,
        Flag.MAY_HAVE_JUMPED: continuity.dropped,
    }.items():
        if mask.any():
            flags |= mask * np.uint16(flag)
    for link, jumps in enumerate(continuity.jumps):
        flags[link, [stop for _, stop in jumps if stop < flags.shape[1]]] |= np.uint16(Flag.JUMP)
    return flags


def gather_crosschecks(
    prnr: UnambiguousPrnr,
    offsets: OffsetCheck,
    sbr: SidebandRanges,
    noise: MeasuredNoise,
    budget: Budget,
    delays: OnboardDelays,
) -> Crosschecks:
    """What stage 3 found."""
    return Crosschecks(
        prn_fixes=prnr.fixes,
        sbr_fixes=sbr.fixes,
        offsets=offsets.blocks,
        calibration_sigma=budget.allowed.tolist(),
        flagged=list(itertools.compress(LINKS, budget.flagged)),
        warnings=delays.extrapolated()[1] + noise.warnings + offsets.warnings,
        noise=noise.spectra,
        self_calibration=offsets.self_calibration,
        notes=prnr.notes + offsets.notes,
    )
