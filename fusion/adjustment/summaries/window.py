"""What one window tells the adjustment. It decides no integration constant and no SBR integer."""

from dataclasses import dataclass, replace

import numpy as np

from fusion.adjustment.summaries.calibration_errors import CalibrationErrors, propagate_errors
from fusion.crosschecks import UnambiguousPrnr
from fusion.data import AnchorLevels, Cells, ClosurePoints, Crosschecks, Fix, Grid, OffsetBlocks, block_spans
from fusion.integrity import Assessment, MeasuredNoise, Smoothed, Step
from fusion.numerics import DISTANT, Span, along_line, integrate, runs
from fusion.reduction import Departure, RangeRates
from fusion.support import Floats, Mask, Seconds, Variances, threaded
from fusion.treatment import Treated


@dataclass(frozen=True)
class LinkSummary:
    """One link in one window, whose shape ``S`` and jitter ``J`` begin at zero.

    Attributes
    ----------
    no_delta_m
        The stretches whose rates ΔM has not corrected.
    joins
        ``S``, ``J`` and the PRNR carried there by the rates [s], at the window's first sample and at the next
        window's: shape (3, 2).
    ends
        The provisional range [s], its variance [s²], and whether TDIR has levelled it, at the same two samples.
    """

    cells: Cells
    anchors: AnchorLevels
    no_delta_m: list[Span]
    joins: Seconds
    ends: Floats


@dataclass(frozen=True)
class Summary:
    """The samples ``span`` of a window, counted from the epoch, without its margins.

    Attributes
    ----------
    steps
        The jumps of the ranges and the steps of the PRNRs.
    tdir, tdir_residual
        TDIR's measurement of the provisional ranges' errors, and by block and link those ranges less ``S`` [s].
    period
        By link, a cycle of the sidebands [s].
    stage_shift, stage_variance
        By link, how far a user's noise reduction lies from the built-in one [s], and its further variance [s²].
    remarks
        The window's own warnings and notes.
    """

    span: Span
    cell_duration: float
    fs: float
    epoch: float
    code_length: float | None
    period: Seconds
    has_anchors: bool
    links: list[LinkSummary]
    steps: list[Step]
    prn_fixes: list[Fix]
    closure: ClosurePoints
    tdir: OffsetBlocks | None
    tdir_residual: Seconds
    noise: MeasuredNoise
    errors: CalibrationErrors
    stage_shift: Seconds
    stage_variance: Variances
    remarks: Crosschecks


def _cells(
    residual: Seconds,
    weight: Floats,
    shape: Seconds,
    jitter: Seconds,
    value: Seconds,
    usable: Mask,
    cuts: Floats,
    first: int,
) -> Cells:
    """Cut the usable stretches at the samples ``cuts``. The series begin at the sample ``first`` since the epoch."""
    borders = np.unique(np.concatenate([np.ravel(runs(usable)), np.clip(cuts, 0, usable.size), [0, usable.size]]))
    start, stop = borders[:-1].astype(int), borders[1:].astype(int)
    weight = np.where(np.isnan(residual), 0.0, weight)
    origin = np.nan_to_num(residual[np.argmax(weight > 0)])
    deviation = np.where(weight > 0, residual - origin, 0.0)
    total = np.add.reduceat(weight, start)
    divisor = np.maximum(total, 1e-300)
    mean = np.add.reduceat(weight * deviation, start) / divisor
    deviation -= np.repeat(mean, stop - start)
    return Cells(
        start=first + start,
        stop=first + stop,
        weight=total,
        centre=first + np.add.reduceat(weight * np.arange(weight.size), start) / divisor,
        residual=np.where(total > 0, origin + mean, value[start] - shape[start]),
        scatter=np.add.reduceat(weight * deviation**2, start),
        first_shape=shape[start],
        last_shape=shape[stop - 1],
        jitter=np.add.reduceat(jitter, start) / (stop - start),
    )[usable[start]]


def _anchor_levels(treated: Treated, k: int, uncorrected: Seconds, rate: Floats, core: Span) -> AnchorLevels:
    """The anchors carry the same modulation jitter as the uncorrected rates, so it cancels between the two."""
    if treated.anchors is None:
        return AnchorLevels(np.empty(0), np.empty(0), np.empty(0))
    sample, value = treated.anchors.sample[k], treated.anchors.value[k]
    inside = (sample >= core[0]) & (sample < core[1]) & np.isfinite(value)
    sample = sample[inside]
    level = value[inside] - along_line(uncorrected, sample)
    return AnchorLevels(treated.grid.first_sample + sample, level, along_line(rate, sample))


def _cell_borders(grid: Grid, core: Span, duration: float) -> Floats:
    """They lie on a grid from the epoch, whatever the windows. Samples count from the core's first."""
    first, stop = grid.first_sample + core[0], grid.first_sample + core[1]
    length = duration * grid.fs
    return np.rint(np.arange(np.ceil(first / length), stop / length) * length) - first


def summarise(
    treated: Treated,
    prnr: UnambiguousPrnr,
    rates: RangeRates,
    shape: Seconds,
    smoothed: Smoothed,
    by_tdir: Mask,
    assessment: Assessment,
    noise: MeasuredNoise,
    tdir: OffsetBlocks | None,
    closure: ClosurePoints,
    departure: Departure | None,
    remarks: Crosschecks,
    core: Span,
    cell_duration: float,
) -> Summary:
    """Sum up the samples ``core`` of a window. ``prnr`` still has its steps; ``shape`` is ``S`` [s]."""
    grid, inside = treated.grid, slice(*core)
    first, stop = grid.first_sample + core[0], grid.first_sample + core[1]
    steps = [
        step.moved(grid.first_sample) for step in assessment.steps if step.start <= core[1] and step.stop >= core[0]
    ]
    stage = departure.means() if departure else np.zeros((2, 6))
    borders, joins = _cell_borders(grid, core, cell_duration), [core[0], min(core[1], grid.size - 1)]

    def summarise_link(k: int) -> LinkSummary:
        measured = np.isfinite(rates.raw[k])
        jitter = integrate(np.where(measured, rates.raw[k] - rates.corrected[k], 0.0), grid.fs)
        residual = prnr.value[k, inside] - shape[k, inside]
        usable = (measured & np.isfinite(smoothed.value[k]))[inside]
        cuts = np.append(borders, [edge - first for step in steps if step.link == k for edge in step.zone])
        series = residual + stage[0][k], assessment.weight[k, inside], shape[k, inside], jitter[inside]
        known = np.flatnonzero(np.isfinite(residual))
        carried = shape[k, joins] + (residual[known[[0, -1]]] if known.size else np.nan)
        return LinkSummary(
            _cells(*series, smoothed.value[k, inside], usable, cuts, first),
            _anchor_levels(treated, k, shape[k] + jitter, smoothed.rate[k], core),
            [(first + a, first + b) for a, b in runs(~rates.has_delta_m[k, inside])],
            np.array([shape[k, joins], jitter[joins], carried]),
            np.array([smoothed.value[k, joins], smoothed.variance[k, joins], by_tdir[k, joins]]),
        )

    if tdir:
        own = (tdir.time * grid.fs >= first) & (tdir.time * grid.fs < stop)
        tdir = tdir.select(own) if own.any() else None
    spans = block_spans(tdir, grid) if tdir else []
    provisional = [np.ma.masked_invalid(smoothed.value[:, span] - shape[:, span]).mean(axis=1) for span in spans]
    return Summary(
        span=(first, stop),
        cell_duration=cell_duration,
        fs=grid.fs,
        epoch=treated.delays.epoch,
        code_length=prnr.code_length,
        period=1 / treated.modulation_frequency[DISTANT],
        has_anchors=treated.anchors is not None,
        links=threaded(summarise_link, range(6), grid.size),
        steps=steps,
        prn_fixes=replace(remarks, prn_fixes=prnr.fixes).crop(*core, origin=first).prn_fixes,
        closure=closure[(closure.sample[:, 0] >= first) & (closure.sample[:, 0] < stop)],
        tdir=tdir,
        tdir_residual=np.reshape([row.filled(np.nan) for row in provisional], (-1, 6)),
        noise=noise,
        errors=propagate_errors(treated),
        stage_shift=stage[0],
        stage_variance=stage[1],
        remarks=remarks,
    )
