"""Each link over the whole record: its phase arcs, the steps of its PRNR, and its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.adjustment.summaries.joining import Record
from fusion.adjustment.summaries.phase_arcs import PhaseArcs, find_arcs, touches
from fusion.adjustment.summaries.window import Summary
from fusion.data import FusionSettings
from fusion.integrity import (
    AnchorPair,
    CellResiduals,
    Contrast,
    DriftPrior,
    LinkNoise,
    RecordNoise,
    SlowModels,
    Step,
    find_anchor_steps,
    find_steps,
    is_wander,
    measure_record_noise,
    measure_slow_jitter,
    pair_anchors,
    pool_noise,
    reject_excursions,
    without_common_steps,
)
from fusion.numerics import LINKS, Span, log_bayes_factor, merged
from fusion.support import Floats, Integers, Mask

#: The PRNR's noise is measured across a bridged gap that is at most this long [s]. A longer bridge errs by more than
#: the PRNR's mean does.
_LONGEST_JOINED_GAP_S = 600.0
#: The search of the cells measures no noise above this frequency [cycles per cell]. It is told the loudest there.
_SLOWEST_UNSEEN = 1 / 32


@dataclass(frozen=True)
class LinkHistory:
    """What has happened to one link over a whole record.

    Attributes
    ----------
    jumps
        The spans in which its range jumps, or may.
    rejected
        The spans in which its PRNR is not to be used.
    steps
        The lasting steps of its PRNR, and those that may as well be jumps of the range.
    slips
        The steps of its anchors' phase that are no jumps of the range.
    doubtful
        The spans whose PRN integer is not trusted.
    group
        For each cell, a number that rises wherever the PRNR less the shape may step.
    record_noise
        Its noise, with the PRNR's spectrum as the whole record shows it.
    """

    arcs: PhaseArcs
    jumps: list[Span]
    rejected: list[Span]
    steps: list[Step]
    slips: list[Step]
    doubtful: list[Span]
    group: Integers
    record_noise: RecordNoise
    fs: float

    @property
    def noise(self) -> LinkNoise:
        """The link's noise levels."""
        return self.record_noise.link

    def until(self, sample: int) -> Self:
        """The cells and steps up to a sample, with the noise of the whole record."""
        early = self.arcs.cells.stop <= sample
        arcs = find_arcs(self.arcs.cells[early], self.jumps, self.noise, self.fs)
        steps = [step for step in self.steps if step.stop < sample]
        return replace(self, arcs=arcs, steps=steps, group=self.group[early])

    def is_doubtful(self, sample: Floats | Integers) -> Mask:
        """Whether each of some samples lies in a phase arc with a doubtful PRN integer."""
        doubtful_arcs = touches(self.arcs.start, self.arcs.stop, self.doubtful)
        return np.append(doubtful_arcs, False)[self.arcs.containing(sample)]


@dataclass(frozen=True)
class _Faults:
    """The jumps and lasting steps of all links; by link, the spans of PRNR that are rejected; and the slips."""

    steps: list[Step]
    rejected: list[list[Span]]
    slips: Sequence[Step] = ()

    def jumps(self, k: int) -> list[Span]:
        """The spans in which link ``k``'s range jumps, or may."""
        return merged(step.span for step in self.steps if step.link == k and step.cause != "prnr")

    def arcs(self, record: Record, k: int, noise: LinkNoise) -> PhaseArcs:
        """Link ``k``'s phase arcs, cut at its jumps and without its rejected PRNR."""
        cells = record.cells[k]
        weight = np.where(touches(cells.start, cells.stop, self.rejected[k]), 0.0, cells.weight)
        return find_arcs(replace(cells, weight=weight), self.jumps(k), noise, record.fs)


def _prnr_steps(steps: Sequence[Step], k: int) -> list[Step]:
    return [step for step in steps if step.link == k and step.cause == "prnr"]


def _jumps(steps: Sequence[Step]) -> list[Step]:
    return [step for step in steps if step.cause != "prnr"]


def _search_cells(record: Record, faults: _Faults, noises: Sequence[LinkNoise], length: float) -> list[Step]:
    """The steps that no window has taken out, since they lie beside a border or are small.

    It is the windows' search for steps, in which the cells of ``length`` samples take the place of samples.
    """
    first = int(record.span[0] / length)
    size = int(np.ceil(record.span[1] / length)) - first

    def cell_of(samples: Floats | Integers) -> Integers:
        return np.clip(((samples + 0.5) / length).astype(int) - first, 0, size - 1)

    def in_cells(step: Step) -> Step:
        return replace(step, start=int(step.start / length) - first, stop=int(np.ceil(step.stop / length)) - first)

    def in_samples(step: Step) -> Step:
        return replace(step, start=round((first + step.start) * length), stop=round((first + step.stop) * length))

    known = [in_cells(step) for step in faults.steps]
    contrasts = []
    for k, noise in enumerate(noises):
        arcs = faults.arcs(record, k, noise)
        place = cell_of(arcs.cells.start)
        weight = np.bincount(place, arcs.cells.weight, size)
        residual = np.bincount(place, arcs.cells.weight * arcs.residual, size) / np.maximum(weight, 1e-9)
        bridged = np.isfinite(arcs.bridge_sigma)
        bridge_errors = np.bincount(cell_of(arcs.start[bridged]), arcs.bridge_sigma[bridged], size)
        integration_error = np.cumsum(bridge_errors, dtype=float)
        relative_weight = np.minimum(weight / length, 1.0)
        loudest = noise.spectrum.largest_above(_SLOWEST_UNSEEN / length)
        contrasts.append(Contrast(residual, relative_weight, integration_error, loudest / length))
        known += [Step(k, cell, cell + 1, 0.0, "either") for cell in cell_of(arcs.start[~bridged])[1:].tolist()]
    found = find_steps(contrasts, known, np.zeros(6, int), record.code_length, record.fs / length)
    return [in_samples(step) for step in found if step not in known]


def _without_excursions(found: Sequence[Step], record: Record, sigmas: float) -> _Faults:
    """Some steps, but for brief excursions of a PRNR, which are rejected instead."""
    steps = _jumps(found)
    rejected = []
    for k in range(6):
        lasting, spans = reject_excursions(_prnr_steps(found, k), record.span, sigmas, record.fs)
        steps += lasting
        rejected.append(spans)
    return _Faults(steps, rejected)


def _without_common_steps(faults: _Faults, hours: float) -> _Faults:
    """The faults, but for steps of a PRNR that are so common as to be its noise."""
    steps = _jumps(faults.steps)
    rejected = []
    for k in range(6):
        own = _prnr_steps(faults.steps, k)
        kept = without_common_steps(own, hours)
        noise = {step.span for step in own if step not in kept}
        still_rejected = [span for span in faults.rejected[k] if span not in noise]
        rejected.append(merged(still_rejected + [step.span for step in kept]))
        steps += kept
    return _Faults(sorted(steps, key=lambda step: step.start), rejected)


def _anchor_pairs(record: Record, k: int, arcs: PhaseArcs, noise: LinkNoise) -> list[AnchorPair]:
    """Link ``k``'s consecutive anchors, with the bridges between them. A missing bridge may miss any cycles."""
    arc = arcs.containing(record.anchors[k].sample)
    anchors = record.anchors[k][arc >= 0]
    arc = arc[arc >= 0]
    integration_error = np.cumsum(np.minimum(arcs.bridge_sigma, record.period[k]))[arc]
    constant = anchors.residual - arcs.guess[arc]
    return pair_anchors(anchors.sample, constant, integration_error, record.period[k], noise, record.fs)


def _without_wander(steps: Sequence[Step], record: Record, known: _Faults, noises: Sequence[LinkNoise]) -> list[Step]:
    """Some ``steps`` beside the ``known`` faults, but for the blurred jumps that the anchors rule out."""
    kept = []
    for step in steps:
        k = step.link
        cells = record.cells[k]
        prnr_within = cells.weight[touches(cells.start, cells.stop, [step.span])].sum() / record.fs
        pairs = _anchor_pairs(record, k, known.arcs(record, k, noises[k]), noises[k])
        if not is_wander(step, pairs, prnr_within):
            kept.append(step)
    return kept


def _with_anchor_steps(record: Record, faults: _Faults, noises: Sequence[LinkNoise]) -> _Faults:
    """The faults, with the slips, and with the jumps between two anchors that no window has held together."""
    pairs = [_anchor_pairs(record, k, faults.arcs(record, k, noise), noise) for k, noise in enumerate(noises)]
    found = find_anchor_steps(pairs, faults.steps, np.zeros(6, int), record.span[1])
    jumps = [jump for jump in found.jumps if any(jump.start < border < jump.stop for border in record.shape_offsets)]
    return replace(faults, steps=sorted(faults.steps + jumps, key=lambda step: step.start), slips=found.slips)


def _settle_faults(record: Record, noises: Sequence[LinkNoise], length: float, sigmas: float) -> _Faults:
    """The record's jumps, lasting steps and slips: those of its windows, and those that its cells and anchors show."""
    of_windows = _without_excursions(record.steps, record, sigmas)
    in_cells = _without_wander(_search_cells(record, of_windows, noises, length), record, of_windows, noises)
    found = sorted(record.steps + in_cells, key=lambda step: step.start)
    faults = _without_excursions(found, record, sigmas)
    return _with_anchor_steps(record, _without_common_steps(faults, record.duration / 3600), noises)


def _pooled_noise(record: Record, summaries: Sequence[Summary], k: int, length: float) -> LinkNoise:
    """Link ``k``'s noise: the mean of its windows', and the slowest modulation noise as the record shows it."""
    cells = record.cells[k]
    weights = np.array([summary.links[k].cells.weight.sum() for summary in summaries])
    pooled = pool_noise([summary.noise.links[k] for summary in summaries], weights)
    has_delta_m = ~touches(cells.start, cells.stop, record.no_delta_m[k])
    return measure_slow_jitter(cells, has_delta_m, pooled, length, record.fs)


def _lasting_steps(faults: _Faults, k: int) -> list[Step]:
    """The steps of link ``k``'s PRNR, and those that may as well be jumps of the range."""
    return [step for step in faults.steps if step.link == k and step.cause != "clock" and step.size]


def _cell_residuals(
    record: Record, k: int, faults: _Faults, noise: LinkNoise, first: Summary, sigmas: float
) -> tuple[PhaseArcs, CellResiduals]:
    """Link ``k``'s phase arcs, and its PRNR less its shape in groups of cells between which it may step."""
    arcs = faults.arcs(record, k, noise)
    gap = arcs.start - np.roll(arcs.stop, 1)
    joined = np.isfinite(arcs.bridge_sigma) & (gap <= _LONGEST_JOINED_GAP_S * record.fs)
    cuts = np.sort([*arcs.start[~joined], *(step.stop for step in _lasting_steps(faults, k))])
    return arcs, CellResiduals(
        cells=arcs.cells,
        residual=arcs.residual,
        group=np.searchsorted(cuts, arcs.cells.start, side="right"),
        bridge_variance=np.cumsum(np.where(joined, arcs.bridge_sigma, 0.0) ** 2)[arcs.of_cell],
        length=first.cell_duration * record.fs,
        fs=record.fs,
        noise=noise,
        stated=first.noise.stated[k].spectrum.white,
        drift=DriftPrior(record.errors.drift_sigma[k] / record.fs, -float(log_bayes_factor(sigmas**2, 1))),
    )


def link_histories(record: Record, summaries: Sequence[Summary], settings: FusionSettings) -> list[LinkHistory]:
    """Pool the windows' noise, settle the faults, find each link's phase arcs, and measure the PRNRs' noise."""
    sigmas = settings.offset_threshold
    length = summaries[0].cell_duration * record.fs
    noises = [_pooled_noise(record, summaries, k, length) for k in range(6)]
    faults = _settle_faults(record, noises, length, sigmas)
    by_link = [_cell_residuals(record, k, faults, noises[k], summaries[0], sigmas) for k in range(6)]
    arcs, residuals = zip(*by_link, strict=True)
    record_noises = measure_record_noise(residuals, SlowModels.of(settings.slow_noise, record.duration, record.fs))
    doubtful = [fix for fix in record.prn_fixes if not fix.trusted]
    return [
        LinkHistory(
            arcs=arcs[k],
            jumps=faults.jumps(k),
            rejected=faults.rejected[k],
            steps=_lasting_steps(faults, k),
            slips=[slip for slip in faults.slips if slip.link == k],
            doubtful=merged((fix.start, fix.stop) for fix in doubtful if fix.link == LINKS[k]),
            group=residuals[k].group,
            record_noise=record_noises[k],
            fs=record.fs,
        )
        for k in range(6)
    ]
