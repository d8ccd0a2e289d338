"""The windows' summaries as one record: shapes that run through the joins, and PRN integers carried across them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.adjustment.summaries.calibration_errors import CalibrationErrors
from fusion.adjustment.summaries.window import Summary
from fusion.crosschecks import LONGEST_S, added_integer
from fusion.data import AnchorLevels, Cells, ClosurePoints, Fix, OffsetBlocks
from fusion.integrity import Step
from fusion.numerics import AROUND, LINKS, Span, merged
from fusion.support import Mask, Seconds, Variances

#: Two windows see one code arc if their PRNRs differ by whole code lengths, to within this part of one.
_WHOLE = 0.01
#: Provisional ranges that differ by this many sigmas at a join have a jump between them.
_JUMP_SIGMAS = 6.0


@dataclass(frozen=True)
class Record:
    """The fields of :class:`Summary` for all windows, with lists by link where it has one entry for each.

    Attributes
    ----------
    gauge
        By a window's first sample, what was added to its six shapes [s].
    prn_fixes, code_lengths
        The integers, and by how many code lengths each exceeds what its window has added to the PRNR.
    """

    span: Span
    fs: float
    period: Seconds
    code_length: float | None
    cells: list[Cells]
    anchors: list[AnchorLevels]
    no_delta_m: list[list[Span]]
    steps: list[Step]
    prn_fixes: list[Fix]
    code_lengths: list[int]
    closure: ClosurePoints
    tdir: OffsetBlocks | None
    tdir_residual: Seconds
    errors: CalibrationErrors
    stage_shift: Seconds
    stage_variance: Variances
    gauge: dict[int, Seconds]

    @property
    def has_prnr(self) -> Mask:
        """By link, whether any PRNR enters."""
        return np.array([cells.weight.any() for cells in self.cells])

    def until(self, sample: float) -> Self:
        """What has been observed by then."""
        early = self.tdir.time * self.fs < sample if self.tdir else np.zeros(0, bool)
        return replace(
            self,
            span=(self.span[0], int(sample)),
            cells=[each[each.stop <= sample] for each in self.cells],
            closure=self.closure[self.closure.sample.max(axis=1, initial=0) < sample],
            tdir=self.tdir.select(early) if self.tdir and early.any() else None,
            tdir_residual=self.tdir_residual[early],
        )


def _rank(fix: Fix) -> tuple[bool, bool, bool, float]:
    """GOR cannot know of a jump in another window, so TDIR's word counts for more."""
    return fix.integer is not None, fix.trusted, "tdir" in fix.measured, fix.probability


def _code_arcs(summaries: Sequence[Summary], k: int) -> list[list[tuple[Fix, int]]]:
    """One link's code arcs: the fixes of their parts, each with the integer that would make it continue the first."""
    arcs: list[list[tuple[Fix, int]]] = []
    before: Summary | None = None
    for summary in summaries:
        fixes = [fix for fix in summary.prn_fixes if fix.link == LINKS[k]]
        apart = np.nan
        if fixes and before and before.span[1] == summary.span[0] and summary.code_length:
            apart = (before.links[k].joins[2, 1] - summary.links[k].joins[2, 0]) / summary.code_length
        before = summary if fixes else None
        if abs(apart - np.rint(apart)) < _WHOLE:
            (last, lead), first = arcs[-1][-1], fixes.pop(0)
            arcs[-1].append((first, added_integer(first) + round(apart) + lead - added_integer(last)))
        arcs += [[(fix, added_integer(fix))] for fix in fixes]
    return arcs


def _carry_integers(summaries: Sequence[Summary]) -> list[tuple[Fix, int]]:
    """All parts of a code arc take their integer from the one that knows it best. Returns each with its change."""
    carried = []
    for arc in itertools.chain.from_iterable(_code_arcs(summaries, k) for k in range(6)):
        best, best_lead = max(arc, key=lambda part: _rank(part[0]))
        for own, lead in arc:
            integer = None if best.integer is None else best.integer - best_lead + lead
            fix = own
            if integer is not None and (own.integer, own.trusted) != (integer, best.trusted):
                note = "carried over from another window" + (f", against {own.integer} here" if own.trusted else "")
                note += "" if best.trusted else f"; {best.note}"
                fix = replace(best, start=own.start, stop=own.stop, integer=integer, measured=own.measured, note=note)
            carried.append((fix, added_integer(fix) - added_integer(own)))
    return carried


def _jumps_at_joins(summaries: Sequence[Summary]) -> list[Step]:
    """Without a PRNR, a jump in the minutes beside a join shows only in the levels that TDIR gives its two sides."""
    steps = []
    for before, after in itertools.pairwise(summaries):
        early, late = (
            np.array([link.ends[:, end] for link in each.links]).T for each, end in ((before, 1), (after, 0))
        )
        by_tdir, reach = early[2] + late[2] > 0, round(2 * LONGEST_S * after.fs)
        apart = (late[0] - early[0]) ** 2 > _JUMP_SIGMAS**2 * (early[1] + late[1])
        if before.span[1] == after.span[0] and np.any(by_tdir & apart):
            zone = after.span[0] - reach, after.span[0] + reach
            steps += [Step(k, *zone, 0.0, "clock") for k in np.flatnonzero(by_tdir).tolist()]
    return steps


def _distinct(steps: Sequence[Step]) -> list[Step]:
    """The steps in order. Two windows may each have seen one at their join; a jump counts before a PRNR's step."""
    distinct: list[Step] = []
    for step in sorted(steps, key=lambda step: (step.link, step.cause == "prnr", step.start)):
        last = distinct[-1] if distinct else None
        if last and (last.link, last.cause) == (step.link, step.cause) and step.start <= last.stop:
            distinct[-1] = replace(
                min(last, step, key=lambda each: (not each.rate, each.sigma)),
                start=last.start,
                stop=max(last.stop, step.stop),
            )
        else:
            distinct.append(step)
    return sorted(distinct, key=lambda step: step.start)


def join_summaries(summaries: Sequence[Summary]) -> Record:
    """Put the windows end to end. Each window's shape and jitter are moved to continue those of the one before."""
    first, gauges = summaries[0], [np.zeros((2, 6))]
    for before, after in itertools.pairwise(summaries):
        steps = [early.joins[:2, 1] - late.joins[:2, 0] for early, late in zip(before.links, after.links, strict=True)]
        gauges.append(gauges[-1] + np.transpose(steps))
    windows, fixes = list(zip(summaries, gauges, strict=True)), _carry_integers(summaries)

    def cells_of(k: int) -> Cells:
        parts = []
        for summary, (shape, jitter) in windows:
            own = summary.links[k].cells
            ends = {"first_shape": own.first_shape + shape[k], "last_shape": own.last_shape + shape[k]}
            parts.append(replace(own, residual=own.residual - shape[k], jitter=own.jitter + jitter[k], **ends))
        cells = Cells.join(parts)
        for fix, change in fixes:
            if fix.link == LINKS[k] and (change or fix.integer is None):
                inside = (cells.stop > fix.start) & (cells.start < fix.stop)
                cells.residual[inside] += change * (first.code_length or 0.0)
                cells.weight[inside] *= fix.integer is not None
        return cells

    def anchors_of(k: int) -> AnchorLevels:
        parts = [(summary.links[k].anchors, gauge[:, k].sum()) for summary, gauge in windows]
        return AnchorLevels.join([replace(own, level=own.level - moved) for own, moved in parts])

    blocks = [summary.tdir for summary in summaries if summary.tdir]
    return Record(
        span=(first.span[0], summaries[-1].span[1]),
        fs=first.fs,
        period=first.period,
        code_length=first.code_length,
        cells=[cells_of(k) for k in range(6)],
        anchors=[anchors_of(k) for k in range(6)],
        no_delta_m=[merged(span for each in summaries for span in each.links[k].no_delta_m) for k in range(6)],
        steps=_distinct([*(step for summary in summaries for step in summary.steps), *_jumps_at_joins(summaries)]),
        prn_fixes=[fix for fix, _ in fixes],
        code_lengths=[change for _, change in fixes],
        closure=ClosurePoints.join(
            [replace(s.closure, value=s.closure.value + gauge[0] @ AROUND) for s, gauge in windows]
        ),
        tdir=OffsetBlocks.join(blocks) if blocks else None,
        tdir_residual=np.concatenate([summary.tdir_residual - gauge[0] for summary, gauge in windows]),
        errors=CalibrationErrors.join([summary.errors for summary in summaries]),
        stage_shift=np.mean([summary.stage_shift for summary in summaries], axis=0),
        stage_variance=np.mean([summary.stage_variance for summary in summaries], axis=0),
        gauge={summary.span[0]: gauge[0] for summary, gauge in windows},
    )
