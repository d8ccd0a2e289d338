"""The adjustment's unknowns, and each link's range and PRNR offset in terms of them. Lengths are in metres.

============================  ===========================================================================
``("constant", k, span)``     the range less the shape at a span's first sample, less its arc's guess
``("slope", k, knot)``        the rate of that between two knots [m/s]; ``("rate bias", k)`` is their mean
``("offset", k)``             the PRNR's offset before its first step, at the calibration's epoch
``("drift", k)``              its rate [m/s]
``("step", k, interval)``     by how much it has stepped in a later interval
``("slow", k)``               the PRNR's noise that is slower than the record
``("integer", k, arc)``       the whole cycles that an arc's anchors lack
``("jitter", k, arc)``        the mean of the modulation jitter over that arc
``("time tag",)``             the error of the anchors' time tags [s]
``("error", name, k)``        the calibration's stated error in the PRNR, the anchors or TDIR
``("path", k)``               TDIR's further error
``("closure", point)``        the error of the closure's model
============================  ===========================================================================
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.adjustment.summaries.links import LinkSurvey
from fusion.data import KNOT_SPACING_S
from fusion.integrity import Step
from fusion.numerics import LONGEST_BRIDGE, Key, Span
from fusion.support import Floats, Integers


@dataclass(frozen=True)
class LinkUnknowns:
    """How link ``k``'s unknowns lie along the samples.

    Attributes
    ----------
    start, stop, arc
        Its spans, which are its phase arcs cut at the knots.
    borders
        Between the intervals of its PRNR: the stretch in which the offset may step, and the step if one was seen.
    epoch
        The sample at which the calibration holds.
    """

    k: int
    survey: LinkSurvey
    fs: float
    start: Integers
    stop: Integers
    arc: Integers
    borders: list[tuple[Span, Step | None]]
    interval_start: Integers
    epoch: float

    @classmethod
    def lay_out(cls, k: int, survey: LinkSurvey, fs: float, epoch: float) -> Self:
        """The offset may also have stepped unseen: at a jump, and in any gap that the search for steps passes over."""
        arcs = survey.arcs
        knot = ((arcs.cells.start + 0.5) / (KNOT_SPACING_S * fs)).astype(int)
        first = np.flatnonzero(np.diff(knot, prepend=-(2**40)) | np.diff(arcs.of_cell, prepend=-1))
        last = np.append(first[1:], len(arcs.cells))[: first.size] - 1

        borders: list[tuple[Span, Step | None]] = [(step.zone, step) for step in survey.steps]
        for stop, start, sigma in zip(
            arcs.stop[:-1].tolist(), arcs.start[1:].tolist(), arcs.bridge_sigma[1:], strict=True
        ):
            hidden = np.isinf(sigma) or start - stop > LONGEST_BRIDGE * fs
            if hidden and not any(step.start <= start and stop <= step.stop for step in survey.steps):
                borders.append(((stop, start), None))
        borders.sort(key=lambda border: sum(border[0]))
        middles = np.array([sum(zone) // 2 for zone, _ in borders], int)
        spans = arcs.cells.start[first], arcs.cells.stop[last], arcs.of_cell[first]
        return cls(k, survey, fs, *spans, borders, middles, epoch * fs)

    def span_at(self, sample: Floats | Integers) -> Integers:
        """The span that holds each of some samples, or else the one before it."""
        return np.maximum(np.searchsorted(self.start, sample, side="right") - 1, 0)

    def interval_at(self, sample: Floats | float) -> Integers:
        """The interval that holds each of some samples."""
        return np.searchsorted(self.interval_start, sample, side="right")

    def slope(self, span: int) -> Key:
        """The slope that holds in a span."""
        return "slope", self.k, int((self.start[span] + 0.5) / (KNOT_SPACING_S * self.fs))

    def range_terms(self, span: int, sample: float) -> dict[Key, float]:
        """``R − S`` less the arc's guess: ``c + β (t − t₀)``."""
        return {("constant", self.k, span): 1.0, self.slope(span): (sample - self.start[span]) / self.fs}

    def step_terms(self, interval: int) -> dict[Key, float]:
        """The sum of the offset's steps up to an interval."""
        return {("step", self.k, interval): 1.0} if interval else {}

    def offset_terms(self, interval: int, sample: float) -> dict[Key, float]:
        """The PRNR's offset ``b(t)``."""
        return {("offset", self.k): 1.0, ("drift", self.k): (sample - self.epoch) / self.fs} | self.step_terms(interval)
