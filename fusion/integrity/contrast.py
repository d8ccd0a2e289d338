"""How much a residual differs between the two sides of a place, and how much its own noise would make it differ.

Windows are measured in weight, so they reach across gaps. They end at the cuts that have been made.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fusion.integrity.residuals import Residual
from fusion.numerics import Span, merged, robust_sigma
from fusion.support import Floats, Integers, Seconds, Variances

#: The shortest window, in samples. The longest is an eighth of the record, the least from which noise can be measured.
SHORTEST = 16


@dataclass(frozen=True)
class Difference:
    """The mean after each place less the mean before it [s], and its variance [s²]: infinite if a side is empty."""

    value: Seconds
    variance: Variances


class Contrast:
    """One link's residual, with the stretches ``cuts`` that hide a step and part it into pieces."""

    def __init__(self, residual: Residual) -> None:
        self.cuts: list[Span] = []
        #: Steps below about this size are too common to be told from noise [s].
        self.common = 0.0
        self.weight, self._white = residual.tempered, residual.usual
        self.value = np.nan_to_num(residual.value)
        self._total = np.append(0.0, np.cumsum(self.weight))
        self._slack = self._summed(residual.slack) if residual.slack[-1] else None
        self.windows = SHORTEST * 2.0 ** np.arange(max(int(np.log2(self.weight.size / 8 / SHORTEST)), 0) + 1)
        self._sum = self._summed(self.value)
        self._remove_drift()
        self._measure_noise()

    def _summed(self, series: Floats) -> Floats:
        return np.append(0.0, np.cumsum(self.weight * series))

    def _remove_drift(self) -> None:
        """An offset that drifts is no step."""
        window = self._total[-1] / 32
        if window >= SHORTEST:
            edges, time = np.linspace(0, self._total[-1], 33), np.arange(self.value.size, dtype=float)
            change, lapse = (np.diff(np.interp(edges, self._total, s), 2) for s in (self._sum, self._summed(time)))
            if abs(slope := np.median(change / lapse)) > 0.75 * robust_sigma(change / lapse - slope):
                self.value -= slope * time
                self._sum = self._summed(self.value)

    def _sides(self, start: Integers, stop: Integers, window: float) -> tuple[Floats, Floats, Floats, Floats]:
        """In total weight: both ends of the window before ``start``, and of the one after ``stop``."""
        cuts = np.array([(0, 0), *self.cuts, (self.weight.size,) * 2])
        start, stop = np.clip(start, 0, self.weight.size), np.clip(stop, 0, self.weight.size)
        piece = np.clip(np.searchsorted(cuts[:, 1], (start + stop) // 2, side="right"), 1, len(cuts) - 1)
        low, high = self._total[cuts[piece - 1, 1]], self._total[cuts[piece, 0]]
        before, after = np.clip(self._total[start], low, high), np.clip(self._total[stop], low, high)
        return np.maximum(before - window, low), before, after, np.minimum(after + window, high)

    def _means(self, sums: Floats, sides: Sequence[Floats]) -> tuple[Floats, Floats]:
        a, b, c, d = (np.interp(side, self._total, sums) for side in sides)
        return (b - a) / np.maximum(sides[1] - sides[0], 1e-3), (d - c) / np.maximum(sides[3] - sides[2], 1e-3)

    def _measure_noise(self) -> None:
        """The variance of the difference at each window, from its median size; never less than white noise gives."""
        bounds = np.reshape(self._total[[0, *itertools.chain(*self.cuts), -1]], (-1, 2))
        variances: list[float] = []
        coloured = False
        for window in self.windows:
            stride = max(window / 2, self._total[-1] / 4000)
            places = np.concatenate([np.arange(low + window, high - window, stride) for low, high in bounds])
            expected, freedom = variances[-1] / 2 if variances else 2 * self._white / window, 0.3 * places.size
            if freedom < 1:
                variances.append(expected * (8 if coloured else 1))  # as a random walk would go on
                continue
            before, after = self._means(self._sum, (places - window, places, places, places + window))
            measured = robust_sigma(after - before) ** 2
            coloured |= measured > expected * max(chdtri(freedom, 0.01) / freedom, 1.2)
            variances.append(max(expected, measured * (freedom / chdtri(freedom, 0.9) if coloured else 1)))
        self._variance = np.array(variances)
        # A short mean differs from a long one by a quarter of the variance of each octave between them.
        self._excess = np.cumsum(self._variance[::-1])[::-1] / 4

    def _noise(self, short: Floats, long: Floats) -> Variances:
        inverse = np.append(1 / self.windows[::-1], 1e3)

        def looked_up(table: Variances, slope: float, weight: Floats) -> Variances:
            values = np.append(table[::-1], table[0] + slope * self._variance[0] * (1e3 * SHORTEST - 1))
            return np.interp(1 / np.maximum(weight, 1e-3), inverse, values)

        return (
            looked_up(self._variance, 1, long)
            + looked_up(self._excess, 0.5, short)
            - looked_up(self._excess, 0.5, long)
        )

    def across(self, start: Integers, stop: Integers, window: float) -> Difference:
        """Between the windows that end at the samples ``start`` and those that begin at ``stop``."""
        sides = self._sides(start, stop, window)
        before, after = self._means(self._sum, sides)
        weights = sides[1] - sides[0], sides[3] - sides[2]
        short, long = np.minimum(*weights), np.maximum(*weights)
        variance, uneven = np.full(short.size, self._noise(*np.full((2, 1), window))[0]), short < window * (1 - 1e-6)
        variance[uneven] = self._noise(short[uneven], long[uneven])
        # Slow noise has had time to change between windows that lie apart.
        apart = self._lapse(sides) > 2 * window
        if apart.any():
            slow = np.cumsum(np.maximum(self._variance - 1.5 * self._variance[0] * SHORTEST / self.windows, 0))
            variance += np.interp(self._lapse(sides), self.windows, slow) * apart / 2
        if self._slack is not None:
            variance += np.subtract(*self._means(self._slack, sides)) ** 2
        return Difference(
            np.where(short > 0.5, after - before, 0.0), np.where(short > 0.5, variance + self.common**2, np.inf)
        )

    def _lapse(self, sides: Sequence[Floats]) -> Floats:
        """The samples between the middles of two windows."""
        return np.diff(np.searchsorted(self._total, [(sides[0] + sides[1]) / 2, (sides[2] + sides[3]) / 2]), axis=0)[0]

    def best_across(self, start: int, stop: int, longest: float = np.inf) -> tuple[float, float, float]:
        """The difference across one stretch, its variance, and the window up to ``longest`` that makes it least."""
        windows = self.windows[self.windows <= longest]
        found = [self.across(np.array([start]), np.array([stop]), window) for window in windows]
        best = int(np.argmin([each.variance[0] for each in found]))
        return float(found[best].value[0]), float(found[best].variance[0]), float(windows[best])

    def evidence(self, place: int, longest: float) -> tuple[int, Floats]:
        """Of a step near a place: a first sample, and what each from there on adds to the log-likelihood that the
        step comes after it."""
        step, variance, window = self.best_across(place, place, longest)
        if np.isinf(variance):
            return place, np.empty(0)
        sides = self._sides(np.array([place]), np.array([place]), window)
        middle = np.mean(self._means(self._sum, sides))
        first, stop = (
            np.searchsorted(self._total, sides[0][0], side="right") - 1,
            np.searchsorted(self._total, sides[3][0]),
        )
        white = variance / (1 / (sides[1] - sides[0]) + 1 / (sides[3] - sides[2]))[0]
        return int(first), self.weight[first:stop] * (middle - self.value[first:stop]) * (step / white)

    def cut(self, spans: Iterable[Span]) -> None:
        """Part the residual at these stretches alone, and measure its noise again without what they hide."""
        self.cuts = merged(spans)
        self._measure_noise()

    def weight_within(self, start: int, stop: int) -> float:
        """The total weight of some samples."""
        return float(self._total[stop] - self._total[start])
