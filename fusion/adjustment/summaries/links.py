"""Each link over the whole record: its phase arcs, the steps of its PRNR, and its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusion.adjustment.summaries.joining import Record
from fusion.adjustment.summaries.phase_arcs import Arcs, find_arcs, touches
from fusion.adjustment.summaries.window import Summary
from fusion.integrity import (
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

#: The PRNR's noise is measured across a bridge that is at most this long [s].
_LONGEST_JOINED_GAP_S = 600.0


@dataclass(frozen=True)
class LinkSurvey:
    """One link.

    Attributes
    ----------
    jumps, rejected
        The stretches in which its range jumps or may, and those in which its PRNR is not to be used.
    steps
        The lasting steps of its PRNR, and those that may as well be jumps.
    doubtful
        The stretches whose PRN integer is not trusted.
    section
        For each cell, a number that rises wherever the PRNR less the shape may step.
    """

    arcs: Arcs
    jumps: list[Span]
    rejected: list[Span]
    steps: list[Step]
    doubtful: list[Span]
    section: Integers
    prnr: RecordNoise
    fs: float

    @property
    def noise(self) -> LinkNoise:
        """Its noise levels, with the PRNR's as the whole record shows it."""
        return self.prnr.link

    def until(self, sample: int) -> "LinkSurvey":
        """The cells and steps up to a sample, with the noise of the whole record."""
        early = self.arcs.cells.stop <= sample
        arcs = find_arcs(self.arcs.cells[early], self.jumps, self.noise, self.fs)
        return replace(
            self, arcs=arcs, steps=[step for step in self.steps if step.stop < sample], section=self.section[early]
        )

    def is_doubtful(self, sample: Floats | Integers) -> Mask:
        """Whether some samples lie in arcs with a doubtful PRN integer."""
        return np.append(touches(self.arcs.start, self.arcs.stop, self.doubtful), False)[self.arcs.containing(sample)]


def _jumps(steps: Sequence[Step], k: int) -> list[Span]:
    return merged(step.zone for step in steps if step.link == k and step.cause != "prnr")


def _arcs(record: Record, k: int, steps: Sequence[Step], rejected: Sequence[Span], noise: LinkNoise) -> Arcs:
    cells = record.cells[k]
    weight = np.where(touches(cells.start, cells.stop, rejected), 0.0, cells.weight)
    return find_arcs(replace(cells, weight=weight), _jumps(steps, k), noise, record.fs)


def _search_cells(
    record: Record, arcs: Sequence[Arcs], steps: Sequence[Step], noises: Sequence[LinkNoise], length: float
) -> list[Step]:
    """The steps that no window could see: beside a join, or too small. Cells of ``length`` samples serve as samples."""
    first = int(record.span[0] / length)
    size, contrasts = int(np.ceil(record.span[1] / length)) - first, []

    def places(samples: Floats | Integers) -> Integers:
        return np.clip(((samples + 0.5) / length).astype(int) - first, 0, size - 1)

    known = [replace(s, start=int(s.start / length) - first, stop=int(np.ceil(s.stop / length)) - first) for s in steps]
    for k, (own, noise) in enumerate(zip(arcs, noises, strict=True)):
        weight = np.bincount(places(own.cells.start), own.cells.weight, size)
        value = np.bincount(places(own.cells.start), own.cells.weight * own.residual, size) / np.maximum(weight, 1e-9)
        bridged = np.isfinite(own.bridge_sigma)
        slack = np.cumsum(np.bincount(places(own.start[bridged]), own.bridge_sigma[bridged], size), dtype=float)
        contrasts.append(Contrast(value, np.minimum(weight / length, 1.0), slack, noise.spectrum.white / length))
        known += [Step(k, at, at + 1, 0.0, "either") for at in places(own.start[~bridged])[1:].tolist()]
    found = find_steps(contrasts, known, np.zeros(6, int), record.code_length, record.fs / length)
    return [
        replace(step, start=round((first + step.start) * length), stop=round((first + step.stop) * length))
        for step in found
        if step not in known
    ]


def _survey_link(
    record: Record, k: int, steps: Sequence[Step], rejected: list[Span], noise: LinkNoise, length: float, sigmas: float
) -> LinkSurvey:
    """Lay out one link for given steps, and measure its PRNR's noise between them."""
    arcs = _arcs(record, k, steps, rejected, noise)
    own = [step for step in steps if step.link == k and step.cause != "clock" and step.size]
    gap = arcs.start - np.roll(arcs.stop, 1)
    joined = np.isfinite(arcs.bridge_sigma) & (gap <= _LONGEST_JOINED_GAP_S * record.fs)
    cuts = np.sort([*arcs.start[~joined], *(step.stop for step in own)])
    section = np.searchsorted(cuts, arcs.cells.start, side="right")
    walk = np.cumsum(np.where(joined, arcs.bridge_sigma, 0.0) ** 2)[arcs.of_cell]
    prnr = measure_record_noise(arcs.cells, arcs.residual, section, walk, noise, length, record.fs, sigmas)
    doubtful = merged((f.start, f.stop) for f in record.prn_fixes if f.link == LINKS[k] and not f.trusted)
    return LinkSurvey(arcs, _jumps(steps, k), rejected, own, doubtful, section, prnr, record.fs)


def _settle_steps(
    record: Record, noises: Sequence[LinkNoise], length: float, sigmas: float
) -> tuple[list[Step], list[list[Span]]]:
    """The record's jumps and lasting steps, and each link's stretches of rejected PRNR."""
    steps, rejected = [step for step in record.steps if step.cause != "prnr"], []
    for k in range(6):
        own = [step for step in record.steps if step.link == k and step.cause == "prnr"]
        lasting, stretches = reject_excursions(own, record.span, sigmas, record.fs)
        steps += lasting
        rejected.append(stretches)
    if len(record.gauge) > 1 or len(steps) < len(record.steps):  # else the one window has already searched all this
        arcs = [_arcs(record, k, steps, rejected[k], noises[k]) for k in range(6)]
        steps += _search_cells(record, arcs, steps, noises, length)

    settled, hours = (
        [step for step in steps if step.cause != "prnr"],
        (record.span[1] - record.span[0]) / record.fs / 3600,
    )
    for k in range(6):
        own = [step for step in steps if step.link == k and step.cause == "prnr"]
        kept = without_common_steps(own, hours)
        noisy = {step.zone for step in own if step not in kept}
        rejected[k] = merged([*(span for span in rejected[k] if span not in noisy), *(step.zone for step in kept)])
        settled += kept
    return sorted(settled, key=lambda step: step.start), rejected


def survey_record(record: Record, summaries: Sequence[Summary], sigmas: float) -> list[LinkSurvey]:
    """Pool the windows' noise, settle the steps, and lay out each link. A test fails from ``sigmas`` on."""
    noises, length = [], summaries[0].cell_duration * record.fs
    for k, cells in enumerate(record.cells):
        weights = np.array([summary.links[k].cells.weight.sum() for summary in summaries])
        pooled = pool_noise([summary.noise.links[k] for summary in summaries], weights)
        has_delta_m = ~touches(cells.start, cells.stop, record.no_delta_m[k])
        noises.append(measure_slow_jitter(cells, has_delta_m, pooled, length, record.fs))
    steps, rejected = _settle_steps(record, noises, length, sigmas)
    return [_survey_link(record, k, steps, rejected[k], noises[k], length, sigmas) for k in range(6)]
