"""The summary that one window hands to the adjustment. It decides no integration constant and no SBR integer.

``S`` is a link's *shape*: the integral of its rates after the ΔM correction. ``J`` is the modulation jitter that this
correction has taken out. Both begin at zero in each window. In a summary, samples count from the epoch.
"""

from dataclasses import dataclass

import numpy as np

from fusion.adjustment.summaries.calibration_errors import CalibrationErrors, propagate_errors
from fusion.adjustment.summaries.products import WindowProducts
from fusion.data import AnchorResiduals, Cells, Crosschecks, Fix, OffsetBlocks, Table, block_spans
from fusion.integrity import MeasuredNoise, Step
from fusion.numerics import DISTANT, Span, along_line, integrate, runs
from fusion.support import Floats, Integers, Mask, Seconds, Variances, threaded


@dataclass(frozen=True)
class Border:
    """One link at the sample where two windows meet. Both windows hold that sample, so it ties them together.

    Attributes
    ----------
    shape, jitter
        ``S`` and ``J`` [s].
    prnr
        The window's nearest PRNR sample, carried there by the rates [s]; NaN if it has none.
    range, variance, by_tdir
        The provisional range [s], its variance [s²], and whether its integration constant comes from TDIR.
    """

    shape: float
    jitter: float
    prnr: float
    range: float
    variance: float
    by_tdir: bool


@dataclass(frozen=True)
class LinkSummary:
    """One link in one window.

    Attributes
    ----------
    cells, anchors
        The means of the PRNR less ``S``, and the phase anchors less ``S + J``.
    no_delta_m
        The spans whose rates ΔM has not corrected.
    at_start, at_stop
        The link at the window's first sample, and at the next window's.
    """

    cells: Cells
    anchors: AnchorResiduals
    no_delta_m: list[Span]
    at_start: Border
    at_stop: Border


@dataclass(frozen=True)
class Summary:
    """One window without its margins.

    Attributes
    ----------
    span, cell_duration
        Its samples, and the length of its cells [s].
    period
        By link, one cycle of the sidebands [s].
    steps
        The jumps of the ranges, and the steps of the PRNRs.
    tdir, tdir_residual
        TDIR's measurement of the provisional ranges' errors; and by block and link, those ranges less ``S`` [s].
    measured
        By name, the table that each further observable has made of this window.
    errors
        The calibration's stated errors, as they enter the observations.
    stage_shift, stage_variance
        By link, how far a user's noise reduction lies from the built-in one [s], and the variance that it adds [s²].
    warnings, notes
        What the user is told of this window.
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
    tdir: OffsetBlocks | None
    tdir_residual: Seconds
    measured: dict[str, Table]
    noise: MeasuredNoise
    errors: CalibrationErrors
    stage_shift: Seconds
    stage_variance: Variances
    warnings: list[str]
    notes: list[str]


@dataclass(frozen=True)
class _LinkSeries:
    """One link's samples without the margins, of which the first is the sample ``first`` since the epoch.

    ``residual`` is the PRNR less ``S``, and ``provisional`` the provisional range [s]. A sample is ``usable`` if it has
    both that range and a measured rate.
    """

    first: int
    residual: Seconds
    weight: Floats
    shape: Seconds
    jitter: Seconds
    provisional: Seconds
    usable: Mask


def _cells(series: _LinkSeries, cuts: Floats) -> Cells:
    """Cut the usable samples into cells, at their gaps and at the samples ``cuts``, and take each cell's means."""
    size = series.usable.size
    borders = np.unique(np.concatenate([np.ravel(runs(series.usable)), np.clip(cuts, 0, size), [0, size]]))
    start: Integers = borders[:-1].astype(int)
    stop: Integers = borders[1:].astype(int)
    weight = np.where(np.isnan(series.residual), 0.0, series.weight)
    origin = np.nan_to_num(series.residual[np.argmax(weight > 0)])  # keeps the sums small
    deviation = np.where(weight > 0, series.residual - origin, 0.0)
    total_weight = np.add.reduceat(weight, start)
    divisor = np.maximum(total_weight, 1e-300)
    mean = np.add.reduceat(weight * deviation, start) / divisor
    about_mean = deviation - np.repeat(mean, stop - start)
    cells = Cells(
        start=series.first + start,
        stop=series.first + stop,
        weight=total_weight,
        centre=series.first + np.add.reduceat(weight * np.arange(size), start) / divisor,
        residual=np.where(total_weight > 0, origin + mean, series.provisional[start] - series.shape[start]),
        scatter=np.add.reduceat(weight * about_mean**2, start),
        first_shape=series.shape[start],
        last_shape=series.shape[stop - 1],
        jitter=np.add.reduceat(series.jitter, start) / (stop - start),
    )
    return cells[series.usable[start]]


def cell_borders(span: Span, duration: float, fs: float) -> Floats:
    """The borders of cells of ``duration`` [s] within a ``span``. They lie on a grid from the epoch, like the span."""
    first, stop = span
    length = duration * fs
    return np.rint(np.arange(np.ceil(first / length), stop / length) * length)


def _anchor_residuals(products: WindowProducts, k: int, jitter: Seconds, core: Span) -> AnchorResiduals:
    """Link ``k``'s anchors less ``S + J``. They hold the same jitter as the uncorrected rates, so it cancels."""
    anchors = products.treated.anchors
    if anchors is None:
        return AnchorResiduals(np.empty(0), np.empty(0), np.empty(0))
    inside = (anchors.sample[k] >= core[0]) & (anchors.sample[k] < core[1]) & np.isfinite(anchors.value[k])
    sample = anchors.sample[k, inside]
    residual = anchors.value[k, inside] - along_line(products.provisional.shape[k] + jitter, sample)
    rate = along_line(products.provisional.rate[k], sample)
    return AnchorResiduals(products.treated.grid.first_sample + sample, residual, rate)


def _summarise_link(products: WindowProducts, k: int, core: Span, cuts: Floats, stage_shift: float) -> LinkSummary:
    """Sum up link ``k`` in cells that end at the samples ``cuts``, which count from the core's first."""
    grid = products.treated.grid
    rates = products.rates
    provisional = products.provisional
    inside = slice(*core)
    first = grid.first_sample + core[0]
    jitter = integrate(np.where(provisional.measured[k], rates.raw[k] - rates.corrected[k], 0.0), grid.fs)
    residual = products.prnr.value[k, inside] - provisional.shape[k, inside]
    series = _LinkSeries(
        first=first,
        residual=residual + stage_shift,
        weight=products.assessment.weight[k, inside],
        shape=provisional.shape[k, inside],
        jitter=jitter[inside],
        provisional=provisional.value[k, inside],
        usable=provisional.measured[k, inside] & np.isfinite(provisional.value[k, inside]),
    )

    def border(sample: int, nearest_residual: float) -> Border:
        return Border(
            shape=float(provisional.shape[k, sample]),
            jitter=float(jitter[sample]),
            prnr=float(provisional.shape[k, sample] + nearest_residual),
            range=float(provisional.value[k, sample]),
            variance=float(provisional.variance[k, sample]),
            by_tdir=bool(provisional.by_tdir[k, sample]),
        )

    known = residual[np.isfinite(residual)]
    return LinkSummary(
        cells=_cells(series, cuts),
        anchors=_anchor_residuals(products, k, jitter, core),
        no_delta_m=[(first + start, first + stop) for start, stop in runs(~rates.has_delta_m[k, inside])],
        at_start=border(core[0], known[0] if known.size else np.nan),
        at_stop=border(min(core[1], grid.size - 1), known[-1] if known.size else np.nan),
    )


def _own_blocks(products: WindowProducts, span: Span) -> tuple[OffsetBlocks | None, Seconds]:
    """TDIR's blocks within the samples ``span`` since the epoch, and their mean provisional ranges less ``S`` [s]."""
    grid = products.treated.grid
    blocks = products.tdir
    if blocks:
        own = (blocks.time * grid.fs >= span[0]) & (blocks.time * grid.fs < span[1])
        blocks = blocks.select(own) if own.any() else None
    residuals = []
    for samples in block_spans(blocks, grid) if blocks else []:
        residual = products.provisional.value[:, samples] - products.provisional.shape[:, samples]
        residuals.append(np.ma.masked_invalid(residual).mean(axis=1).filled(np.nan))
    return blocks, np.reshape(residuals, (-1, 6))


def summarise(products: WindowProducts, core: Span, cell_duration: float, measured: dict[str, Table]) -> Summary:
    """Sum up the samples ``core`` of a window, in cells of ``cell_duration`` [s].

    ``measured`` holds the tables of the further observables, which are passed on as they are.
    """
    treated = products.treated
    grid = treated.grid
    span = (grid.first_sample + core[0], grid.first_sample + core[1])
    own_steps = [step for step in products.assessment.steps if step.start <= core[1] and step.stop >= core[0]]
    stage_shift, stage_variance = products.departure.means() if products.departure else np.zeros((2, 6))
    borders = cell_borders(span, cell_duration, grid.fs) - span[0]

    def summarise_link(k: int) -> LinkSummary:
        at_steps = [edge - core[0] for step in own_steps if step.link == k for edge in step.span]
        return _summarise_link(products, k, core, np.append(borders, at_steps), stage_shift[k])

    tdir, tdir_residual = _own_blocks(products, span)
    return Summary(
        span=span,
        cell_duration=cell_duration,
        fs=grid.fs,
        epoch=treated.delays.epoch,
        code_length=treated.code_length,
        period=1 / treated.modulation_frequency[DISTANT],
        has_anchors=treated.anchors is not None,
        links=threaded(summarise_link, range(6), grid.size),
        steps=[step.moved(grid.first_sample) for step in own_steps],
        prn_fixes=Crosschecks(prn_fixes=products.prnr.fixes).crop(*core, origin=span[0]).prn_fixes,
        tdir=tdir,
        tdir_residual=tdir_residual,
        measured=measured,
        noise=products.noise,
        errors=propagate_errors(treated),
        stage_shift=stage_shift,
        stage_variance=stage_variance,
        warnings=products.warnings,
        notes=products.notes,
    )
