"""A link's phase arcs, in which its rates are unbroken, and the bridges between them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from fusion.data import Cells
from fusion.integrity import LinkNoise, jitter_step_variance
from fusion.numerics import JERK, Span
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Seconds

#: A bridge that is less certain than this says nothing [s].
_WEAKEST_BRIDGE = 100 / C_M_PER_S


def touches(start: Integers, stop: Integers, zones: Sequence[Span]) -> Mask:
    """Which stretches overlap one of some zones, which are in order and apart."""
    if not zones:
        return np.zeros(len(start), bool)
    first, last = np.transpose(zones)
    following = np.minimum(np.searchsorted(last, start, side="right"), last.size - 1)
    return (last[following] > start) & (first[following] < stop)


@dataclass(frozen=True)
class Arcs:
    """Arrays have an entry for each arc, but for ``cells`` and ``of_cell``, which gives each cell's arc.

    Attributes
    ----------
    start, stop
        Its first sample, and the one after its last.
    guess
        Roughly its integration constant [s]. Where two arcs are bridged, their guesses differ as the bridge says.
    bridge_sigma
        The uncertainty of the bridge from the arc before [s]; infinite if there is none.
    """

    cells: Cells
    of_cell: Integers
    start: Integers
    stop: Integers
    guess: Seconds
    bridge_sigma: Seconds

    def containing(self, sample: Floats | Integers) -> Integers:
        """The arc of each of some samples, or -1."""
        number = np.searchsorted(self.start, sample, side="right") - 1
        return np.where(sample <= np.append(self.stop, 0)[number] - 1, number, -1)

    @property
    def residual(self) -> Seconds:
        """Each cell's PRNR less the shape, less its arc's guess [s]; zero without a PRNR."""
        return np.where(self.cells.weight > 0, self.cells.residual - self.guess[self.of_cell], 0.0)


def bridge_gap(time: Seconds, shape: Seconds, noise: LinkNoise) -> tuple[float, float]:
    """By how much the range gains more than the shape across a gap [s], and the uncertainty of that.

    ``time`` holds the ends of a stretch before the gap, and of one after it. The rate in the gap lies on the line
    through their mean rates, so the result is a weighted sum of the four shapes that vanishes for any parabola. Its
    error comes from the modulation jitter, the arm's third derivative, and the clocks' flicker frequency noise, whose
    phase has the generalised covariance ``½ h τ² ln τ``.
    """
    before, gap, after = np.diff(time)
    later = (before + gap) / (before + 2 * gap + after)
    early, late = (1 - later) * gap / before, later * gap / after
    weights, lag = np.array([-early, 1 + early, -1 - late, late]), np.abs(time[:, None] - time)
    flicker = noise.clock**2 / 2 * weights @ xlogy(lag**2, lag) @ weights
    jitter = jitter_step_variance(noise.uncorrected, float(np.ceil(gap))) * weights @ weights / 2
    bending = JERK * weights @ (time - time[1]) ** 3 / 6
    return float(weights @ (shape - shape[1])), float(np.sqrt(flicker + jitter + bending**2))


def _bridge(before: Cells, after: Cells, noise: LinkNoise, fs: float) -> tuple[float, float]:
    """From the cells of two arcs. The mean rates are taken over about as long as the gap is."""
    last, first = before.stop[-1] - 1, after.start[0]
    reach = max(first - last, 8)
    back = max(np.searchsorted(before.start, last - reach, side="right") - 1, 0)
    ahead = min(np.searchsorted(after.stop, first + reach), len(after) - 1)
    samples = np.array([before.start[back], last, first, after.stop[ahead] - 1])
    if not np.all(np.diff(samples)):
        return 0.0, np.inf
    shape = before.first_shape[back], before.last_shape[-1], after.first_shape[0], after.last_shape[ahead]
    return bridge_gap(samples / fs, np.array(shape), noise)


def find_arcs(cells: Cells, jumps: Sequence[Span], noise: LinkNoise, fs: float) -> Arcs:
    """Group one link's cells, and bridge each gap that hides none of the range's ``jumps``."""
    cells = cells[~touches(cells.start, cells.stop, jumps)]
    opens = np.ones(len(cells), bool)
    jumped = touches(cells.stop[:-1] - 1, cells.start[1:] + 1, jumps)
    opens[1:] = (cells.start[1:] != cells.stop[:-1]) | jumped
    firsts, of_cell = np.flatnonzero(opens), np.cumsum(opens) - 1
    parts = [cells[low:high] for low, high in itertools.pairwise([*firsts, len(cells)])]
    gain, sigma = np.zeros(len(parts)), np.full(len(parts), np.inf)
    for number in range(1, len(parts)):
        if not jumped[firsts[number] - 1]:
            gain[number], sigma[number] = _bridge(parts[number - 1], parts[number], noise, fs)
    sigma[sigma > _WEAKEST_BRIDGE] = np.inf

    guess, chain = np.cumsum(gain), np.cumsum(np.isinf(sigma)) - 1
    measured_first = np.argsort(cells.weight <= 0, kind="stable")
    first_of_chain = measured_first[np.unique(chain[of_cell[measured_first]], return_index=True)[1]]
    origin = (cells.residual - guess[of_cell])[first_of_chain]
    stop = np.array([part.stop[-1] for part in parts], int)
    return Arcs(cells, of_cell, cells.start[firsts], stop, guess + origin[chain], sigma)
