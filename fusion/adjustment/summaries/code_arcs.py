"""PRN integers, carried through the borders of the windows. Each window has counted its own code lengths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusion.adjustment.summaries.window import Summary
from fusion.crosschecks import added_integer
from fusion.data import Fix
from fusion.numerics import LINKS

#: Two windows see one code arc if their PRNRs at the border differ by whole code lengths, to within this part of one.
_WHOLE = 0.01


@dataclass(frozen=True)
class CarriedFix:
    """One window's part of a code arc: the record's integer, and by how many code lengths it exceeds the window's."""

    fix: Fix
    change: int


@dataclass(frozen=True)
class _Member:
    """One window's own ``fix`` of a code arc, and the integer with which it would continue the arc's first member."""

    fix: Fix
    continuing: int


def _code_lengths_apart(before: Summary | None, after: Summary, k: int) -> float:
    """By how many code lengths two windows' PRNRs differ at their border; NaN if they do not meet."""
    if before is None or before.span[1] != after.span[0] or not after.code_length:
        return np.nan
    return (before.links[k].at_stop.prnr - after.links[k].at_start.prnr) / after.code_length


def _code_arcs(summaries: Sequence[Summary], k: int) -> list[list[_Member]]:
    """Link ``k``'s code arcs, each with a member for every window that it runs through."""
    arcs: list[list[_Member]] = []
    before: Summary | None = None
    for summary in summaries:
        fixes = [fix for fix in summary.prn_fixes if fix.link == LINKS[k]]
        apart = _code_lengths_apart(before, summary, k) if fixes else np.nan
        before = summary if fixes else None
        if abs(apart - np.rint(apart)) < _WHOLE:
            last = arcs[-1][-1]
            first = fixes.pop(0)
            continuing = added_integer(first) + round(apart) + last.continuing - added_integer(last.fix)
            arcs[-1].append(_Member(first, continuing))
        arcs += [[_Member(fix, added_integer(fix))] for fix in fixes]
    return arcs


def _rank(member: _Member) -> tuple[bool, bool, bool, float]:
    """How well a window knows its integer. GOR cannot know of a jump in another window, so TDIR counts for more."""
    fix = member.fix
    return fix.integer is not None, fix.trusted, "tdir" in fix.measured, fix.probability


def _carried(member: _Member, best: _Member) -> Fix:
    """A member's fix, with the integer that follows from the best member's."""
    own = member.fix
    if best.fix.integer is None:
        return own
    integer = best.fix.integer - best.continuing + member.continuing
    if own.integer == integer and own.trusted == best.fix.trusted:
        return own
    note = "carried over from another window"
    if own.trusted:
        note += f", against {own.integer} here"
    if not best.fix.trusted:
        note += f"; {best.fix.note}"
    return replace(best.fix, start=own.start, stop=own.stop, integer=integer, measured=own.measured, note=note)


def carry_integers(summaries: Sequence[Summary]) -> list[CarriedFix]:
    """Give every window of a code arc the integer of the window that knows it best."""
    carried = []
    for k in range(6):
        for arc in _code_arcs(summaries, k):
            best = max(arc, key=_rank)
            for member in arc:
                fix = _carried(member, best)
                carried.append(CarriedFix(fix, added_integer(fix) - added_integer(member.fix)))
    return carried
