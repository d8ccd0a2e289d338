"""Each link over the whole record: its phase arcs, the steps of its PRNR, and its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.adjustment.summaries.joining import Record
from fusion.adjustment.summaries.phase_arcs import PhaseArcs, find_arcs, touches
from fusion.adjustment.summaries.window import Summary
from fusion.integrity import (
    CellResiduals,
    Contrast,
    LinkNoise,
    RecordNoise,
    Step,
    find_steps,
    measure_record_noise,
    measure_slow_jitter,
    pool_noise,
    reject_excursions,
    without_common_steps,
)
from fusion.numerics import LINKS, Span, merged
from fusion.support import Floats, Integers, Mask

#: The PRNR's noise is measured across a bridged gap that is at most this long [s]. A longer bridge errs by more than
#: the PRNR's mean does.
_LONGEST_JOINED_GAP_S = 600.0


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
    """The jumps and lasting steps of all links; and by link, the spans of PRNR that are rejected."""

    steps: list[Step]
    rejected: list[list[Span]]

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
    """The steps that no window could see, since they lie beside a border or are too small.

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
        contrasts.append(Contrast(residual, relative_weight, integration_error, noise.spectrum.white / length))
        known += [Step(k, cell, cell + 1, 0.0, "either") for cell in cell_of(arcs.start[~bridged])[1:].tolist()]
    found = find_steps(contrasts, known, np.zeros(6, int), record.code_length, record.fs / length)
    return [in_samples(step) for step in found if step not in known]


def _without_excursions(record: Record, sigmas: float) -> _Faults:
    """The windows' steps, but for brief excursions of a PRNR, which are rejected instead."""
    steps = _jumps(record.steps)
    rejected = []
    for k in range(6):
        lasting, spans = reject_excursions(_prnr_steps(record.steps, k), record.span, sigmas, record.fs)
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


def _settle_faults(record: Record, noises: Sequence[LinkNoise], length: float, sigmas: float) -> _Faults:
    """The record's jumps and lasting steps, from those of its windows and from a search of its cells."""
    faults = _without_excursions(record, sigmas)
    if record.has_several_windows or len(faults.steps) < len(record.steps):  # else the window has searched all this
        faults = replace(faults, steps=faults.steps + _search_cells(record, faults, noises, length))
    return _without_common_steps(faults, record.duration / 3600)


def _pooled_noise(record: Record, summaries: Sequence[Summary], k: int, length: float) -> LinkNoise:
    """Link ``k``'s noise: the mean of its windows', and the slowest modulation noise as the record shows it."""
    cells = record.cells[k]
    weights = np.array([summary.links[k].cells.weight.sum() for summary in summaries])
    pooled = pool_noise([summary.noise.links[k] for summary in summaries], weights)
    has_delta_m = ~touches(cells.start, cells.stop, record.no_delta_m[k])
    return measure_slow_jitter(cells, has_delta_m, pooled, length, record.fs)


def _link_history(
    record: Record, k: int, faults: _Faults, noise: LinkNoise, length: float, sigmas: float
) -> LinkHistory:
    """Find link ``k``'s phase arcs for given faults, and measure its PRNR's noise between them."""
    arcs = faults.arcs(record, k, noise)
    steps = [step for step in faults.steps if step.link == k and step.cause != "clock" and step.size]
    gap = arcs.start - np.roll(arcs.stop, 1)
    joined = np.isfinite(arcs.bridge_sigma) & (gap <= _LONGEST_JOINED_GAP_S * record.fs)
    cuts = np.sort([*arcs.start[~joined], *(step.stop for step in steps)])
    group = np.searchsorted(cuts, arcs.cells.start, side="right")
    bridge_variance = np.cumsum(np.where(joined, arcs.bridge_sigma, 0.0) ** 2)[arcs.of_cell]
    residuals = CellResiduals(arcs.cells, arcs.residual, group, bridge_variance, length, record.fs)
    return LinkHistory(
        arcs=arcs,
        jumps=faults.jumps(k),
        rejected=faults.rejected[k],
        steps=steps,
        doubtful=merged((fix.start, fix.stop) for fix in record.prn_fixes if fix.link == LINKS[k] and not fix.trusted),
        group=group,
        record_noise=measure_record_noise(residuals, noise, sigmas),
        fs=record.fs,
    )


def link_histories(record: Record, summaries: Sequence[Summary], sigmas: float) -> list[LinkHistory]:
    """Pool the windows' noise, settle the faults, and find each link's phase arcs. A test fails from ``sigmas`` on."""
    length = summaries[0].cell_duration * record.fs
    noises = [_pooled_noise(record, summaries, k, length) for k in range(6)]
    faults = _settle_faults(record, noises, length, sigmas)
    return [_link_history(record, k, faults, noises[k], length, sigmas) for k in range(6)]
