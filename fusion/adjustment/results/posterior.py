"""What the solve gives for each sub-arc, interval and integer, collected from the batches. Lengths are in metres.

There are two solutions: the *real* one, in which the SBR integers are real numbers, and the *fixed* one, in which the
trusted integers are held at their whole values.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.assumptions.offsets import NoStep
from fusion.adjustment.model.layout import LinkLayout
from fusion.adjustment.model.unknowns import SbrInteger, SlowNoise
from fusion.adjustment.testing.detectability import detectable_calibration_errors, detectable_steps
from fusion.adjustment.testing.integers import Candidate, SbrIntegers, held
from fusion.adjustment.testing.solver import Solver
from fusion.data import Table
from fusion.numerics import Fit, Key, Row, Terms
from fusion.support import Floats, Integers


@dataclass(frozen=True)
class Moments(Table):
    """The posterior means [m] and variances [m²] of some quantities."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class LinkSolution:
    """One link in one of the two solutions.

    Attributes
    ----------
    ranges
        The range less shape and guess, at each sub-arc's first, middle and last sample: shape (sub-arc, 3).
    offsets
        The PRNR's offset with its slow noise, at three such samples of each interval: shape (interval, 3).
    steps
        By interval, the sum of the offset's steps.
    reference
        The offset at the sample that the ranges refer to: a single entry.
    """

    ranges: Moments
    offsets: Moments
    steps: Moments
    reference: Moments


@dataclass(frozen=True)
class OffsetSamples:
    """Where one link's offset is evaluated.

    Attributes
    ----------
    of_intervals
        Each interval's first, middle and last sample: shape (interval, 3).
    reference_interval, reference
        The interval that the ranges refer to, and the middle of the PRNR that has that interval's offset.
    """

    of_intervals: Floats
    reference_interval: int
    reference: float


@dataclass(frozen=True)
class LinkPosterior:
    """One link's ``real`` and ``fixed`` solution, and the ``samples`` at which they give its offset."""

    real: LinkSolution
    fixed: LinkSolution
    samples: OffsetSamples


@dataclass(frozen=True)
class Posterior:
    """The solution of a whole record.

    Attributes
    ----------
    integers
        Each SBR integer that the model holds.
    common
        The real solution for the unknowns that the whole record shares.
    detectable
        By link, the largest error of the PRNR's offset that the tests could have missed [m].
    """

    links: list[LinkPosterior]
    integers: dict[SbrInteger, Candidate]
    common: Fit
    detectable: Floats


def _three_samples(start: Integers, stop: Integers) -> Floats:
    """The first, middle and last sample of some spans. A variance is a parabola in time, so these three give it."""
    return np.column_stack([start, (start + stop - 1) / 2, stop - 1])


def _offset_samples(solver: Solver, link: LinkLayout, reference: int) -> OffsetSamples:
    """Where a link's offset is evaluated, if its ranges refer to the interval ``reference``."""
    first, last = solver.layout.record.span
    start = np.array([first, *(step.span[1] for step in link.possible_steps)])
    stop = np.array([*(step.span[0] for step in link.possible_steps), last])
    fallen = solver.fallen
    steps = [
        bool(step.seen) or NoStep(link.k, interval) in fallen for interval, step in enumerate(link.possible_steps, 1)
    ]
    steps_so_far = np.cumsum([0, *steps])
    cells = link.arcs.cells
    weight = np.where(steps_so_far[link.interval_at(cells.centre)] == steps_so_far[reference], cells.weight, 0.0)
    middle = np.average(cells.centre, weights=weight) if weight.any() else (start[reference] + stop[reference]) / 2
    return OffsetSamples(_three_samples(start, np.maximum(stop, start + 1)), reference, float(middle))


def _moments(fit: Fit, combinations: Sequence[Terms], *shape: int) -> Moments:
    mean, variance = fit.of(combinations)
    return Moments(mean.reshape(shape), variance.reshape(shape))


def _in_batch(solver: Solver, batch: int, fit: Fit, link: LinkLayout, samples: OffsetSamples) -> LinkSolution:
    """A solution at those of a link's sub-arcs and intervals that begin in one batch."""
    subarcs = np.flatnonzero(solver.layout.batch_at(link.start) == batch)
    interval_starts = np.array([step.span[1] for step in link.possible_steps], int)
    intervals = np.flatnonzero(np.append(0, solver.layout.batch_at(interval_starts)) == batch).tolist()
    range_samples = _three_samples(link.start[subarcs], link.stop[subarcs]).tolist()
    ranges = [
        link.range_terms(subarc, sample)
        for subarc, own in zip(subarcs.tolist(), range_samples, strict=True)
        for sample in own
    ]
    slow: dict[Key, float] = {SlowNoise(link.k): 1.0}
    offsets = [link.offset_terms(each, sample) | slow for each in intervals for sample in samples.of_intervals[each]]
    references = [
        link.offset_terms(each, samples.reference) for each in intervals if each == samples.reference_interval
    ]
    return LinkSolution(
        ranges=_moments(fit, ranges, subarcs.size, 3),
        offsets=_moments(fit, offsets, len(intervals), 3),
        steps=_moments(fit, [link.step_terms(each) for each in intervals], len(intervals)),
        reference=_moments(fit, references, len(references)),
    )


def _joined(batches: Sequence[LinkSolution]) -> LinkSolution:
    return LinkSolution(
        ranges=Moments.join([each.ranges for each in batches]),
        offsets=Moments.join([each.offsets for each in batches]),
        steps=Moments.join([each.steps for each in batches]),
        reference=Moments.join([each.reference for each in batches]),
    )


def _trusted_rows(
    integers: SbrIntegers, decided: Mapping[SbrInteger, Candidate], withheld: Collection[Key], min_probability: float
) -> list[Row]:
    """The rows that hold one batch's trusted integers, and the trusted differences that those do not imply."""

    def is_trusted(candidate: Candidate) -> bool:
        return candidate.probability >= min_probability and not any(each in withheld for each in candidate.terms)

    trusted = [unknown for unknown in integers.unknowns if is_trusted(decided[unknown])]
    rows = [held(decided[unknown].terms, decided[unknown].integer) for unknown in trusted]
    for difference in integers.differences():
        if is_trusted(difference) and not all(unknown in trusted for unknown in difference.terms):
            rows.append(held(difference.terms, difference.integer))
    return rows


def collect(solver: Solver, references: Sequence[int], withheld: Collection[Key], min_probability: float) -> Posterior:
    """Solve each batch twice: with real integers, and with those held that are at least so probable.

    The ``withheld`` integers stay real in both. ``references`` holds, by link, the interval that the ranges refer to.
    """
    links = solver.layout.links
    samples = [_offset_samples(solver, link, references[link.k]) for link in links]
    real: list[list[LinkSolution]] = [[] for _ in links]
    fixed: list[list[LinkSolution]] = [[] for _ in links]
    decided: dict[SbrInteger, Candidate] = {}
    detectable = np.zeros(6)
    for batch, system in solver.systems():
        real_fit = system.solve(solver.loosened)
        integers = SbrIntegers(real_fit)
        decided = solver.candidates(integers) | decided  # an integer is decided once, by the first batch that meets it
        rows = _trusted_rows(integers, decided, withheld, min_probability)
        fixed_fit = system.solve(solver.loosened, rows) if rows else real_fit
        for link in links:  # the batches come from the last to the first
            real[link.k].insert(0, _in_batch(solver, batch, real_fit, link, samples[link.k]))
            fixed[link.k].insert(0, _in_batch(solver, batch, fixed_fit, link, samples[link.k]))
        detectable = np.maximum(detectable, detectable_steps(solver, system))
        if batch == solver.layout.batch_count - 1:
            common = real_fit
            detectable = np.maximum(detectable, detectable_calibration_errors(solver, system))
    has_ranges = np.array([link.start.size > 0 for link in links])
    detectable[has_ranges & ~solver.layout.record.has_prnr] = 0.0  # no calibration of a PRNR enters these ranges
    by_link = [LinkPosterior(_joined(real[k]), _joined(fixed[k]), samples[k]) for k in range(6)]
    return Posterior(by_link, decided, common, detectable)
