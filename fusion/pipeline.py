"""The three stages, from telemetry to ranges."""

from dataclasses import replace
from typing import Any

from fusion.crosschecks import (
    OffsetCheck,
    anchor_pieces,
    check_offsets,
    coarse_ranges,
    flag_samples,
    gather_crosschecks,
    gather_estimates,
    measure_levels,
    range_by_sidebands,
    refer_to_prnr,
    resolve_prn_ambiguity,
    spread_doubt,
)
from fusion.data import FusionSettings, OffsetBlocks, Ranges, Telemetry
from fusion.integrity import (
    assess,
    check_continuity,
    draw_up_budget,
    join_sections,
    measure_noise,
    put_into_words,
    stated_noises,
)
from fusion.numerics import CARRIERS, LINKS, pytdi_measurements
from fusion.readers import admit
from fusion.reduction import Observables, kalman_pass, range_rates, subtract_modulation_noise
from fusion.stages import Stages, Swaps
from fusion.support import Hertz, InputError, Progress, Rates, Seconds, serial_blas, silent
from fusion.timing import add_tcb, resample_to_tcb
from fusion.treatment import (
    WrappedPrnr,
    advance_beatnotes,
    compensate_onboard_delays,
    evaluate_calibration,
)


@serial_blas
def fuse(
    telemetry: Telemetry,
    settings: FusionSettings | None = None,
    *,
    offsets: OffsetBlocks | None = None,
    stages: Swaps = (),
    progress: Progress = silent,
) -> Ranges:
    """Fuse one stretch of telemetry, with the calibration and ground data that it carries.

    ``offsets`` are TDIR's sums from a longer stretch, to be used in place of this one's own. ``stages`` replaces
    steps by name; see :mod:`fusion.stages`.
    """
    (telemetry, refused), settings = admit(telemetry), settings or FusionSettings()
    ranges = _three_stages(telemetry, refused, settings, offsets, Stages.from_swaps(stages), progress)
    return add_tcb(ranges, telemetry, settings)


def _three_stages(
    telemetry: Telemetry,
    refused: list[str],
    settings: FusionSettings,
    offsets: OffsetBlocks | None,
    stage: Stages,
    progress: Progress,
) -> Ranges:
    fs = telemetry.fs

    progress("Stage 1", 0.0)
    wrapped = WrappedPrnr(telemetry.prnr, fs, telemetry.code_length, float(telemetry.noise.clock.max()))
    treated, tracks = compensate_onboard_delays(telemetry, stage.unwrapping(wrapped), settings)

    progress("Noise and faults", 0.0)
    raw, slipped = range_rates(treated.beatnotes, treated.modulation_frequency, fs)
    treated = treated.keeping((*CARRIERS, "rfi_sideband"))
    coarse = coarse_ranges(tracks.prnr, telemetry.code_length, telemetry.ground, treated.grid)
    stated = stated_noises(telemetry.noise, wrapped.rms, fs)
    assessment = assess(treated, tracks, raw, coarse, telemetry.code_length, stated)

    progress("PRN integers", 0.0)
    prnr = resolve_prn_ambiguity(treated, tracks, telemetry.code_length, telemetry.ground, settings, stage.prn_integers)
    del tracks

    progress("Noise reduction", 0.0)
    first = kalman_pass(prnr.value, assessment, raw, None, assessment.noises, fs)
    rates = subtract_modulation_noise(treated, raw, slipped, first.value, settings)
    treated = treated.keeping(CARRIERS)
    noise = measure_noise(assessment, raw, rates.corrected, rates.has_delta_m, fs)
    second = kalman_pass(prnr.value, assessment, rates.corrected, rates.has_delta_m, noise.links, fs)
    observables = Observables(
        prnr.value, assessment.weight, rates.corrected, rates.has_delta_m, assessment.segment, fs, noise.links
    )
    smoothed = join_sections(
        stage.noise_reduction(observables), prnr.value, rates.corrected, assessment.segment, assessment.rate, fs
    )
    continuity = check_continuity(wrapped, treated, assessment, prnr.value, raw, smoothed, settings.interpolation)
    spread_doubt(prnr.doubt, smoothed.sections)
    filtered = {"kalman_first": first, "kalman_second": second}
    del first, second, observables

    tdir = (
        OffsetCheck(offsets, given=True)
        if offsets
        else check_offsets(treated, smoothed, continuity.jumps, raw, prnr.doubt, settings, stage.offsets, progress)
    )
    levels = measure_levels(prnr.value, assessment.weight, smoothed, noise.links, fs)
    tdir = refer_to_prnr(tdir, levels, treated.grid)
    budget = draw_up_budget(treated, assessment, tdir.blocks, settings)
    treated = treated.keeping(())

    progress("Sideband ranging", 0.0)
    pieces = anchor_pieces(treated.anchors, rates, smoothed, noise.links, fs)
    sbr, tdir, budget = range_by_sidebands(
        treated, pieces, levels, smoothed, prnr.doubt, assessment, tdir, budget, settings
    )
    del levels, pieces

    estimates = gather_estimates(prnr, filtered, smoothed, sbr, assessment, budget, treated.delays)
    flags = flag_samples(treated, assessment.rejected, prnr.doubt, rates, continuity, budget, sbr.value)
    checks = gather_crosschecks(prnr, tdir, sbr, noise, budget, treated.delays)
    checks = replace(checks, warnings=refused + checks.warnings)
    return Ranges(
        fs=fs,
        epoch=telemetry.epoch,
        first_sample=telemetry.first_sample,
        pseudorange=estimates.best.pseudorange,
        sigma=estimates.best.sigma,
        flags=flags,
        tdi_delay=estimates.tdi_delay,
        tdi_delay_rate=estimates.tdi_delay_rate,
        estimates=estimates.by_name,
        crosschecks=put_into_words(
            checks, flags, assessment.faults, treated.grid, treated.anchors is not None, settings
        ),
    )


def _treated_beatnotes(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings) -> dict[str, Hertz]:
    if ranges.tdi_delay.shape != telemetry.prnr.shape or ranges.first_sample != telemetry.first_sample:
        raise InputError("These ranges were not fused from this telemetry: they cover other samples.")
    telemetry = admit(telemetry)[0]
    return advance_beatnotes(telemetry, evaluate_calibration(telemetry, settings), settings.interpolation)


def _pytdi_data(beatnotes: dict[str, Hertz], delay: Seconds, rate: Rates, fs: float) -> Any:
    from pytdi import Data  # importing it takes a second

    delays, rates = ({f"d_{link}": row for link, row in zip(LINKS, rows, strict=True)} for rows in (delay, rate))
    return Data(pytdi_measurements(beatnotes), delays, fs, rates)


def to_pytdi(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings | None = None) -> Any:
    """The treated beatnotes with the TDI delays and their rates, as a ``pytdi.Data``.

    Pass the settings that the ranges were fused with. The first and last seconds are NaN.
    """
    beatnotes = _treated_beatnotes(telemetry, ranges, settings or FusionSettings())
    return _pytdi_data(beatnotes, ranges.tdi_delay, ranges.tdi_delay_rate, telemetry.fs)


def to_pytdi_tcb(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings | None = None) -> Any:
    """The same in the baseline topology: the beatnotes on TCB, with the light travel times and their rates.

    Sample ``k`` is at the TCB ``telemetry.time[k]``. It needs ``ranges.tcb``.
    """
    settings = settings or FusionSettings()
    found = resample_to_tcb(telemetry, ranges, _treated_beatnotes(telemetry, ranges, settings), settings.interpolation)
    return _pytdi_data(found.beatnotes, found.delay, found.rate, telemetry.fs)
