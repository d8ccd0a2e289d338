"""The windows' summaries as one record, in which each link's shape runs on through the borders."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fusion.adjustment.summaries.calibration_errors import CalibrationErrors
from fusion.adjustment.summaries.code_arcs import CarriedFix, carry_integers
from fusion.adjustment.summaries.window import Summary
from fusion.crosschecks import LONGEST_S
from fusion.data import AnchorResiduals, Cells, Fix, OffsetBlocks
from fusion.integrity import Step
from fusion.numerics import LINKS, Span, merged
from fusion.support import Mask, Seconds, Variances

#: Two windows' provisional ranges that differ by this many sigmas at their border have a jump between them. TDIR's
#: sigmas rest on a few minutes each, so this leaves room for their own scatter.
_JUMP_SIGMAS = 6.0


@dataclass(frozen=True)
class Continuation:
    """By link, what is added to a window's shape ``S`` and jitter ``J`` so that they continue the record's [s]."""

    shape: Seconds
    jitter: Seconds


@dataclass(frozen=True)
class Measured:
    """The ``table`` that an observable has made of one window.

    The record's shape is that window's plus ``shape_offset`` [s], which has an entry for each link.
    """

    table: Any
    shape_offset: Seconds


@dataclass(frozen=True)
class Record:
    """All windows together. The fields are those of :class:`Summary`, and lists have an entry for each link.

    Attributes
    ----------
    carried_fixes
        The PRN integers, carried through the borders.
    measured
        By the name of a further observable, its tables in the order of time.
    shape_offsets
        By a window's first sample, what was added to its six shapes [s].
    """

    span: Span
    fs: float
    period: Seconds
    code_length: float | None
    cells: list[Cells]
    anchors: list[AnchorResiduals]
    no_delta_m: list[list[Span]]
    steps: list[Step]
    carried_fixes: list[CarriedFix]
    tdir: OffsetBlocks | None
    tdir_residual: Seconds
    measured: dict[str, list[Measured]]
    errors: CalibrationErrors
    stage_shift: Seconds
    stage_variance: Variances
    shape_offsets: dict[int, Seconds]

    @property
    def duration(self) -> float:
        """The record's length [s]."""
        return (self.span[1] - self.span[0]) / self.fs

    @property
    def has_several_windows(self) -> bool:
        """Whether it was joined from more than one."""
        return len(self.shape_offsets) > 1

    @property
    def prn_fixes(self) -> list[Fix]:
        """The PRN integers of all links."""
        return [each.fix for each in self.carried_fixes]

    @property
    def has_prnr(self) -> Mask:
        """By link, whether any PRNR enters."""
        return np.array([cells.weight.any() for cells in self.cells])

    def until(self, sample: float) -> Self:
        """The record up to a sample. Anchors and further observables need no cut: they count only beside cells."""
        early = self.tdir.time * self.fs < sample if self.tdir else np.zeros(0, bool)
        return replace(
            self,
            span=(self.span[0], int(sample)),
            cells=[cells[cells.stop <= sample] for cells in self.cells],
            tdir=self.tdir.select(early) if self.tdir and early.any() else None,
            tdir_residual=self.tdir_residual[early],
        )


def _continuations(summaries: Sequence[Summary]) -> list[Continuation]:
    """For each window, what makes its shapes and jitters equal those of the window before at their border."""
    found = [Continuation(np.zeros(6), np.zeros(6))]
    for before, after in itertools.pairwise(summaries):
        borders = [(early.at_stop, late.at_start) for early, late in zip(before.links, after.links, strict=True)]
        shape = found[-1].shape + [early.shape - late.shape for early, late in borders]
        jitter = found[-1].jitter + [early.jitter - late.jitter for early, late in borders]
        found.append(Continuation(shape, jitter))
    return found


def _jumps_at_borders(summaries: Sequence[Summary]) -> list[Step]:
    """The jumps of a clock that show only as a difference of two windows' provisional ranges.

    Without a PRNR, a jump in the minutes beside a border escapes both windows, but TDIR gives them different constants.
    """
    steps = []
    for before, after in itertools.pairwise(summaries):
        by_tdir = []
        jumped = False
        for k in range(6):
            early = before.links[k].at_stop
            late = after.links[k].at_start
            if early.by_tdir or late.by_tdir:
                by_tdir.append(k)
                jumped |= (late.range - early.range) ** 2 > _JUMP_SIGMAS**2 * (early.variance + late.variance)
        if jumped and before.span[1] == after.span[0]:
            reach = round(2 * LONGEST_S * after.fs)
            steps += [Step(k, after.span[0] - reach, after.span[0] + reach, 0.0, "clock") for k in by_tdir]
    return steps


def _distinct(steps: Sequence[Step]) -> list[Step]:
    """The steps in the order of time, with those merged that two windows have both seen at their border."""
    distinct: list[Step] = []
    for step in sorted(steps, key=lambda step: (step.link, step.cause == "prnr", step.start)):
        last = distinct[-1] if distinct else None
        if last and last.link == step.link and last.cause == step.cause and step.start <= last.stop:
            better = min(last, step, key=lambda each: (not each.rate, each.sigma))
            distinct[-1] = replace(better, start=last.start, stop=max(last.stop, step.stop))
        else:
            distinct.append(step)
    return sorted(distinct, key=lambda step: step.start)


def _continued_cells(cells: Cells, shape: float, jitter: float) -> Cells:
    """A window's cells, once ``shape`` and ``jitter`` have been added to its ``S`` and ``J`` [s]."""
    return replace(
        cells,
        residual=cells.residual - shape,
        jitter=cells.jitter + jitter,
        first_shape=cells.first_shape + shape,
        last_shape=cells.last_shape + shape,
    )


def _with_carried_integers(cells: Cells, fixes: Sequence[CarriedFix], code_length: float) -> Cells:
    """One link's cells with the record's PRN integers. A code arc without an integer loses its weight."""
    residual = cells.residual.copy()
    weight = cells.weight.copy()
    for carried in fixes:
        inside = (cells.stop > carried.fix.start) & (cells.start < carried.fix.stop)
        residual[inside] += carried.change * code_length
        if carried.fix.integer is None:
            weight[inside] = 0.0
    return replace(cells, residual=residual, weight=weight)


def join_summaries(summaries: Sequence[Summary]) -> Record:
    """Put the windows end to end, in the order given."""
    first = summaries[0]
    windows = list(zip(summaries, _continuations(summaries), strict=True))
    fixes = carry_integers(summaries)

    def cells_of(k: int) -> Cells:
        parts = [_continued_cells(own.links[k].cells, added.shape[k], added.jitter[k]) for own, added in windows]
        own_fixes = [carried for carried in fixes if carried.fix.link == LINKS[k]]
        return _with_carried_integers(Cells.join(parts), own_fixes, first.code_length or 0.0)

    def anchors_of(k: int) -> AnchorResiduals:
        parts = []
        for summary, added in windows:
            anchors = summary.links[k].anchors
            parts.append(replace(anchors, residual=anchors.residual - (added.shape[k] + added.jitter[k])))
        return AnchorResiduals.join(parts)

    measured: dict[str, list[Measured]] = {}
    for summary, added in windows:
        for name, table in summary.measured.items():
            measured.setdefault(name, []).append(Measured(table, added.shape))
    blocks = [summary.tdir for summary in summaries if summary.tdir]
    steps = [step for summary in summaries for step in summary.steps]
    return Record(
        span=(first.span[0], summaries[-1].span[1]),
        fs=first.fs,
        period=first.period,
        code_length=first.code_length,
        cells=[cells_of(k) for k in range(6)],
        anchors=[anchors_of(k) for k in range(6)],
        no_delta_m=[merged(span for each in summaries for span in each.links[k].no_delta_m) for k in range(6)],
        steps=_distinct(steps + _jumps_at_borders(summaries)),
        carried_fixes=fixes,
        tdir=OffsetBlocks.join(blocks) if blocks else None,
        tdir_residual=np.concatenate([summary.tdir_residual - added.shape for summary, added in windows]),
        measured=measured,
        errors=CalibrationErrors.join([summary.errors for summary in summaries]),
        stage_shift=np.mean([summary.stage_shift for summary in summaries], axis=0),
        stage_variance=np.mean([summary.stage_variance for summary in summaries], axis=0),
        shape_offsets={summary.span[0]: added.shape for summary, added in windows},
    )
