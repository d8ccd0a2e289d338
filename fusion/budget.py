"""The uncertainties that no estimator sees in its own data: specified noise, calibration errors, and offsets."""

from dataclasses import dataclass

import numpy as np

from fusion import onboard
from fusion.links import C_M_PER_S, DISTANT, EMITTER, RECEIVER, Array
from fusion.offsets import OffsetBlocks
from fusion.settings import FusionSettings
from fusion.sidebands import modulation_levels
from fusion.smoother import LinkNoise
from fusion.treatment import Treated

#: Noise-free data are treated as if they had this much noise, which covers rounding: PRNR [s], modulation [1/√Hz].
_LEAST_PRNR_NOISE, _LEAST_MODULATION_NOISE = 1e-3 / C_M_PER_S, 5e-15
_LEAST_RATE_BIAS = 1e-18


def link_noises(treated: Treated) -> list[LinkNoise]:
    """Each link's noise: as specified, unless its PRNR is clearly noisier."""
    noise, rms = treated.telemetry.noise, np.maximum(treated.tracks.rms, _LEAST_PRNR_NOISE)
    white = noise.ranging * np.sqrt(treated.telemetry.fs / 2)
    modulation = np.maximum(noise.modulation, _LEAST_MODULATION_NOISE)
    levels = (
        rms,
        np.where(rms > 1.25 * white, rms, white),
        modulation_levels(modulation, corrected=True),
        modulation_levels(modulation, corrected=False),
        np.hypot(noise.clock[RECEIVER], noise.clock[EMITTER]),
        np.maximum(noise.rate_bias, _LEAST_RATE_BIAS),
    )
    return [LinkNoise(*map(float, link)) for link in zip(*levels, strict=True)]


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

    correction: Array
    prnr: Array
    sbr: Array
    fix: Array
    flagged: Array


def _row_statistic(rows: Array, statistic: str) -> Array:
    """The mean or standard deviation of each row's finite values, from a thinned sample; zero if there are none."""
    thinned = np.ma.masked_invalid(rows[:, :: max(1, rows.shape[1] // 1000)])
    return np.ma.filled(getattr(thinned, statistic)(axis=1), 0.0)


def draw_up_budget(treated: Treated, offsets: OffsetBlocks | None, settings: FusionSettings) -> Budget:
    """Propagate the calibration's errors through the closed forms, and weigh TDIR's offsets against them."""
    frequency, sigma = treated.telemetry.modulation_frequency, treated.delays.sigma
    rate, ramp = _row_statistic(treated.tracks.rate, "mean"), frequency / frequency[DISTANT] - 1
    prnr_error = onboard.PRN_OFFSET - onboard.PRN_TIMESTAMP * rate
    sbr_error = onboard.sbr_offset(frequency) - onboard.SIDEBAND_TIMESTAMP * (rate + ramp)
    # Carrier and sideband that are advanced unequally leave a part of the carrier's phase in the integrated rates.
    swing = _row_statistic(treated.beatnotes["isi_carrier"], "std") / frequency[DISTANT]
    leak = (sigma(onboard.LOCAL_PATHS["isi_carrier"] - onboard.LOCAL_PATHS["isi_sideband"]) * swing) ** 2
    prnr, sbr, fix = sigma(prnr_error) ** 2 + leak, sigma(sbr_error) ** 2 + leak, sigma(prnr_error - sbr_error) ** 2
    if offsets is None:
        return Budget(np.zeros(6), prnr, sbr, fix, np.zeros(6, dtype=bool))
    fit = offsets.fit()
    flagged = fit.significant(sigma(onboard.OFFSET_SEEN_BY_TDIR), settings.offset_threshold)
    if settings.correct_offsets:
        corrected = fit.sigma**2 + sigma(onboard.TDI_EXCESS) ** 2
        return Budget(fit.offset, corrected + leak, sbr, corrected + sbr, flagged)
    unexplained = flagged * (fit.offset**2 + fit.sigma**2)
    return Budget(np.zeros(6), prnr + unexplained, sbr, fix + unexplained, flagged)
