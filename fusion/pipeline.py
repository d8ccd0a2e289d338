"""The three stages, from telemetry to ranges."""

from dataclasses import replace
from typing import Any

import numpy as np

from fusion import remarks
from fusion.budget import Budget, draw_up_budget, link_noises
from fusion.errors import InputError
from fusion.execution import Progress, serial_blas, silent, threaded
from fusion.integers import Fix
from fusion.links import DISTANT, LINKS, Array
from fusion.offsets import OffsetBlocks
from fusion.onboard import OFFSET_SEEN_BY_TDIR
from fusion.prn_ambiguity import resolve_prn_ambiguity
from fusion.ranges import Crosschecks, Estimate, Flag, Ranges
from fusion.reduction import Reduced, reduce_noise
from fusion.sbr import SbrInput, sideband_ranging
from fusion.settings import FusionSettings
from fusion.smoother import LinkNoise, follow_prnr_drift
from fusion.tdi import CARRIERS, pytdi_measurements
from fusion.tdir_offsets import NotDeterminedError, estimate_offsets
from fusion.telemetry import Telemetry
from fusion.treatment import (
    Treated,
    advance_beatnotes,
    compensate_onboard_delays,
    evaluate_calibration,
    tdi_delays,
)
from fusion.unwrapping import unwrap


def _check_offsets(
    treated: Treated, reduced: Reduced, doubt: Array, settings: FusionSettings, progress: Progress
) -> tuple[OffsetBlocks | None, list[str]]:
    """TDIR's sums, or a note on why there are none."""
    if not settings.tdir_offsets:
        return None, []
    telemetry = treated.telemetry
    following = np.array([follow_prnr_drift(link, telemetry.fs) for link in reduced.smoothed])
    following[doubt > 0] = np.nan
    for link, jumps in enumerate(reduced.jumps):
        for start, stop in jumps:
            following[link, start : stop + 1] = np.nan
    delay, rate = tdi_delays(treated.delays, following, reduced.stacked("rate"))
    rate[np.isnan(reduced.rates)] = np.nan  # only measured rates cancel the clock noise
    carriers = {name: treated.beatnotes[name] for name in CARRIERS}
    try:
        return estimate_offsets(
            carriers, delay, rate, telemetry.fs, telemetry.first_sample, settings.interpolation, progress
        ), []
    except NotDeterminedError as reason:
        return None, [f"PRNR offsets by TDIR: not determined; {reason}."]


def _range_by_sidebands(
    treated: Treated, reduced: Reduced, noises: list[LinkNoise], budget: Budget, doubt: Array, settings: FusionSettings
) -> tuple[Array, Array, list[Fix]]:
    telemetry = treated.telemetry

    def run(k: int) -> tuple[Array, Array, list[Fix]]:
        given = SbrInput(
            link=LINKS[k],
            period=1 / telemetry.modulation_frequency[DISTANT[k]],
            anchor_sample=treated.anchor_time[k] * telemetry.fs - telemetry.first_sample,
            anchor_range=treated.anchor_range[k],
            rate=reduced.rates[k],
            has_delta_m=reduced.has_delta_m[k],
            doubt=doubt[k] + budget.fix[k],
            veto="TDIR finds an offset in this link's PRNR"
            if budget.flagged[k] and not settings.correct_offsets
            else "",
        )
        smoothed = replace(reduced.smoothed[k], value=reduced.smoothed[k].value - budget.correction[k])
        return sideband_ranging(given, smoothed, noises[k], telemetry.fs, settings.min_probability)

    values, variances, fixes = zip(*threaded(run, range(6), telemetry.size), strict=True)
    return np.array(values), np.array(variances) + budget.sbr[:, None], [fix for link in fixes for fix in link]


def _estimate(value: Array, variance: Array) -> Estimate:
    sigma = np.sqrt(variance, out=variance).astype(np.float32)
    sigma[np.isnan(value)] = np.nan
    return Estimate(value, sigma)


def _flags(treated: Treated, reduced: Reduced, doubt: Array, budget: Budget, sbr: Array, extrapolated: Array) -> Array:
    flags: Array = np.zeros(doubt.shape, dtype=np.uint16)
    for flag, mask in {
        Flag.NO_PRNR: np.isnan(treated.tracks.prnr),
        Flag.OUTLIER: treated.tracks.outlier,
        Flag.NO_RATE: np.isnan(reduced.rates),
        Flag.CYCLE_SLIP: reduced.slipped,
        Flag.NO_DELTA_M: ~reduced.has_delta_m,
        Flag.PRN_DOUBTFUL: doubt > 0,
        Flag.NO_SBR: np.isnan(sbr),
        Flag.EXTRAPOLATED: extrapolated,
        Flag.OFFSET: budget.flagged[:, None],
        Flag.UNCHECKED: reduced.unchecked,
        Flag.MAY_HAVE_JUMPED: reduced.dropped,
    }.items():
        flags |= mask * np.uint16(flag)
    for link, jumps in enumerate(reduced.jumps):
        flags[link, [stop for _, stop in jumps if stop < treated.telemetry.size]] |= np.uint16(Flag.JUMP)
    return flags


@serial_blas
def fuse(
    telemetry: Telemetry,
    settings: FusionSettings | None = None,
    *,
    offsets: OffsetBlocks | None = None,
    progress: Progress = silent,
) -> Ranges:
    """Fuse one stretch of telemetry, with the calibration and ground data that it carries.

    ``offsets`` are TDIR's sums from a longer stretch, to be used in place of this one's own.
    """
    settings = settings or FusionSettings()
    progress("Stage 1", 0.0)
    treated = compensate_onboard_delays(telemetry, unwrap(telemetry), settings)
    if not np.isfinite(treated.tracks.prnr).any():
        raise InputError("No link has 20 seconds of usable PRNR, so there is nothing to level the ranges on.")
    noises = link_noises(treated)
    progress("PRN integers", 0.0)
    prnr, doubt, prn_fixes, notes = resolve_prn_ambiguity(treated, settings)
    progress("Noise reduction", 0.0)
    reduced = reduce_noise(treated, prnr, noises, settings)
    for link in range(6):  # rates carry a doubtful integer beyond the ends of its track
        for section in reduced.smoothed[link].sections:
            doubt[link, section.start : section.stop] = doubt[link, section.start : section.stop].max()
    if offsets is None:
        offsets, reasons = _check_offsets(treated, reduced, doubt, settings, progress)
        notes += reasons
    budget = draw_up_budget(treated, offsets, settings)
    progress("Sideband ranging", 0.0)
    sbr, sbr_variance, sbr_fixes = _range_by_sidebands(treated, reduced, noises, budget, doubt, settings)

    levelled = {
        "prnr": (prnr, np.array([[noise.prnr_rms**2] for noise in noises])),
        **reduced.filtered,
        "smoother": (reduced.stacked("value"), reduced.stacked("variance")),
    }
    common = doubt + budget.prnr[:, None]
    estimates = {
        name: _estimate(np.subtract(value, budget.correction[:, None], out=value), variance + common)
        for name, (value, variance) in levelled.items()
    }
    estimates["sbr"] = _estimate(sbr, sbr_variance)
    best = np.where(np.isnan(sbr), estimates["smoother"].pseudorange, sbr)
    tdi_delay, tdi_rate = tdi_delays(treated.delays, best, np.where(np.isnan(best), np.nan, reduced.stacked("rate")))
    extrapolated, warnings = treated.delays.extrapolated()
    flags = _flags(treated, reduced, doubt, budget, sbr, extrapolated)
    flagged = [link for link, flag in zip(LINKS, budget.flagged, strict=True) if flag]
    allowance = treated.delays.sigma(OFFSET_SEEN_BY_TDIR).tolist()
    checks = Crosschecks(prn_fixes, sbr_fixes, offsets, allowance, flagged, warnings, notes)
    wandering = [any(section.wander for section in link.sections) for link in reduced.smoothed]
    return Ranges(
        fs=telemetry.fs,
        epoch=telemetry.epoch,
        first_sample=telemetry.first_sample,
        pseudorange=best,
        sigma=np.where(np.isnan(sbr), estimates["smoother"].sigma, estimates["sbr"].sigma),
        flags=flags,
        tdi_delay=tdi_delay,
        tdi_delay_rate=tdi_rate,
        estimates=estimates,
        crosschecks=remarks.put_into_words(checks, flags, wandering, telemetry, settings),
    )


def to_pytdi(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings | None = None) -> Any:
    """The treated beatnotes with the TDI delays and their rates, as a ``pytdi.Data``.

    Pass the settings that the ranges were fused with. The first and last seconds are NaN.
    """
    from pytdi import Data  # see fusion.tdi

    if ranges.tdi_delay.shape != telemetry.prnr.shape or ranges.first_sample != telemetry.first_sample:
        raise InputError("These ranges were not fused from this telemetry: they cover other samples.")
    settings = settings or FusionSettings()
    beatnotes = advance_beatnotes(telemetry, evaluate_calibration(telemetry, settings), settings.interpolation)
    names = [f"d_{link}" for link in LINKS]
    delays, rates = (dict(zip(names, rows, strict=True)) for rows in (ranges.tdi_delay, ranges.tdi_delay_rate))
    return Data(pytdi_measurements(beatnotes), delays, telemetry.fs, rates)
