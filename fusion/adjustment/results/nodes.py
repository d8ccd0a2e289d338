"""From the posterior to what each window adds to its shapes, and to the uncertainty of the result.

Every sigma follows one rule: the posterior's variance, plus the square of whatever known offset is left in.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.adjustment.model.building import UNDETERMINED_M, Model
from fusion.adjustment.model.unknowns import LinkUnknowns
from fusion.adjustment.results.posterior import LinkPosterior
from fusion.data import Table
from fusion.integrity import LinkNoise, jitter_step_variance, jitter_variance
from fusion.numerics import Span
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Rates, Seconds, Variances

#: A span's parabola of variance is drawn as a broken line through this many points.
_POINTS = 9


@dataclass(frozen=True)
class RangeNodes(Table):
    """At some samples, in order: what the smoother and the best estimate add to the shape [s], and their variances.

    ``slope`` is the rate of the former [s/s].
    """

    sample: Floats
    slope: Rates
    smoother: Seconds
    smoother_variance: Variances
    best: Seconds
    best_variance: Variances


@dataclass(frozen=True)
class PrnrNodes(Table):
    """At some samples, in order: what is taken out of the PRNR [s], and the mean square of the offset that stays."""

    sample: Floats
    removed: Seconds
    variance: Variances


@dataclass(frozen=True)
class ArcTable(Table):
    """Each phase arc's samples, the weight of its PRNR, whether it has SBR, and the variance of its bridge [s²]."""

    start: Integers
    stop: Integers
    weight: Floats
    has_sbr: Mask
    bridge_variance: Variances


@dataclass(frozen=True)
class LinkConstants:
    """All that the second pass needs of one link. Values between nodes lie on straight lines.

    Attributes
    ----------
    drift, wrong_rates
        The PRNR's drift [s/s], and whether the tests have found the rates in error, so that they need the slope.
    """

    nodes: RangeNodes
    prnr: PrnrNodes
    arcs: ArcTable
    jumps: list[Span]
    rejected: list[Span]
    noise: LinkNoise
    drift: float
    wrong_rates: bool

    def for_window(self, core: Span, gauge: float) -> Self:
        """With the arcs that reach a window's ``core`` and their neighbours, for a shape that lacks ``gauge`` [s]."""
        low, high = np.searchsorted(self.arcs.stop, core[0], side="right"), np.searchsorted(self.arcs.start, core[1])
        nodes = self.nodes[_around(self.nodes.sample, core)]
        nodes = replace(nodes, smoother=nodes.smoother + gauge, best=nodes.best + gauge)
        return replace(self, nodes=nodes, arcs=self.arcs[max(low - 1, 0) : high + 1])


def _around(samples: Floats, core: Span) -> slice:
    low, high = np.searchsorted(samples, core)
    return slice(max(low - _POINTS, 0), high + _POINTS)


def _shape_variance(samples: Floats, arc: Span, no_delta_m: list[Span], noise: LinkNoise, fs: float) -> Variances:
    """The variance [s²] of an arc's shape about its mean, from the modulation jitter.

    A stretch without ΔM leaves an unknown step of right-handed jitter in the shape.
    """
    length = arc[1] - arc[0]
    holes = [(max(start, arc[0]), min(stop, arc[1])) for start, stop in no_delta_m if start < arc[1] and stop > arc[0]]
    level = noise.uncorrected if holes == [arc] else noise.corrected
    variance = np.full(samples.size, noise.slow * (jitter_variance(level) - jitter_variance(level, length / fs)))
    for start, stop in holes if holes != [arc] else []:
        later = (arc[1] - (start + stop) / 2) / length
        share = np.where(samples < start, later, np.where(samples >= stop, 1 - later, max(later, 1 - later)))
        variance += jitter_step_variance(noise.uncorrected, (stop - start) / fs) * share**2
    return variance


def _span_nodes(model: Model, link: LinkUnknowns, found: LinkPosterior, span: int) -> tuple[Floats, Floats]:
    """Some samples of a span; and by solution, the range less the shape [s] and its variance [s²] at each."""
    record, arcs, arc = model.record, link.survey.arcs, int(link.arc[span])
    first, last, holes = link.start[span], link.stop[span] - 1, record.no_delta_m[link.k]
    edges = [edge + side for hole in holes for edge in hole if first < edge <= last for side in (-1, 0)]
    samples = np.unique([*np.linspace(first, last, _POINTS), *edges])
    x = (samples - first) / max(last - first, 1)
    parabola = np.array([(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)])
    values = found.ranges[:, :, span] @ parabola

    noise, anchored = link.survey.noise, model.anchored[link.k].get(arc)
    values[:, 1] += anchored.wander if anchored else 0.0
    values[:, 0] = np.where(values[:, 1] < UNDETERMINED_M**2, values[:, 0] / C_M_PER_S + arcs.guess[arc], np.nan)
    shape = _shape_variance(samples, (arcs.start[arc], arcs.stop[arc]), holes, noise, record.fs)
    values[:, 1] = values[:, 1] / C_M_PER_S**2 + shape + record.errors.leak[link.k]
    return samples, values


def range_nodes(
    model: Model, link: LinkUnknowns, found: LinkPosterior, left_in: float, held: tuple[bool, bool]
) -> RangeNodes:
    """``held`` says whether the smoother, and the best estimate, take the solution with its trusted integers held.

    The other solution keeps the offset ``left_in`` [s], which the user has not asked to subtract.
    """
    spans = [_span_nodes(model, link, found, span) for span in range(link.start.size)]
    samples = np.concatenate([np.empty(0), *(each for each, _ in spans)])
    real, fixed = np.concatenate([np.empty((2, 2, 0)), *(each for _, each in spans)], axis=2)
    real += np.array([[left_in], [left_in**2]])
    first, _, last = found.ranges[0, 0].T / C_M_PER_S
    slope = (last - first) / np.maximum(link.stop - 1 - link.start, 1) * link.fs
    slope = np.repeat(slope, [each.size for each, _ in spans]) if spans else slope
    return RangeNodes(samples, slope, *(fixed if held[0] else real), *(fixed if held[1] else real))


def prnr_nodes(found: LinkPosterior, solution: int, reference: int, subtracted: float, stage_shift: float) -> PrnrNodes:
    """The PRNR loses its steps against the ``reference`` interval, and the offset ``subtracted`` [s]."""
    steps, (offset, variance) = found.steps[solution, 0] / C_M_PER_S, found.offsets[solution]
    removed = np.repeat(steps - steps[reference] + subtracted, 3)
    left = offset.ravel() / C_M_PER_S - removed
    return PrnrNodes(found.offset_samples.ravel(), removed, variance.ravel() / C_M_PER_S**2 + left**2 + stage_shift**2)
