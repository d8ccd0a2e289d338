"""Jumps of a clock's frequency: the range rates step across a gap, or across what passed for a cycle slip."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fusion.integrity.faults.steps import JUMP_SIGNS, Step
from fusion.integrity.noise.levels import LinkNoise, bridge_variance
from fusion.numerics import EMITTER, LARGEST_ACCELERATION, RECEIVER, SPACECRAFT, runs
from fusion.support import Rates

#: The rates before and after a gap are means over this long [s], and over at least so many samples.
_MEAN_S = 10.0
_FEWEST_SAMPLES = 4
#: They must differ by this many sigmas more than the orbits allow. Gaussian noise does so with a chance of 2e-23.
_SIGMAS = 10.0
#: The rule of integration lets a kink in the filled rates reach this many samples.
_REACH = 2
#: The links that see one jump see it within this time [s].
_SAME_JUMP_S = 60.0


def find_frequency_jumps(k: int, rate: Rates, noise: LinkNoise, fs: float) -> Iterator[Step]:
    """The gaps in link ``k``'s rates [s/s] across which they change by more than orbits and noise can explain.

    The time of such a jump is not known, so no line bridges the gap, and it counts as a jump of the range.
    """
    count = max(round(_MEAN_S * fs), _FEWEST_SAMPLES)
    sigma = np.sqrt(2 * bridge_variance(_MEAN_S, noise.clock, noise.uncorrected, noise.knee)) / _MEAN_S
    long_enough = [(start, stop) for start, stop in runs(np.isfinite(rate)) if stop - start >= count]
    for (_, gap_start), (gap_stop, _) in itertools.pairwise(long_enough):
        before = rate[gap_start - count : gap_start].mean()
        after = rate[gap_stop : gap_stop + count].mean()
        change = float(after - before)
        from_orbits = LARGEST_ACCELERATION * (gap_stop - gap_start + count) / fs
        if abs(change) > from_orbits + _SIGMAS * sigma:
            yield Step(k, gap_start - _REACH, gap_stop + _REACH, 0.0, "clock", rate=change)


def _grouped(steps: Sequence[Step], fs: float) -> list[list[Step]]:
    """The steps of the rates in order, with those together that are near enough in time to be one jump."""
    groups: list[list[Step]] = []
    for step in sorted((step for step in steps if step.rate), key=lambda step: step.start):
        if groups and step.start <= min(member.stop for member in groups[-1]) + _SAME_JUMP_S * fs:
            groups[-1].append(step)
        else:
            groups.append([step])
    return groups


def about_frequency_jumps(steps: Sequence[Step], fs: float) -> Iterator[str]:
    """A warning for each jump of a frequency among the steps, with the clock that explains the links' steps."""
    for group in _grouped(steps, fs):
        sharpest = min(group, key=lambda step: step.stop - step.start)
        explanations = []
        for clock in (RECEIVER[sharpest.link], EMITTER[sharpest.link]):
            if all(JUMP_SIGNS[clock, step.link] for step in group):
                size = JUMP_SIGNS[clock, sharpest.link] * sharpest.rate
                explanations.append(f"clock {SPACECRAFT[clock]} jumps by {size:.2g}")
        what = ", or that of ".join(explanations) or "more than one clock jumps"
        when = f"between {sharpest.start / fs:.0f} s and {sharpest.stop / fs:.0f} s"
        yield f"The fractional frequency of {what} {when}. Its links have no range there, and a new phase arc begins."
