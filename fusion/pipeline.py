"""From telemetry to ranges: the three stages on each window, one adjustment, and its constants added to each."""

from dataclasses import dataclass, replace

from fusion.adjustment import Constants, Shapes, Summary, WindowProducts, add_constants, adjust, hand_over
from fusion.crosschecks import coarse_ranges, range_by_tdi, ranges_without_prnr, resolve_prn_ambiguity, usable_in_tdi
from fusion.data import (
    FusionSettings,
    GroundData,
    Handover,
    OffsetBlocks,
    Ranges,
    Telemetry,
)
from fusion.integrity import (
    about_flags,
    assess,
    check_continuity,
    flag_samples,
    measure_noise,
    provisional_ranges,
    stated_noises,
)
from fusion.numerics import Span
from fusion.paper import require_prnr, three_stages
from fusion.paper_ranges import ranges_of_products
from fusion.reduction import observables, range_rates, reduce_noise, subtract_modulation_noise
from fusion.screening import admit
from fusion.stages import Stages, Swaps
from fusion.support import InputError, Progress, serial_blas, silent
from fusion.timing import add_tcb
from fusion.treatment import (
    OnboardDelays,
    WrappedPrnr,
    compensate_onboard_delays,
    tdi_delays,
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
    summary, draft = first_pass(
        telemetry, settings, Stages.from_swaps(stages), with_tdir=not offsets, progress=progress
    )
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
    stages: Stages,
    core: Span | None = None,
    cell_duration: float | None = None,
    with_tdir: bool = True,
    progress: Progress = silent,
) -> tuple[Summary, Draft]:
    """Run the three stages on one window. Returns its summary for the adjustment, and its draft for the second pass.

    The summary covers the samples ``core``, in cells of ``cell_duration`` [s]. By default the window is a whole record.
    ``with_tdir`` is false if TDIR's offsets come from elsewhere.
    """
    telemetry, refused = admit(given)
    fs = telemetry.fs

    # The paper's stage 1 treats the raw data.
    progress("Stage 1", 0.0)
    wrapped = WrappedPrnr(telemetry.prnr, fs, telemetry.code_length, float(telemetry.noise.clock.max()))
    treated, tracks = compensate_onboard_delays(telemetry, stages.unwrapping(wrapped), settings)

    progress("Noise and faults", 0.0)
    measured = range_rates(treated)
    coarse = coarse_ranges(treated, tracks.prnr)
    assessment = assess(treated, tracks, measured.value, coarse, stated_noises(telemetry.noise, wrapped.rms, fs))

    # The first crosscheck of its stage 3 comes early, since the ΔM correction needs the whole range.
    progress("PRN integers", 0.0)
    prnr = resolve_prn_ambiguity(treated, assessment, settings, stages.prn_integers)

    # Its stage 2 reduces the ranging noise.
    progress("Noise reduction", 0.0)
    rates = subtract_modulation_noise(treated, measured, prnr.value, assessment, settings)
    noise = measure_noise(assessment, rates.raw, rates.corrected, rates.has_delta_m, fs)
    smoothed, departure = reduce_noise(observables(prnr.value, rates, assessment, noise, fs), stages.noise_reduction)
    ranges = provisional_ranges(smoothed, prnr.value, rates.corrected, assessment.segment, assessment.rate, fs)

    # Where the PRNR is missing, TDIR stands in for it, and a jump of a clock may have gone unseen.
    ranges, jumps = ranges_without_prnr(treated, ranges, assessment.segment, settings.interpolation)
    assessment = assessment.with_jumps(jumps)
    continuity = check_continuity(wrapped, treated, assessment, prnr.value, rates.raw, ranges, settings.interpolation)
    ranges = ranges.without(continuity.void)

    # Its stage 3 goes on with TDIR. The third crosscheck, the SBR integers, waits for the adjustment.
    usable = usable_in_tdi(ranges, prnr)
    tdir, why_not = (
        range_by_tdi(treated, ranges, usable, settings, stages.offsets, progress) if with_tdir else (None, [])
    )

    flags = flag_samples(treated, assessment, ~ranges.measured, rates.slipped, rates.has_delta_m, continuity)
    told = about_flags(flags, ranges.by_tdir, treated.grid, settings)
    products = WindowProducts(
        telemetry=telemetry,
        treated=treated,
        assessment=assessment,
        prnr=replace(prnr, value=assessment.with_steps(prnr.value)),
        rates=rates,
        noise=noise,
        provisional=ranges,
        departure=departure,
        usable=usable,
        void=continuity.void,
        flags=flags,
        tdir=tdir,
        warnings=[*refused, *telemetry.calibration.warnings(), *treated.delays.extrapolated()[1], *told.warnings],
        notes=[*prnr.notes, *why_not, *told.notes],
    )
    summary, shapes = hand_over(products, core, cell_duration)
    return summary, Draft(shapes, treated.delays, None if telemetry.ground is given.ground else telemetry.ground)


def second_pass(telemetry: Telemetry, settings: FusionSettings, draft: Draft, constants: Constants) -> Ranges:
    """Add the adjustment's constants to a window's shapes, and split the ranges into light travel times and clocks."""
    grid = draft.shapes.grid
    final = add_constants(draft.shapes, constants)
    tdi_delay, tdi_delay_rate = tdi_delays(draft.delays, final.best.pseudorange, final.rate)
    ranges = Ranges(
        fs=grid.fs,
        epoch=telemetry.epoch,
        first_sample=grid.first_sample,
        pseudorange=final.best.pseudorange,
        sigma=final.best.sigma,
        flags=final.flags,
        tdi_delay=tdi_delay,
        tdi_delay_rate=tdi_delay_rate,
        estimates=final.estimates,
        crosschecks=constants.checks.crop(grid.first_sample, grid.first_sample + grid.size),
    )
    return add_tcb(ranges, replace(telemetry, ground=draft.ground or telemetry.ground), settings)
