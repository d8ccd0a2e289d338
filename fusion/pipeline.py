"""From telemetry to ranges: the three stages on each window, one adjustment, and its constants added to each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion.adjustment import Constants, Shapes, Summary, adjust, level_shapes, summarise
from fusion.crosschecks import coarse_ranges, level_by_tdir, range_by_tdi, resolve_prn_ambiguity
from fusion.data import (
    Crosschecks,
    FusionSettings,
    GroundData,
    Handover,
    OffsetBlocks,
    Ranges,
    Telemetry,
    cell_duration,
)
from fusion.integrity import (
    about_flags,
    assess,
    check_continuity,
    flag_samples,
    measure_noise,
    stated_noises,
    with_rates,
)
from fusion.numerics import CARRIERS, LINKS, Span, pytdi_measurements
from fusion.paper import require_prnr, three_stages
from fusion.paper_ranges import ranges_of_products
from fusion.reduction import Observables, integrate_rates, range_rates, reduce_noise, subtract_modulation_noise
from fusion.screening import admit
from fusion.stages import Stages, Swaps
from fusion.support import Hertz, InputError, Progress, Rates, Seconds, serial_blas, silent
from fusion.timing import add_tcb, measure_closure, resample_to_tcb
from fusion.treatment import (
    OnboardDelays,
    WrappedPrnr,
    advance_beatnotes,
    compensate_onboard_delays,
    evaluate_calibration,
    tdi_delays,
)

_NO_PRNR = "No link has 20 seconds of usable PRNR"
_NO_RATES_EITHER = f"{_NO_PRNR}, and none has range rates from the ISI's carrier and sideband."
_NOTHING_TO_LEVEL_ON = (
    f"{_NO_PRNR}, and TDI ranging cannot stand in. That needs about three minutes of the ISI, the TMI and the RFI on "
    "the four links of one spacecraft, and laser noise that shows each of their delays."
)


@dataclass(frozen=True)
class Draft:
    """A window between its two passes. ``ground`` replaces the telemetry's, if input screening has changed that."""

    shapes: Shapes
    delays: OnboardDelays
    ground: GroundData | None


@serial_blas
def fuse(
    telemetry: Telemetry,
    settings: FusionSettings | None = None,
    *,
    offsets: OffsetBlocks | None = None,
    stages: Swaps = (),
    progress: Progress = silent,
) -> Ranges:
    """Fuse telemetry in memory, by the three stages of Reinhardt et al. (2024, Sec. IV) and one adjustment.

    With ``FusionSettings(method="paper")`` it runs the published algorithm in their place; see :mod:`fusion.paper`.

    Parameters
    ----------
    telemetry : Telemetry
        With its calibration and ground data.
    settings : FusionSettings, optional
        By default those of ``FusionSettings()``.
    offsets : OffsetBlocks, optional
        TDIR's sums from a longer record, to be used in place of this one's own.
    stages : list of str or mapping, optional
        Replacements for steps, by name; see :mod:`fusion.stages`.
    progress : callable, optional
        Is called with the name of each step, and the share of it that is done.

    Returns
    -------
    Ranges
        Read their ``crosschecks.warnings``.

    Raises
    ------
    InputError
        If the data are in other units, signs or order, or give no range at all.

    Examples
    --------
    >>> import fusion, scenarios, sim
    >>> telemetry, truth = sim.simulate(scenarios.load_scenario("demo", ["engine=fast", "duration=20 min"]))
    >>> ranges = fusion.fuse(telemetry)
    >>> bool(abs(ranges.pseudorange - truth.pseudorange)[0, 1000] < 5 * ranges.sigma[0, 1000])
    True
    """
    settings = settings or FusionSettings()
    if settings.method == "paper":
        refuse_swaps_for_the_paper(settings, stages, offsets)
        progress("The paper's algorithm", 0.0)
        return _fuse_as_the_paper(telemetry, settings)
    summary, draft = first_pass(telemetry, settings, Stages.from_swaps(stages), own_tdir=not offsets, progress=progress)
    progress("Adjustment", 0.0)
    solution = adjust([summary], settings, offsets)
    return second_pass(telemetry, settings, draft, solution.for_window(summary.span, summary.span))


def refuse_swaps_for_the_paper(settings: FusionSettings, stages: Swaps, offsets: OffsetBlocks | None = None) -> None:
    """Raise :class:`InputError` if the paper's algorithm is to run with parts that are not the paper's."""
    if settings.method != "paper":
        return
    if stages:
        raise InputError(
            "The paper's algorithm has no stages to replace. Use fusion.method=default, or give yours as a plugin."
        )
    if offsets:
        raise InputError("The paper's algorithm corrects nothing with TDIR's offsets, so it cannot use those given.")


def _fuse_as_the_paper(given: Telemetry, settings: FusionSettings) -> Ranges:
    telemetry, warnings = admit(given)
    require_prnr(telemetry)
    products, treated = three_stages(telemetry, settings, Handover())
    ranges = ranges_of_products(products, telemetry, treated, settings)
    checks = replace(ranges.crosschecks, warnings=warnings + ranges.crosschecks.warnings)
    return add_tcb(replace(ranges, crosschecks=checks), telemetry, settings)


def first_pass(
    given: Telemetry,
    settings: FusionSettings,
    stage: Stages,
    core: Span | None = None,
    cell: float | None = None,
    own_tdir: bool = True,
    progress: Progress = silent,
) -> tuple[Summary, Draft]:
    """The three stages on one window, up to its shapes and a summary of its ``core`` in cells of this length [s].

    By default the window is a whole record.
    """
    telemetry, refused = admit(given)
    fs, grid, code_length, ground = telemetry.fs, telemetry.grid, telemetry.code_length, telemetry.ground
    core, cell = core or (0, grid.size), cell or cell_duration(grid.size / fs)

    progress("Stage 1", 0.0)
    wrapped = WrappedPrnr(telemetry.prnr, fs, code_length, float(telemetry.noise.clock.max()))
    treated, tracks = compensate_onboard_delays(telemetry, stage.unwrapping(wrapped), settings)

    progress("Noise and faults", 0.0)
    raw, slipped = range_rates(treated.beatnotes, treated.modulation_frequency, fs)
    treated = treated.keeping((*CARRIERS, "rfi_sideband"))
    coarse = coarse_ranges(tracks.prnr, code_length, ground, grid)
    assessment = assess(treated, tracks, raw, coarse, code_length, stated_noises(telemetry.noise, wrapped.rms, fs))

    progress("PRN integers", 0.0)
    prnr = resolve_prn_ambiguity(treated, tracks, assessment.segment, code_length, ground, settings, stage.prn_integers)
    del tracks

    progress("Noise reduction", 0.0)
    rates = subtract_modulation_noise(treated, raw, prnr.value, assessment.rate, coarse, settings)
    treated = treated.keeping(CARRIERS)
    noise = measure_noise(assessment, raw, rates.corrected, rates.has_delta_m, fs)
    observables = Observables(
        prnr.value, assessment.weight, rates.corrected, rates.has_delta_m, assessment.segment, fs, noise.links
    )
    reduced, departure = reduce_noise(observables, stage.noise_reduction)
    smoothed = with_rates(reduced, prnr.value, rates.corrected, assessment.segment, assessment.rate, fs)
    shape, has_rate, interpolation = integrate_rates(smoothed.rate, fs), np.isfinite(raw), settings.interpolation
    by_tdir, jumps = level_by_tdir(treated, smoothed, shape, assessment.segment, has_rate, ground, interpolation)
    assessment = assessment.with_jumps(jumps)
    if treated.no_prnr.all() and not by_tdir.any():
        raise InputError(_NOTHING_TO_LEVEL_ON if has_rate.any() else _NO_RATES_EITHER)
    continuity = check_continuity(
        wrapped, treated, assessment, prnr.value, raw, smoothed, by_tdir, coarse, interpolation
    )

    # Only measured rates cancel the clocks' noise, and only trusted integers the lasers'.
    usable = np.isfinite(smoothed.value) & has_rate & (by_tdir | ~prnr.doubtful)
    tdir, why_not = (
        range_by_tdi(treated, smoothed, usable, bool(by_tdir.any()), settings, stage.offsets, progress)
        if own_tdir
        else (None, [])
    )
    closure = measure_closure(shape, smoothed.value, smoothed.rate, usable, grid, ground)

    flags = flag_samples(treated, assessment, ~has_rate, slipped, rates.has_delta_m, continuity)
    told = about_flags(flags, by_tdir, grid, settings)
    warnings = [*refused, *telemetry.calibration.warnings(), *treated.delays.extrapolated()[1], *told.warnings]
    remarks = Crosschecks(warnings=warnings, notes=[*prnr.notes, *why_not, *told.notes])
    prnr = replace(prnr, value=assessment.with_steps(prnr.value))
    summary = summarise(
        treated, prnr, rates, shape, smoothed, by_tdir, assessment, noise, tdir, closure, departure, remarks, core, cell
    )
    weight, delta_m = (rows.astype(np.float32) for rows in (assessment.weight, np.nan_to_num(rates.corrected - raw)))
    shapes = Shapes(
        grid, core, prnr.value, weight, smoothed.rate, delta_m, smoothed.carried, continuity.void, flags, departure
    )
    return summary, Draft(shapes, treated.delays, None if ground is given.ground else ground)


def second_pass(telemetry: Telemetry, settings: FusionSettings, draft: Draft, constants: Constants) -> Ranges:
    """Add the adjustment's constants to a window's shapes, and split the ranges into light travel times and clocks."""
    grid, levelled = draft.shapes.grid, level_shapes(draft.shapes, constants)
    tdi_delay, tdi_delay_rate = tdi_delays(draft.delays, levelled.best.pseudorange, levelled.rate)
    ranges = Ranges(
        fs=grid.fs,
        epoch=telemetry.epoch,
        first_sample=grid.first_sample,
        pseudorange=levelled.best.pseudorange,
        sigma=levelled.best.sigma,
        flags=levelled.flags,
        tdi_delay=tdi_delay,
        tdi_delay_rate=tdi_delay_rate,
        estimates=levelled.estimates,
        crosschecks=constants.checks.crop(grid.first_sample, grid.first_sample + grid.size),
    )
    return add_tcb(ranges, replace(telemetry, ground=draft.ground or telemetry.ground), settings)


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
    """Hand over to TDI on the on-board clocks: the treated beatnotes, with the TDI delays (Eq. 13).

    Parameters
    ----------
    telemetry : Telemetry
        What was fused.
    ranges : Ranges
        The result, on the same samples.
    settings : FusionSettings, optional
        Those that it was fused with.

    Returns
    -------
    pytdi.Data
        Total frequencies [Hz], delays [s] and their rates. The first and last seconds are NaN.

    Raises
    ------
    InputError
        If the ranges cover other samples.
    """
    beatnotes = _treated_beatnotes(telemetry, ranges, settings or FusionSettings())
    return _pytdi_data(beatnotes, ranges.tdi_delay, ranges.tdi_delay_rate, telemetry.fs)


def to_pytdi_tcb(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings | None = None) -> Any:
    """Hand over to TDI on TCB: the beatnotes resampled, with the light travel times as delays (Eq. A4).

    Sample ``k`` is at the TCB ``telemetry.time[k]``.

    Parameters
    ----------
    telemetry : Telemetry
        What was fused.
    ranges : Ranges
        The result, on the same samples.
    settings : FusionSettings, optional
        Those that it was fused with.

    Returns
    -------
    pytdi.Data
        Total frequencies [Hz], delays [s] and their rates. The first and last seconds are NaN.

    Raises
    ------
    InputError
        If the ranges cover other samples, or have no ``tcb``.
    """
    settings = settings or FusionSettings()
    found = resample_to_tcb(telemetry, ranges, _treated_beatnotes(telemetry, ranges, settings), settings.interpolation)
    return _pytdi_data(found.beatnotes, found.delay, found.rate, telemetry.fs)
