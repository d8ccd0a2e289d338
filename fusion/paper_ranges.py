"""The products of the paper's algorithm as ranges, with their flags and remarks."""

from collections.abc import Iterator

import numpy as np

from fusion.data import Crosschecks, Estimate, Flag, FusionSettings, Products, Ranges, Telemetry
from fusion.numerics import LINKS, resolve_integer
from fusion.paper import SBR_SIGMA_S, range_by_gor
from fusion.support import Integers, Seconds
from fusion.treatment import Treated, tdi_delays

_ABOUT_SIGMAS = (
    "This is the paper's algorithm. It treats no faults and corrects no offsets, and its sigmas are those of the "
    "paper's own model, which the errors may exceed."
)
NO_OFFSETS = "PRNR offsets by TDIR: not determined; X2, Y2 and Z2 are not formed, or no offsets minimise their power."


def _estimate(pseudorange: Seconds, sigma: Seconds | float) -> Estimate:
    return Estimate(pseudorange, np.where(np.isnan(pseudorange), np.nan, sigma).astype(np.float32))


def _flags(products: Products, treated: Treated, settings: FusionSettings) -> Integers:
    flags = np.zeros(products.sbr.shape, np.uint16)
    no_delta_m = np.isnan(products.modulation_correction) | (not settings.subtract_modulation_noise)
    flags[np.isnan(products.unambiguous_prnr)] |= np.uint16(Flag.NO_PRNR)
    flags[np.isnan(products.range_rates)] |= np.uint16(Flag.NO_RATE)
    flags[no_delta_m] |= np.uint16(Flag.NO_DELTA_M)
    flags[np.isnan(products.sbr)] |= np.uint16(Flag.NO_SBR)
    flags[treated.delays.extrapolated()[0]] |= np.uint16(Flag.EXTRAPOLATED)
    return flags


def _about_slipped_code_lengths(products: Products, telemetry: Telemetry, min_probability: float) -> Iterator[str]:
    """The paper's regular crosscheck: Eq. 45 again at the end of each code arc. It warns, and corrects nothing."""
    if telemetry.ground is None or telemetry.code_length is None:
        return
    for fix in products.prn_fixes:
        link = LINKS.index(fix.link)
        gor = range_by_gor(telemetry.ground, telemetry.grid, fix.stop - 1)
        quotient = (gor.pseudorange[link] - products.unambiguous_prnr[link, fix.stop - 1]) / telemetry.code_length
        missing, probability, _ = resolve_integer(quotient, gor.sigma[link] / telemetry.code_length)
        if missing and probability >= min_probability:
            time = (telemetry.first_sample + fix.stop) / telemetry.fs
            yield f"Link {fix.link}: at {time:.0f} s GOR finds the PRNR {-missing:+d} code lengths off, uncorrected."


def _crosschecks(products: Products, telemetry: Telemetry, treated: Treated, settings: FusionSettings) -> Crosschecks:
    warnings = [*telemetry.calibration.warnings(), *treated.delays.extrapolated()[1]]
    for link, row in zip(LINKS, products.second_pass.pseudorange, strict=True):
        if np.isnan(row[-1]):
            warnings.append(f"Link {link} has no range while it has had no PRNR, from which the paper's filter starts.")
    warnings += _about_slipped_code_lengths(products, telemetry, settings.min_probability)
    warnings += dict.fromkeys(
        f"An SBR integer of link {fix.link}: {fix.note}." for fix in products.sbr_fixes if fix.note
    )
    notes = [_ABOUT_SIGMAS]
    for fix in products.prn_fixes:
        if fix.note:
            notes.append(f"PRN integer of link {fix.link}: {fix.note}.")
        if settings.tdir_ambiguity and "tdir_paper" not in fix.measured:
            notes.append(f"A PRN integer of link {fix.link} rests on GOR alone, since TDIR was not determined there.")
    if settings.tdir_offsets and products.offsets is None:
        notes.append(NO_OFFSETS)
    if telemetry.anchors is None:
        notes.append("The data have no phase anchors, so the second Kalman pass is the best estimate.")
    return Crosschecks(
        prn_fixes=products.prn_fixes,
        sbr_fixes=products.sbr_fixes,
        offsets=products.offsets,
        warnings=warnings,
        notes=list(dict.fromkeys(notes)),
        detectable_offset=[np.inf] * 6,  # no test acts on TDIR's offsets
        method="paper",
    )


def ranges_of_products(products: Products, telemetry: Telemetry, treated: Treated, settings: FusionSettings) -> Ranges:
    """The paper's four estimates, and the best of them: SBR where there is one, and else the second Kalman pass."""
    second = products.second_pass
    estimates = {
        "prnr": _estimate(products.unambiguous_prnr, settings.paper_filter.prnr_noise),
        "kalman_first": _estimate(products.first_pass.pseudorange, products.first_pass.sigma),
        "kalman_second": _estimate(second.pseudorange, second.sigma),
        "sbr": _estimate(products.sbr, SBR_SIGMA_S),
    }
    has_sbr = np.isfinite(products.sbr)
    best = np.where(has_sbr, products.sbr, second.pseudorange)
    best_rate = np.where(has_sbr, products.corrected_rates, second.rate)
    tdi_delay, tdi_delay_rate = tdi_delays(treated.delays, best, best_rate)
    return Ranges(
        fs=telemetry.fs,
        epoch=telemetry.epoch,
        first_sample=telemetry.first_sample,
        pseudorange=best,
        sigma=np.where(has_sbr, estimates["sbr"].sigma, estimates["kalman_second"].sigma),
        flags=_flags(products, treated, settings),
        tdi_delay=tdi_delay,
        tdi_delay_rate=tdi_delay_rate,
        estimates=estimates,
        crosschecks=_crosschecks(products, telemetry, treated, settings),
    )
