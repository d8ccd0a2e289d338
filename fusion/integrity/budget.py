"""The uncertainties that no estimator sees in its own data: calibration errors, offsets and the PRNR's steps."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.data import FusionSettings, OffsetBlocks
from fusion.integrity.assessment import Assessment, LinkFaults
from fusion.integrity.noise import LinkNoise
from fusion.numerics import DISTANT, row_statistics
from fusion.support import Floats, Mask, Seconds
from fusion.treatment import OnboardDelays, Treated, onboard

#: TDIR rules out the side of a step that lies this many sigmas from what it finds.
_EXCLUDED_SIGMAS = 5.0
#: How much of the variance of each carrier's path goes into TDIR's offsets, as measured on simulations.
_TAKEN_UP = {"isi_carrier": 1.2, "rfi_carrier": 0.4, "tmi_carrier": 0.2}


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
    allowed
        The sigma of what TDIR would find if the calibration erred only as it states.
    against_anchors
        The 12×12 covariance of the PRNR's level and of TDIR's, each less that of the anchors.
    """

    correction: Seconds
    prnr: Seconds
    sbr: Floats
    fix: Floats
    flagged: Mask
    allowed: Seconds
    against_anchors: Floats


def _prnr_doubt(faults: LinkFaults, noise: LinkNoise, excluded: Callable[[Seconds], Mask]) -> float:
    """The variance [s²] that a PRNR's steps and its rejected tail leave in its level.

    Sigma is half the distance to the farthest side that is not ``excluded``, so that it holds whichever is right.
    """
    shifts = faults.sides.shifts[~excluded(faults.sides.shifts)]
    farthest = max(map(abs, [0.0, *shifts, *(step.size for step in faults.undecided)]))
    return (farthest / 2) ** 2 + faults.sides.variance + noise.clipped**2


def _covariance(delays: OnboardDelays, forms: Sequence[onboard.Form]) -> Floats:
    """The covariance of some forms, six rows for each. Two links share the delays of the MOSAs at their ends."""
    names = sorted({name for form in forms for name, _ in form.weights})
    factors, links = np.zeros((len(forms), 6, len(names), 6)), np.arange(6)
    for rows, form in zip(factors, forms, strict=True):
        for (name, distant), weight in form.weights.items():
            if (sigma := delays.sigma_of(name)) is not None:
                mosa = DISTANT if distant else links
                rows[links, names.index(name), mosa] += weight * sigma[mosa]
    flat = factors.reshape(6 * len(forms), -1)
    return flat @ flat.T


def _misalignment(delays: OnboardDelays) -> float:
    """The variance [s²] that carriers which stage 1 advances wrongly give TDIR's offsets.

    No delays cancel the laser noise then, and the best ones take up a part of each error.
    """
    return sum(
        share * float(np.mean(delays.sigma(onboard.LOCAL_PATHS[name]) ** 2)) for name, share in _TAKEN_UP.items()
    )


def draw_up_budget(
    treated: Treated, assessment: Assessment, offsets: OffsetBlocks | None, settings: FusionSettings
) -> Budget:
    """Propagate the calibration's errors through the closed forms, and weigh TDIR's offsets against them."""
    frequency, sigma = treated.modulation_frequency, treated.delays.sigma
    rate, ramp = treated.mean_rate, frequency / frequency[DISTANT] - 1
    prnr_error = onboard.PRN_OFFSET - onboard.PRN_TIMESTAMP * rate
    sbr_error = onboard.sbr_offset(frequency) - onboard.SIDEBAND_TIMESTAMP * (rate + ramp)
    # Carrier and sideband that are advanced unequally leave a part of the carrier's phase in the integrated rates.
    swing = row_statistics(treated.beatnotes["isi_carrier"])[1] / frequency[DISTANT]
    leak = (sigma(onboard.LOCAL_PATHS["isi_carrier"] - onboard.LOCAL_PATHS["isi_sideband"]) * swing) ** 2
    prnr, sbr, fix = sigma(prnr_error) ** 2 + leak, sigma(sbr_error) ** 2 + leak, sigma(prnr_error - sbr_error) ** 2

    misaligned = _misalignment(treated.delays)
    fit, allowed = offsets and offsets.fit(), np.sqrt(sigma(onboard.OFFSET_SEEN_BY_TDIR) ** 2 + misaligned)
    offset, spread = (fit.offset, np.hypot(fit.sigma, allowed)) if fit else (np.zeros(6), np.full(6, np.inf))

    def excluded(k: int, shifts: Seconds) -> Mask:
        return np.abs(offset[k] + shifts) > _EXCLUDED_SIGMAS * spread[k]

    pairs = enumerate(zip(assessment.faults, assessment.noises, strict=True))
    doubt = np.array([_prnr_doubt(faults, noise, functools.partial(excluded, k)) for k, (faults, noise) in pairs])
    against = _covariance(treated.delays, [prnr_error - sbr_error, onboard.TDI_EXCESS - sbr_error])
    against += np.diag(np.append(doubt, np.full(6, misaligned)) + np.tile(leak, 2))
    flagged = fit.significant(allowed, settings.offset_threshold) if fit else np.zeros(6, dtype=bool)
    if fit and settings.correct_offsets and not settings.self_calibration:
        corrected = fit.sigma**2 + sigma(onboard.TDI_EXCESS) ** 2 + misaligned
        return Budget(fit.offset, corrected + leak, sbr, corrected + sbr, flagged, allowed, against)
    if fit:
        doubt = np.maximum(doubt, flagged * (fit.offset**2 + fit.sigma**2))
    return Budget(np.zeros(6), prnr + doubt, sbr, fix + doubt, flagged, allowed, against)
