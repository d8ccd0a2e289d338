"""One spacecraft's orbit as unbroken segments. Nothing is interpolated across the manoeuvres and holes between them.

A file's own segments may hide such a break, and may meet where there is none. So they are first cut, and then joined.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, make_interp_spline

from fusion.readers.epochs import show_epoch
from fusion.readers.oem import SAME_EPOCH, Segment
from fusion.support import Floats, Seconds

# Breaks
#: The change of position that the digits of a file can explain [m].
_POSITION_ROUNDING = 2.0
#: The change of velocity that the digits of a file can explain [m/s].
_VELOCITY_ROUNDING = 3e-4
#: The change of acceleration that the digits of a file can explain [m/s²].
_ACCELERATION_ROUNDING = 1e-7
#: A step this many times as long as the two before it and the two after it is a hole.
_HOLE = 4.0

# Interpolation
#: A quintic spline needs so many states.
FEWEST_STATES = 6
#: A state is interpolated from the nearest one and so many before and after it.
_NEIGHBOURS = 8
#: Over shorter steps than this, the velocities have too few digits to give an acceleration [s].
_SHORTEST_STEP_FOR_ACCELERATION = 1e4


@dataclass(frozen=True)
class Ephemeris:
    """One spacecraft's unbroken ``segments``, from the file ``name``. ``breaks[k]`` tells what follows segment k."""

    name: str
    segments: list[Segment]
    breaks: list[str]

    @property
    def start(self) -> float:
        """The first time at which the orbit may be used [s]."""
        return self.segments[0].start

    @property
    def stop(self) -> float:
        """The last time at which the orbit may be used [s]."""
        return self.segments[-1].stop


class _State(NamedTuple):
    """Position [m], velocity [m/s] and acceleration [m/s²] at one time."""

    position: Floats
    velocity: Floats
    acceleration: Floats


def spline(time: Seconds, values: Floats) -> BSpline:
    """A quintic spline through the values, or one of the highest degree that fewer of them allow."""
    return make_interp_spline(time, values, k=min(FEWEST_STATES, time.size) - 1)


def _state_at(segment: Segment, time: float) -> _State:
    """The state at ``time`` [s], with NaN for an acceleration that the segment does not tell."""
    nearest = int(np.argmin(np.abs(segment.time - time)))
    position = segment.position[nearest]
    velocity = segment.velocity[nearest]
    acceleration = segment.acceleration[nearest]

    near = slice(max(nearest - _NEIGHBOURS, 0), nearest + _NEIGHBOURS + 1)
    lags = segment.time[near] - time
    if abs(segment.time[nearest] - time) <= SAME_EPOCH:
        position = position + velocity * (time - segment.time[nearest])
    elif lags.size >= FEWEST_STATES:
        position = spline(lags, segment.position[near])(0.0)
        velocity = spline(lags, segment.velocity[near])(0.0)
        acceleration = np.full(3, np.nan)
    elif lags.size > 1:
        cubic = CubicHermiteSpline(lags, segment.position[near], segment.velocity[near])
        position = cubic(0.0)
        velocity = cubic(0.0, nu=1)
        acceleration = np.full(3, np.nan)

    can_differentiate = lags.size >= FEWEST_STATES and np.diff(lags).min() > _SHORTEST_STEP_FOR_ACCELERATION
    if np.isnan(acceleration).any() and can_differentiate:
        acceleration = spline(lags, segment.velocity[near])(0.0, nu=1)
    return _State(position, velocity, acceleration)


def _cut(segment: Segment) -> Iterator[Segment]:
    """Cut a segment into shorter ones at its holes and repeated epochs. Those outside its useable span are dropped."""
    steps = np.diff(segment.time)
    is_repeat = steps <= SAME_EPOCH
    is_hole = np.zeros(steps.size, dtype=bool)
    shortest_step = steps[~is_repeat].min(initial=np.inf)
    for k in np.flatnonzero(steps > _HOLE * shortest_step):
        neighbours = np.concatenate([steps[max(k - 2, 0) : k], steps[k + 1 : k + 3]])
        is_hole[k] = steps[k] > _HOLE * neighbours.max()

    cuts = np.flatnonzero(is_repeat | is_hole) + 1
    for first, end in itertools.pairwise([0, *cuts, segment.time.size]):
        states = slice(first, end)
        time = segment.time[states]
        start = max(segment.start, time[0])
        stop = min(segment.stop, time[-1])
        if start <= stop:
            yield Segment(
                time, segment.position[states], segment.velocity[states], segment.acceleration[states], start, stop
            )


def _break_between(before: Segment, after: Segment) -> str | None:
    """The hole or the change of state between two segments, in words; None if the later continues the earlier."""
    if after.start > before.stop + SAME_EPOCH:
        return f"a hole from {show_epoch(before.stop)} to {show_epoch(after.start)}"
    old = _state_at(before, after.start)
    new = _state_at(after, after.start)
    when = show_epoch(after.start)
    if (change := np.linalg.norm(new.velocity - old.velocity)) > _VELOCITY_ROUNDING:
        return f"a manoeuvre of {change:.3g} m/s at {when}"
    if (change := np.linalg.norm(new.position - old.position)) > _POSITION_ROUNDING:
        return f"a leap of {change:.3g} m at {when}"
    if (change := np.linalg.norm(new.acceleration - old.acceleration)) > _ACCELERATION_ROUNDING:
        return f"a change of thrust of {change:.3g} m/s² at {when}"
    return None


def _joined(before: Segment, after: Segment) -> Segment:
    """One segment from two that continue each other. From its start on, the later one gives the states."""
    if after.stop <= before.stop:
        return before
    kept = before.time <= after.start + SAME_EPOCH
    added = after.time > max(before.time[kept][-1], after.start) + SAME_EPOCH
    return Segment(
        time=np.concatenate([before.time[kept], after.time[added]]),
        position=np.concatenate([before.position[kept], after.position[added]]),
        velocity=np.concatenate([before.velocity[kept], after.velocity[added]]),
        acceleration=np.concatenate([before.acceleration[kept], after.acceleration[added]]),
        start=before.start,
        stop=after.stop,
    )


def join_segments(name: str, segments: Sequence[Segment]) -> Ephemeris:
    """The orbit that the segments of the file ``name`` describe. Where segments overlap, the later one holds."""
    first, *others = (shorter for segment in segments for shorter in _cut(segment))
    unbroken = [first]
    breaks = []
    for segment in others:
        previous = unbroken[-1]
        if found := _break_between(previous, segment):
            unbroken[-1] = replace(previous, stop=min(previous.stop, segment.start))
            unbroken.append(segment)
            breaks.append(found)
        else:
            unbroken[-1] = _joined(previous, segment)
    return Ephemeris(name, unbroken, breaks)
