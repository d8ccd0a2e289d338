"""From the posterior to what each window adds to its shapes, and to the uncertainty of the result.

Both are given at *nodes*: samples between which they run along straight lines. The variance at a node is the sum
of the posterior's, the anchors' wander about a line, the shape's jitter, the carrier's phase that leaks into the shape,
and the square of any known offset that is left in. ``link_ranges.py`` adds that of gaps and of doubtful PRN integers.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.adjustment.model.layout import LinkLayout
from fusion.adjustment.model.priors import UNDETERMINED_M
from fusion.adjustment.results.posterior import LinkPosterior, LinkSolution, Moments, OffsetSamples
from fusion.adjustment.summaries.code_arcs import CarriedFix
from fusion.adjustment.testing.solver import Solver
from fusion.data import Crosschecks, Table
from fusion.integrity import LinkNoise, jitter_step_variance, jitter_variance
from fusion.numerics import Span
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Rates, Seconds, Variances

#: A sub-arc's parabola of variance is drawn as a broken line through this many nodes, which is good to 2 %.
_NODES_IN_A_SUBARC = 9


@dataclass(frozen=True)
class RangeNodes(Table):
    """At some samples in order: what the smoother and the best estimate add to the shape [s], and their variances.

    ``slope`` is the rate of what the real solution adds [s/s].
    """

    sample: Floats
    slope: Rates
    smoother: Seconds
    smoother_variance: Variances
    best: Seconds
    best_variance: Variances


@dataclass(frozen=True)
class PrnrNodes(Table):
    """At some samples in order: what is taken out of the PRNR [s], and the mean square of the offset that stays."""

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
    """All that the second pass needs of one link. Samples count from the epoch.

    Attributes
    ----------
    jumps, rejected
        The spans in which the range jumps or may, and those in which the PRNR is not to be used.
    drift
        The drift of the PRNR's offset [s/s].
    wrong_rates
        Whether the tests have found the rates in error, so that the slopes must correct them.
    """

    nodes: RangeNodes
    prnr: PrnrNodes
    arcs: ArcTable
    jumps: list[Span]
    rejected: list[Span]
    noise: LinkNoise
    drift: float
    wrong_rates: bool

    def for_window(self, core: Span, shape_offset: float) -> Self:
        """Only the arcs that reach a window's ``core`` and their neighbours, for that window's own shape.

        The record's shape is the window's plus ``shape_offset`` [s].
        """
        first_node, stop_node = np.searchsorted(self.nodes.sample, core)
        nodes = self.nodes[max(first_node - _NODES_IN_A_SUBARC, 0) : stop_node + _NODES_IN_A_SUBARC]
        nodes = replace(nodes, smoother=nodes.smoother + shape_offset, best=nodes.best + shape_offset)
        first_arc = np.searchsorted(self.arcs.stop, core[0], side="right")
        stop_arc = np.searchsorted(self.arcs.start, core[1])
        return replace(self, nodes=nodes, arcs=self.arcs[max(first_arc - 1, 0) : stop_arc + 1])


@dataclass(frozen=True)
class Constants:
    """What one window needs of the solution. Samples count from the epoch, also in ``checks``.

    Attributes
    ----------
    carried_fixes
        The record's PRN integers that begin in the window, each with the code lengths that its PRNR still lacks.
    stage_variance
        By link, the variance that the solve has counted for a user's noise reduction [s²].
    """

    links: list[LinkConstants]
    carried_fixes: list[CarriedFix]
    code_length: float | None
    stage_variance: Variances
    checks: Crosschecks


def _jitter_of_shape(samples: Floats, arc: Span, no_delta_m: list[Span], noise: LinkNoise, fs: float) -> Variances:
    """The variance [s²] of a phase arc's shape about its mean, from the modulation jitter and ΔM's readout noise.

    Each span without ΔM leaves an unknown step of right-handed jitter in the shape. Taking out the arc's mean shares
    that step between the samples before and after it.
    """
    first, last = arc
    holes = [(max(start, first), min(stop, last)) for start, stop in no_delta_m if start < last and stop > first]
    never_corrected = holes == [arc]
    level = noise.uncorrected if never_corrected else noise.corrected
    duration = (last - first) / fs
    about_mean = jitter_variance(level, noise.knee) - jitter_variance(level, noise.knee, duration)
    variance = np.full(samples.size, noise.slow * about_mean)
    if never_corrected:
        return variance
    variance += noise.delta_m_readout.variance_about_mean((samples - (first + last) / 2) / fs, duration)
    for start, stop in holes:
        later = (last - (start + stop) / 2) / (last - first)
        share = np.select([samples < start, samples >= stop], [later, 1 - later], max(later, 1 - later))
        variance += jitter_step_variance(noise.uncorrected, noise.knee, (stop - start) / fs) * share**2
    return variance


def _node_samples(link: LinkLayout, subarc: int, no_delta_m: list[Span]) -> Floats:
    """A sub-arc's nodes: some evenly spaced, and two at each end of a span without ΔM, where the variance steps."""
    first = link.start[subarc]
    last = link.stop[subarc] - 1
    edges = [edge + side for hole in no_delta_m for edge in hole if first < edge <= last for side in (-1, 0)]
    return np.unique([*np.linspace(first, last, _NODES_IN_A_SUBARC), *edges])


def _at_nodes(solver: Solver, link: LinkLayout, subarc: int, samples: Floats, solution: LinkSolution) -> Moments:
    """The range less the shape [s] and its variance [s²] at some samples of a sub-arc; NaN if nothing determines it."""
    record = solver.layout.record
    arc = int(link.arc[subarc])
    x = (samples - link.start[subarc]) / max(link.stop[subarc] - 1 - link.start[subarc], 1)
    parabola = np.array([(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)])  # through x = 0, ½ and 1
    mean = solution.ranges.mean[subarc] @ parabola
    variance = solution.ranges.variance[subarc] @ parabola
    if anchored := solver.model.anchors[link.k].arcs.get(arc):
        variance += anchored.wander
    value = np.where(variance < UNDETERMINED_M**2, mean / C_M_PER_S + link.guess(subarc), np.nan)
    span = (link.arcs.start[arc], link.arcs.stop[arc])
    jitter = _jitter_of_shape(samples, span, record.no_delta_m[link.k], link.noise, record.fs)
    return Moments(value, variance / C_M_PER_S**2 + jitter + record.errors.leak[link.k])


def range_nodes(
    solver: Solver, link: LinkLayout, found: LinkPosterior, left_in: float, *, smoother_is_fixed: bool, has_sbr: bool
) -> RangeNodes:
    """What the smoother and the best estimate add to one link's shape.

    The best estimate takes the fixed solution on a link that ``has_sbr``, and else the smoother's. The real solution
    keeps the offset ``left_in`` [s], which the user has not asked to subtract.
    """
    tables = [RangeNodes(*np.empty((6, 0)))]
    for subarc in range(link.start.size):
        samples = _node_samples(link, subarc, solver.layout.record.no_delta_m[link.k])
        real = _at_nodes(solver, link, subarc, samples, found.real)
        fixed = _at_nodes(solver, link, subarc, samples, found.fixed)
        smoother = fixed if smoother_is_fixed else Moments(real.mean + left_in, real.variance + left_in**2)
        best = fixed if has_sbr else smoother
        first, _, last = found.real.ranges.mean[subarc] / C_M_PER_S
        slope = np.full(samples.size, (last - first) / max(link.stop[subarc] - 1 - link.start[subarc], 1) * link.fs)
        tables.append(RangeNodes(samples, slope, smoother.mean, smoother.variance, best.mean, best.variance))
    return RangeNodes.join(tables)


def prnr_nodes(solution: LinkSolution, samples: OffsetSamples, subtracted: float, stage_shift: float) -> PrnrNodes:
    """What is taken out of one link's PRNR: its steps against the reference interval, and the offset ``subtracted``.

    ``stage_shift`` is how far a user's noise reduction lies from the built-in one. Both are in seconds.
    """
    steps = solution.steps.mean / C_M_PER_S
    removed = np.repeat(steps - steps[samples.reference_interval] + subtracted, 3)
    left = solution.offsets.mean.ravel() / C_M_PER_S - removed
    variance = solution.offsets.variance.ravel() / C_M_PER_S**2 + left**2 + stage_shift**2
    return PrnrNodes(samples.of_intervals.ravel(), removed, variance)


def arc_table(link: LinkLayout, with_sbr: list[int]) -> ArcTable:
    """One link's phase arcs, of which those have SBR that begin at the samples ``with_sbr``."""
    arcs = link.arcs
    return ArcTable(
        start=arcs.start,
        stop=arcs.stop,
        weight=np.bincount(arcs.of_cell, arcs.cells.weight).astype(float),
        has_sbr=np.isin(arcs.start, with_sbr),
        bridge_variance=np.nan_to_num(arcs.bridge_sigma, posinf=0.0) ** 2,
    )
