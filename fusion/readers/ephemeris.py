"""One spacecraft's ephemeris as arcs, between which lie manoeuvres and holes. Nothing is interpolated across those."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, make_interp_spline

from fusion.readers.epochs import show_epoch
from fusion.readers.oem import SAME_EPOCH, Segment
from fusion.support import Floats, Seconds

#: Changes of position [m], velocity [m/s] and acceleration [m/s²] that the digits of a file can explain.
_ROUNDING = np.array([2.0, 3e-4, 1e-7])
#: A step this many times as long as those on both sides of it is a hole.
_HOLE = 4.0
#: States that a quintic spline needs.
FEWEST_STATES = 6


def spline(time: Seconds, values: Floats) -> BSpline:
    """A quintic through the values, or what fewer of them allow."""
    return make_interp_spline(time, values, k=min(5, time.size - 1))


def _state_at(arc: Segment, time: float) -> Floats:
    """Position, velocity and acceleration; NaN for an acceleration that the states do not tell."""
    nearest = int(np.argmin(np.abs(arc.time - time)))
    near = slice(max(nearest - 8, 0), nearest + 9)
    lag, states, state = arc.time[near] - time, arc.state[near], arc.state[nearest].copy()
    if abs(arc.time[nearest] - time) <= SAME_EPOCH:
        state[0] += state[1] * (time - arc.time[nearest])
    elif lag.size >= FEWEST_STATES:
        state[:2], state[2] = spline(lag, states[:, :2])(0.0), np.nan
    elif lag.size > 1:
        cubic = CubicHermiteSpline(lag, states[:, 0], states[:, 1])
        state[:] = cubic(0.0), cubic(0.0, 1), np.full(3, np.nan)
    if np.isnan(state[2]).any() and lag.size >= FEWEST_STATES and np.diff(lag).min() > 1e4:
        state[2] = spline(lag, states[:, 1])(0.0, 1)  # over shorter steps, the velocities' digits would not do
    return state


def _pieces(segment: Segment) -> Iterator[Segment]:
    """Cut a segment at its holes and repeated epochs."""
    steps = np.diff(segment.time)
    cuts = steps <= SAME_EPOCH
    for k in np.flatnonzero(steps > _HOLE * steps[~cuts].min(initial=np.inf)):
        sides = [side.max() for side in (steps[max(k - 2, 0) : k], steps[k + 1 : k + 3]) if side.size]
        cuts[k] = steps[k] > _HOLE * max(sides)
    for first, last in itertools.pairwise([0, *(np.flatnonzero(cuts) + 1), segment.time.size]):
        time = segment.time[first:last]
        start, stop = max(segment.start, time[0]), min(segment.stop, time[-1])
        if start <= stop:
            yield Segment(time, segment.state[first:last], start, stop)


def _break_between(before: Segment, after: Segment) -> str | None:
    if after.start > before.stop + SAME_EPOCH:
        return f"a hole from {show_epoch(before.stop)} to {show_epoch(after.start)}"
    change = np.linalg.norm(_state_at(after, after.start) - _state_at(before, after.start), axis=1)
    kinds = {1: "a manoeuvre of {:.3g} m/s", 0: "a leap of {:.3g} m", 2: "a change of thrust of {:.3g} m/s²"}
    found = next((kind.format(change[k]) for k, kind in kinds.items() if change[k] > _ROUNDING[k]), None)
    return found and f"{found} at {show_epoch(after.start)}"


def _joined(before: Segment, after: Segment) -> Segment:
    if after.stop <= before.stop:
        return before
    kept = before.time <= after.start + SAME_EPOCH
    added = after.time > max(before.time[kept][-1], after.start) + SAME_EPOCH
    time = np.concatenate([before.time[kept], after.time[added]])
    return Segment(time, np.concatenate([before.state[kept], after.state[added]]), before.start, after.stop)


def join_arcs(segments: Sequence[Segment]) -> tuple[list[Segment], list[str]]:
    """The unbroken arcs, and what lies between each and the next. Where segments overlap, the later one holds."""
    first, *others = (piece for segment in segments for piece in _pieces(segment))
    arcs, breaks = [first], []
    for piece in others:
        if found := _break_between(arcs[-1], piece):
            arcs[-1] = Segment(arcs[-1].time, arcs[-1].state, arcs[-1].start, min(arcs[-1].stop, piece.start))
            arcs.append(piece)
            breaks.append(found)
        else:
            arcs[-1] = _joined(arcs[-1], piece)
    return arcs, breaks
