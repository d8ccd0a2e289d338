"""The phase anchors as observations of a link's range, up to whole cycles."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.adjustment.model.inputs import AnchorsOf
from fusion.adjustment.model.layout import Layout, LinkLayout
from fusion.adjustment.model.observations.observation import Observation, PlacedRow, split_for_means
from fusion.adjustment.model.priors import EXACT_M, FREE_M
from fusion.adjustment.model.unknowns import CalibrationError, MeanJitter, SbrInteger, Slipped, TimeTagError
from fusion.data import KNOT_SPACING_S, AnchorResiduals
from fusion.integrity import jitter_variance, shared_jitter_variance
from fusion.numerics import Key, Row, plateaus
from fusion.support import C_M_PER_S, Floats, Seconds

#: Anchors that stray from a line by more than this part of a cycle betray a slip or a jump. Their noise is 100 times
#: smaller.
_LARGEST_STRAY = 0.05
#: A slip is one of half a cycle if it is measured to be that within so many sigmas.
_HALF_WITHIN_SIGMAS = 3.0
#: Up to this many anchors of a sub-arc are held against a constant, and more against a line.
_FEW_ANCHORS = 4
#: A random walk's variance about its best line is this share of the variance of its whole change.
_WALK_ABOUT_A_LINE = 1 / 15


@dataclass(frozen=True)
class AnchoredArc:
    """The anchors of one phase arc.

    Attributes
    ----------
    residual
        Their ranges less the shape and the arc's guess [m]. They are unwrapped, and the first is within half a cycle
        of zero.
    cycles
        The whole cycles that were added to bring them there.
    noise
        The variance of one anchor [m²].
    jitter_variance
        The variance of the mean modulation jitter, which SBR keeps as an error over the whole arc; without the part
        that all arcs share [m²].
    wander
        The mean square of their departure from a line in each sub-arc, which does not average out [m²].
    steady
        Whether they agree with the integrated rates.
    """

    anchors: AnchorResiduals
    residual: Floats
    cycles: int
    noise: float
    jitter_variance: float
    wander: float
    steady: bool


def shared_jitter(layout: Layout, k: int) -> float:
    """The variance [s²] of the modulation jitter that all of link ``k``'s anchors share, as they do an offset."""
    noise = layout.links[k].noise
    return noise.slow * shared_jitter_variance(noise.uncorrected, noise.knee, layout.record.duration)


def _departures(link: LinkLayout, sample: Floats, residual: Seconds) -> tuple[Seconds, int]:
    """How far each anchor lies from a line through those of its sub-arc [s], and how many parameters that took."""
    departure = np.zeros(residual.size)
    parameters = 0
    for first, stop in plateaus(link.subarc_at(sample)):
        design = np.vander(sample[first:stop] - sample[first], 2 if stop - first > _FEW_ANCHORS else 1)
        line = design @ np.linalg.lstsq(design, residual[first:stop])[0]
        departure[first:stop] = residual[first:stop] - line
        parameters += design.shape[1]
    return departure, parameters


def _anchored_arc(
    layout: Layout, link: LinkLayout, arc: int, anchors: AnchorResiduals, mean_jitter: float
) -> AnchoredArc:
    """Unwrap one phase arc's anchors, and measure their noise.

    The anchors give the constant of ``S + J``. Taking the mean of ``J`` over the arc for zero gives that of ``S``.
    """
    modulation = link.noise.uncorrected
    knee = link.noise.knee
    period = layout.record.period[link.k]
    residual = np.unwrap(anchors.residual, period=period) + (mean_jitter - link.arcs.guess[arc])
    cycles = -round(residual[0] / period)
    residual = residual + cycles * period
    departure, parameters = _departures(link, anchors.sample, residual)
    wander = float(departure @ departure) / max(len(anchors) - parameters, 1)
    noise = link.noise.anchor_variance(link.fs)
    duration = float(link.arcs.stop[arc] - link.arcs.start[arc]) / link.fs
    readout = link.noise.isi_readout.step_variance(min(duration, KNOT_SPACING_S)) * _WALK_ABOUT_A_LINE
    excess = max(wander - link.noise.anchor_variance(link.fs / 2) - readout, 0.0)
    own_jitter = link.noise.slow * jitter_variance(modulation, knee, duration) - shared_jitter(layout, link.k)
    return AnchoredArc(
        anchors=anchors,
        residual=residual * C_M_PER_S,
        cycles=cycles,
        noise=noise * C_M_PER_S**2,
        jitter_variance=(max(own_jitter, 0.0) + excess) * C_M_PER_S**2,
        wander=wander * C_M_PER_S**2,
        steady=bool(np.abs(departure).max() <= _LARGEST_STRAY * period),
    )


def _slipped(k: int, count: int) -> dict[Key, float]:
    """The sum of link ``k``'s first slips, as a factor for each unknown [m]."""
    return {Slipped(k, count): 1.0} if count else {}


def _slips(layout: Layout, k: int) -> Iterator[PlacedRow]:
    """The size of each slip of link ``k``'s anchors, which only says which of its values modulo a cycle is meant.

    The bridge gives the size itself. But a phase-locked loop that slips by half a cycle does so exactly.
    """
    cycle = layout.wavelength(k)
    for count, slip in enumerate(layout.links[k].history.slips):
        terms = _slipped(k, count + 1) | dict.fromkeys(_slipped(k, count), -1.0)
        size = slip.size * C_M_PER_S
        if cycle / 2 - abs(size) < _HALF_WITHIN_SIGMAS * slip.sigma * C_M_PER_S:
            yield PlacedRow(slip.start, Row(terms, cycle / 2, EXACT_M))
        else:
            yield PlacedRow(slip.start, Row(terms, size, _LARGEST_STRAY * cycle))


@dataclass(frozen=True)
class Anchors(Observation):
    """``anchor − S − guess = c + β (t − t_a) − N λ + mean jitter + calibration's error + τ Ṙ + slips`` on link ``k``.

    ``N`` is the SBR ambiguity, which Reinhardt et al. (2024) round in Eq. 58. The jitter is that of Eq. 30, and ``τ``
    is the error of the time tags. The anchors enter as a few means in each sub-arc. ``arcs`` holds them by phase arc.
    """

    k: int
    arcs: dict[int, AnchoredArc]

    @classmethod
    def of(cls, layout: Layout, k: int) -> Self:
        """Sort link ``k``'s anchors into its phase arcs."""
        link = layout.links[k]
        cells = link.arcs.cells
        anchors = layout.record.anchors[k]
        summed_jitter = np.bincount(link.arcs.of_cell, (cells.stop - cells.start) * cells.jitter)
        mean_jitter = summed_jitter / (link.arcs.stop - link.arcs.start)
        of_anchor = link.arcs.containing(anchors.sample)
        arcs = {}
        for first, stop in plateaus(of_anchor):
            if (arc := int(of_anchor[first])) >= 0:
                arcs[arc] = _anchored_arc(layout, link, arc, anchors[first:stop], mean_jitter[arc])
        return cls(k, arcs)

    def rows(self, layout: Layout) -> Iterator[PlacedRow]:
        yield from _slips(layout, self.k)
        before = None
        for arc, anchored in self.arcs.items():
            if not anchored.steady:
                continue
            start = float(layout.links[self.k].arcs.start[arc])
            # Each integer is free against the one before, which makes their difference available in its batch.
            integer: dict[Key, float] = {SbrInteger(self.k, arc): 1.0}
            if before is not None:
                integer[SbrInteger(self.k, before)] = -1.0
            yield PlacedRow(start, Row(integer, 0.0, FREE_M / layout.wavelength(self.k)))
            jitter_sigma = np.sqrt(anchored.jitter_variance) + EXACT_M
            yield PlacedRow(start, Row({MeanJitter(self.k, arc): 1.0}, 0.0, jitter_sigma))
            yield from self._means(layout, arc)
            before = arc

    def _means(self, layout: Layout, arc: int) -> Iterator[PlacedRow]:
        link = layout.links[self.k]
        anchored = self.arcs[arc]
        anchors = anchored.anchors
        subarcs = link.subarc_at(anchors.sample)
        for first, stop in plateaus(subarcs):
            for group in split_for_means(first, stop):
                sample = float(anchors.sample[group].mean())
                terms = link.range_terms(int(subarcs[first]), sample) | {
                    SbrInteger(self.k, arc): -layout.wavelength(self.k),
                    MeanJitter(self.k, arc): 1.0,
                    CalibrationError("anchors", self.k): 1.0,
                    TimeTagError(): float(anchors.rate[group].mean()) * C_M_PER_S,
                }
                terms |= _slipped(self.k, sum(slip.stop - 1 <= sample for slip in link.history.slips))
                sigma = np.sqrt(anchored.noise / group.size + anchored.wander)
                yield PlacedRow(sample, Row(terms, anchored.residual[group].mean(), sigma, AnchorsOf(self.k)))
