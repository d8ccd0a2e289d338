"""Which unknowns hold at which samples, and each link's range and PRNR offset in terms of them.

Knots every six hours cut a phase arc into *sub-arcs*, each with an integration constant of its own. Steps, and gaps
that could hide one, cut the PRNR into *intervals*, each with an offset of its own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.adjustment.model.unknowns import Constant, Drift, Offset, Slope, Stepped
from fusion.adjustment.summaries.joining import Record
from fusion.adjustment.summaries.links import LinkHistory
from fusion.adjustment.summaries.phase_arcs import PhaseArcs
from fusion.data import KNOT_SPACING_S
from fusion.integrity import LinkNoise, Step
from fusion.numerics import LONGEST_BRIDGE, Key, Span
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Seconds

#: A record with over twice this many sub-arcs on all links is solved in batches of this many, which bounds the cost.
_SUBARCS_IN_A_BATCH = 36


@dataclass(frozen=True)
class PossibleStep:
    """The ``span`` of samples within which a PRNR's offset may step, and the step if one was ``seen`` there."""

    span: Span
    seen: Step | None


def _possible_steps(history: LinkHistory, fs: float) -> list[PossibleStep]:
    """The steps that were seen, and the places where one could hide: at a jump, and in any long gap."""
    arcs = history.arcs
    found = [PossibleStep(step.span, step) for step in history.steps]
    gaps = zip(arcs.stop[:-1].tolist(), arcs.start[1:].tolist(), arcs.bridge_sigma[1:], strict=True)
    for first, stop, bridge_sigma in gaps:
        could_hide = np.isinf(bridge_sigma) or stop - first > LONGEST_BRIDGE * fs
        has_step = any(step.start <= stop and first <= step.stop for step in history.steps)
        if could_hide and not has_step:
            found.append(PossibleStep((first, stop), None))
    return sorted(found, key=lambda step: sum(step.span))


@dataclass(frozen=True)
class LinkLayout:
    """How the unknowns of link ``k`` lie along its samples.

    Attributes
    ----------
    start, stop, arc
        By sub-arc: its first sample, the one after its last, and the number of its phase arc.
    possible_steps
        What parts each interval from the one before it. Interval ``n`` begins at entry ``n − 1``.
    interval_start
        The sample in the middle of each of those.
    epoch
        The sample at which the calibration holds.
    """

    k: int
    history: LinkHistory
    fs: float
    start: Integers
    stop: Integers
    arc: Integers
    possible_steps: list[PossibleStep]
    interval_start: Integers
    epoch: float

    @classmethod
    def of(cls, k: int, history: LinkHistory, fs: float, epoch: float) -> Self:
        """Lay out a link whose calibration holds at the time ``epoch`` [s]."""
        cells = history.arcs.cells
        knot = ((cells.start + 0.5) / (KNOT_SPACING_S * fs)).astype(int)
        opens_subarc = np.ones(len(cells), bool)
        opens_subarc[1:] = (np.diff(knot) != 0) | (np.diff(history.arcs.of_cell) != 0)
        first_cell = np.flatnonzero(opens_subarc)
        last_cell = np.append(first_cell[1:], len(cells))[: first_cell.size] - 1
        possible_steps = _possible_steps(history, fs)
        return cls(
            k=k,
            history=history,
            fs=fs,
            start=cells.start[first_cell],
            stop=cells.stop[last_cell],
            arc=history.arcs.of_cell[first_cell],
            possible_steps=possible_steps,
            interval_start=np.array([sum(step.span) // 2 for step in possible_steps], int),
            epoch=epoch * fs,
        )

    @property
    def arcs(self) -> PhaseArcs:
        """The link's phase arcs."""
        return self.history.arcs

    @property
    def noise(self) -> LinkNoise:
        """The link's noise levels."""
        return self.history.noise

    @property
    def interval_count(self) -> int:
        """How many intervals the PRNR has."""
        return len(self.possible_steps) + 1

    def subarc_at(self, sample: Floats | Integers | float) -> Integers:
        """The sub-arc that holds each of some samples, or else the one before it."""
        return np.maximum(np.searchsorted(self.start, sample, side="right") - 1, 0)

    def interval_at(self, sample: Floats | float) -> Integers:
        """The interval that holds each of some samples."""
        return np.searchsorted(self.interval_start, sample, side="right")

    def has_sure_range(self, sample: Floats) -> Mask:
        """Whether each of some samples lies in a phase arc whose PRN integer is not in doubt."""
        return (self.arcs.containing(sample) >= 0) & ~self.history.is_doubtful(sample)

    def guess(self, subarc: int) -> float:
        """The rough integration constant of a sub-arc [s], which its unknown :class:`Constant` corrects."""
        return float(self.arcs.guess[self.arc[subarc]])

    def slope(self, subarc: int) -> Slope:
        """The slope that holds in a sub-arc."""
        return Slope(self.k, int((self.start[subarc] + 0.5) / (KNOT_SPACING_S * self.fs)))

    def range_terms(self, subarc: int, sample: float) -> dict[Key, float]:
        """``R − S − guess = c + β (t − t_a)`` at a sample, as a factor for each unknown [m].

        ``t_a`` is the sub-arc's start. The manual's ``c_a`` is the guess and ``c`` together.
        """
        return {Constant(self.k, subarc): 1.0, self.slope(subarc): (sample - self.start[subarc]) / self.fs}

    def step_terms(self, interval: int) -> dict[Key, float]:
        """The sum of the offset's steps up to an interval, as a factor for each unknown [m]."""
        return {Stepped(self.k, interval): 1.0} if interval else {}

    def offset_terms(self, interval: int, sample: float) -> dict[Key, float]:
        """The PRNR's offset ``b(t) = b₀ + ḃ (t − t₀) + Σ steps`` at a sample, as a factor for each unknown [m]."""
        return {Offset(self.k): 1.0, Drift(self.k): (sample - self.epoch) / self.fs} | self.step_terms(interval)


@dataclass(frozen=True)
class Layout:
    """A record, and how the unknowns lie on its six links.

    A long record is solved in *batches*. ``batch_starts`` holds the first sample of each batch but the first.
    """

    record: Record
    links: list[LinkLayout]
    batch_starts: Integers

    @classmethod
    def of(cls, record: Record, histories: list[LinkHistory]) -> Self:
        """Lay out all links, and cut the record into batches if it is long."""
        links = [LinkLayout.of(k, history, record.fs, record.errors.epoch[k]) for k, history in enumerate(histories)]
        starts = np.sort(np.concatenate([link.start for link in links]))
        if starts.size <= 2 * _SUBARCS_IN_A_BATCH:
            return cls(record, links, np.zeros(0, int))
        return cls(record, links, np.unique(starts[_SUBARCS_IN_A_BATCH::_SUBARCS_IN_A_BATCH]))

    @property
    def batch_count(self) -> int:
        """In how many batches the record is solved."""
        return self.batch_starts.size + 1

    def batch_at(self, sample: Floats | Integers | float) -> Integers:
        """The batch that holds each of some samples."""
        return np.searchsorted(self.batch_starts, sample, side="right")

    def wavelength(self, k: int) -> float:
        """One cycle of link ``k``'s sidebands [m]."""
        return float(self.record.period[k]) * C_M_PER_S

    def subarcs_at(self, samples: Floats, needed: Mask) -> Integers:
        """For measurements of several links at once, the sub-arc of each link that is ``needed``, and else -1.

        ``samples`` has the shape (measurement, link). A measurement gets -1 on all links if one that it needs has no
        sure range.
        """
        sure = np.transpose([link.has_sure_range(samples[:, link.k]) for link in self.links])
        subarcs = np.transpose([link.subarc_at(samples[:, link.k]) for link in self.links])
        complete = np.all(sure | ~needed, axis=1, keepdims=True)
        return np.where(complete & needed, subarcs, -1)

    def guesses(self, subarcs: Integers) -> Seconds:
        """The rough integration constant of one sub-arc on each link [s]; zero for a link whose sub-arc is -1."""
        return np.array([link.guess(subarcs[link.k]) if subarcs[link.k] >= 0 else 0.0 for link in self.links])
