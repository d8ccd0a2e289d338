"""A link's phase arcs, in which its rates are unbroken, and the bridges over the gaps between them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from fusion.data import Cells
from fusion.integrity import LinkNoise, jitter_step_variance
from fusion.numerics import JERK, Span
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Seconds

#: A bridge with a larger sigma is left out: the PRNR and TDIR know the range far better [s].
_WEAKEST_BRIDGE = 100 / C_M_PER_S
#: The mean rate beside a gap is taken over as many samples as the gap has, and over at least so many.
_SHORTEST_REACH = 8


def touches(start: Integers, stop: Integers, spans: Sequence[Span]) -> Mask:
    """Which of the spans from ``start`` to ``stop`` overlap one of ``spans``, which must be in order and apart."""
    if not spans:
        return np.zeros(len(start), bool)
    first, last = np.transpose(spans)
    following = np.minimum(np.searchsorted(last, start, side="right"), last.size - 1)
    return (last[following] > start) & (first[following] < stop)


@dataclass(frozen=True)
class PhaseArcs:
    """One link's phase arcs.

    Attributes
    ----------
    cells, of_cell
        The link's cells, and the number of each cell's arc.
    start, stop
        By arc, its first sample and the one after its last.
    guess
        By arc, roughly its integration constant [s]. The guesses of two bridged arcs differ as the bridge says, so
        the adjustment estimates only small corrections to them.
    bridge_sigma
        By arc, the uncertainty of the bridge from the arc before [s]; infinite if there is none.
    """

    cells: Cells
    of_cell: Integers
    start: Integers
    stop: Integers
    guess: Seconds
    bridge_sigma: Seconds

    def containing(self, sample: Floats | Integers) -> Integers:
        """The number of the arc that holds each of some samples, or -1."""
        number = np.searchsorted(self.start, sample, side="right") - 1
        return np.where(sample <= np.append(self.stop, 0)[number] - 1, number, -1)

    @property
    def residual(self) -> Seconds:
        """Each cell's PRNR less the shape and its arc's guess [s]; zero without a PRNR."""
        return np.where(self.cells.weight > 0, self.cells.residual - self.guess[self.of_cell], 0.0)


def bridge_gap(time: Seconds, shape: Seconds, noise: LinkNoise) -> tuple[float, float]:
    """By how much the range gains more than the shape across a gap [s], and the uncertainty of that.

    ``time`` holds the two ends of a span before the gap and of one after it, and ``shape`` the shape at those four
    times. The rate in the gap is taken from the line through the two spans' mean rates, so the result is a weighted sum
    of the four shapes that vanishes for any parabola. Its error has three parts: the modulation jitter, the arm's third
    derivative, and the clocks' flicker frequency noise, whose phase has the generalised covariance ``½ h τ² ln τ``.
    """
    before, gap, after = np.diff(time)
    share_of_later = (before + gap) / (before + 2 * gap + after)
    early = (1 - share_of_later) * gap / before
    late = share_of_later * gap / after
    weights = np.array([-early, 1 + early, -1 - late, late])
    lag = np.abs(time[:, None] - time)
    flicker = noise.clock**2 / 2 * weights @ xlogy(lag**2, lag) @ weights
    jitter = jitter_step_variance(noise.uncorrected, noise.knee, float(np.ceil(gap))) * weights @ weights / 2
    bending = JERK * weights @ (time - time[1]) ** 3 / 6
    return float(weights @ (shape - shape[1])), float(np.sqrt(flicker + jitter + bending**2))


def _bridge(before: Cells, after: Cells, noise: LinkNoise, fs: float) -> tuple[float, float]:
    """:func:`bridge_gap` between the cells of two arcs; its sigma is infinite if either arc is a single sample."""
    last = before.stop[-1] - 1
    first = after.start[0]
    reach = max(first - last, _SHORTEST_REACH)
    back = max(np.searchsorted(before.start, last - reach, side="right") - 1, 0)
    ahead = min(np.searchsorted(after.stop, first + reach), len(after) - 1)
    samples = np.array([before.start[back], last, first, after.stop[ahead] - 1])
    if not np.all(np.diff(samples)):
        return 0.0, np.inf
    shape = np.array([before.first_shape[back], before.last_shape[-1], after.first_shape[0], after.last_shape[ahead]])
    return bridge_gap(samples / fs, shape, noise)


def _guesses(cells: Cells, of_cell: Integers, gain: Seconds, bridge_sigma: Seconds) -> Seconds:
    """Each arc's rough constant [s]. A chain of bridged arcs starts from its first cell with a PRNR, if it has one."""
    along_chain = np.cumsum(gain)
    chain = np.cumsum(np.isinf(bridge_sigma)) - 1
    with_prnr_first = np.argsort(cells.weight <= 0, kind="stable")
    _, first_of_chain = np.unique(chain[of_cell[with_prnr_first]], return_index=True)
    origin = (cells.residual - along_chain[of_cell])[with_prnr_first[first_of_chain]]
    return along_chain + origin[chain]


def find_arcs(cells: Cells, jumps: Sequence[Span], noise: LinkNoise, fs: float) -> PhaseArcs:
    """Group one link's cells into phase arcs, and bridge each gap that hides none of the range's ``jumps``."""
    cells = cells[~touches(cells.start, cells.stop, jumps)]
    jumped = touches(cells.stop[:-1] - 1, cells.start[1:] + 1, jumps)
    opens_arc = np.ones(len(cells), bool)
    opens_arc[1:] = (cells.start[1:] != cells.stop[:-1]) | jumped
    first_cells = np.flatnonzero(opens_arc)
    of_cell = np.cumsum(opens_arc) - 1
    arcs = [cells[low:high] for low, high in itertools.pairwise([*first_cells, len(cells)])]
    gain = np.zeros(len(arcs))
    sigma = np.full(len(arcs), np.inf)
    for number in range(1, len(arcs)):
        if not jumped[first_cells[number] - 1]:
            gain[number], sigma[number] = _bridge(arcs[number - 1], arcs[number], noise, fs)
    sigma[sigma > _WEAKEST_BRIDGE] = np.inf
    stop = np.array([arc.stop[-1] for arc in arcs], int)
    return PhaseArcs(cells, of_cell, cells.start[first_cells], stop, _guesses(cells, of_cell, gain, sigma), sigma)
