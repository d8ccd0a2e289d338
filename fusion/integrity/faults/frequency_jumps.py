"""Jumps of a clock's frequency: the range rates step across a gap, or across what passed for a cycle slip."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fusion.integrity.faults.steps import Step
from fusion.integrity.noise.levels import LinkNoise, bridge_variance
from fusion.numerics import EMITTER, LARGEST_ACCELERATION, RECEIVER, SPACECRAFT, runs
from fusion.support import Rates

#: The rate on each side of a gap is the mean over this long [s].
_MEAN_S = 10.0
_SIGMAS = 10.0
#: The rule of integration lets a kink in the filled rates reach this many samples.
_REACH = 2
#: The links that see one jump see it within this time [s].
_SAME_JUMP_S = 60.0


def find_frequency_jumps(k: int, rate: Rates, noise: LinkNoise, fs: float) -> Iterator[Step]:
    """The gaps in link ``k``'s rates across which they change by more than orbits and noise can explain.

    The moment of such a jump is not known, so no line bridges the gap, and it counts as a jump of the range.
    """
    count = max(round(_MEAN_S * fs), 4)
    scatter = np.sqrt(2 * bridge_variance(_MEAN_S, noise.clock, noise.uncorrected)) / _MEAN_S
    long_enough = [span for span in runs(np.isfinite(rate)) if span[1] - span[0] >= count]
    for (_, start), (stop, _) in itertools.pairwise(long_enough):
        change = float(rate[stop : stop + count].mean() - rate[start - count : start].mean())
        if abs(change) > LARGEST_ACCELERATION * (stop - start + count) / fs + _SIGMAS * scatter:
            yield Step(k, start - _REACH, stop + _REACH, 0.0, "clock", rate=change)


def about_frequency_jumps(steps: Sequence[Step], fs: float) -> Iterator[str]:
    """A warning for each, with the clock that explains the links' steps."""
    groups: list[list[Step]] = []
    for step in sorted((step for step in steps if step.rate), key=lambda step: step.start):
        if groups and step.start <= min(each.stop for each in groups[-1]) + _SAME_JUMP_S * fs:
            groups[-1].append(step)
        else:
            groups.append([step])
    for group in groups:
        first = min(group, key=lambda step: step.stop - step.start)
        own, far = RECEIVER[first.link], EMITTER[first.link]
        explanations = [
            f"clock {SPACECRAFT[clock]} jumps by {sign * first.rate:.2g}"
            for clock, sign in ((own, 1), (far, -1))
            if all(clock in (RECEIVER[step.link], EMITTER[step.link]) for step in group)
        ]
        what = ", or that of ".join(explanations) or "more than one clock jumps"
        yield (
            f"The fractional frequency of {what} between {first.start / fs:.0f} s and {first.stop / fs:.0f} s. "
            "Its links have no range there, and a new phase arc begins."
        )
