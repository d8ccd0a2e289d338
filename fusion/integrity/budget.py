"""The uncertainties that no estimator sees in its own data: calibration errors, offsets and the PRNR's steps."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fusion.data import FusionSettings, OffsetBlocks
from fusion.integrity.assessment import Assessment, LinkFaults
from fusion.integrity.noise import LinkNoise
from fusion.numerics import DISTANT
from fusion.support import Floats, Mask, Seconds
from fusion.treatment import Treated, onboard

#: TDIR rules out the side of a step that lies this many sigmas from what it finds.
_EXCLUDED_SIGMAS = 5.0


@dataclass(frozen=True)
class Budget:
    """Per link [s], [s²].

    Attributes
    ----------
    correction
        What is subtracted from every estimate that rests on the PRNR.
    prnr, sbr
        The variance of the level of those estimates, and of SBR's.
    fix
        The variance of the difference of the two levels, in which shared delays cancel.
    flagged
        Whether TDIR finds an offset that the calibration does not allow for.
    """

    correction: Seconds
    prnr: Seconds
    sbr: Floats
    fix: Floats
    flagged: Mask


def _row_statistic(rows: Floats, statistic: str) -> Floats:
    """The mean or standard deviation of each row's finite values, from a thinned sample; zero if there are none."""
    thinned = np.ma.masked_invalid(rows[:, :: max(1, rows.shape[1] // 1000)])
    return np.ma.filled(getattr(thinned, statistic)(axis=1), 0.0)


def _prnr_doubt(faults: LinkFaults, noise: LinkNoise, excluded: Callable[[Seconds], Mask]) -> float:
    """The variance [s²] that a PRNR's steps and its rejected tail leave in its level.

    Sigma is half the distance to the farthest side that is not ``excluded``, so that it holds whichever is right.
    """
    shifts = faults.sides.shifts[~excluded(faults.sides.shifts)]
    farthest = max(map(abs, [0.0, *shifts, *(step.size for step in faults.undecided)]))
    return (farthest / 2) ** 2 + faults.sides.variance + noise.clipped**2


def draw_up_budget(
    treated: Treated, assessment: Assessment, offsets: OffsetBlocks | None, settings: FusionSettings
) -> Budget:
    """Propagate the calibration's errors through the closed forms, and weigh TDIR's offsets against them."""
    frequency, sigma = treated.modulation_frequency, treated.delays.sigma
    rate, ramp = _row_statistic(treated.tracks.rate, "mean"), frequency / frequency[DISTANT] - 1
    prnr_error = onboard.PRN_OFFSET - onboard.PRN_TIMESTAMP * rate
    sbr_error = onboard.sbr_offset(frequency) - onboard.SIDEBAND_TIMESTAMP * (rate + ramp)
    # Carrier and sideband that are advanced unequally leave a part of the carrier's phase in the integrated rates.
    swing = _row_statistic(treated.beatnotes["isi_carrier"], "std") / frequency[DISTANT]
    leak = (sigma(onboard.LOCAL_PATHS["isi_carrier"] - onboard.LOCAL_PATHS["isi_sideband"]) * swing) ** 2
    prnr, sbr, fix = sigma(prnr_error) ** 2 + leak, sigma(sbr_error) ** 2 + leak, sigma(prnr_error - sbr_error) ** 2

    fit, allowed = offsets and offsets.fit(), sigma(onboard.OFFSET_SEEN_BY_TDIR)
    offset, spread = (fit.offset, np.hypot(fit.sigma, allowed)) if fit else (np.zeros(6), np.full(6, np.inf))

    def excluded(k: int, shifts: Seconds) -> Mask:
        return np.abs(offset[k] + shifts) > _EXCLUDED_SIGMAS * spread[k]

    pairs = enumerate(zip(assessment.faults, assessment.noises, strict=True))
    doubt = np.array([_prnr_doubt(faults, noise, functools.partial(excluded, k)) for k, (faults, noise) in pairs])
    if not fit:
        return Budget(np.zeros(6), prnr + doubt, sbr, fix + doubt, np.zeros(6, dtype=bool))
    flagged = fit.significant(allowed, settings.offset_threshold)
    if settings.correct_offsets:
        corrected = fit.sigma**2 + sigma(onboard.TDI_EXCESS) ** 2
        return Budget(fit.offset, corrected + leak, sbr, corrected + sbr, flagged)
    doubt = np.maximum(doubt, flagged * (fit.offset**2 + fit.sigma**2))
    return Budget(np.zeros(6), prnr + doubt, sbr, fix + doubt, flagged)
