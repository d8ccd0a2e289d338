"""Where a share of the trials passes, from trials that each pass or fail at a value of their own.

The share is taken to follow ``F(z + (u − u₀) / s)`` along a coordinate ``u`` from 0 to 1, where ``F(z)`` is the wanted
share. The threshold ``u₀``, the signed width ``s`` and the shape ``F`` get a posterior on a grid, as in the Psi method
(Kontsevich and Tyler 1999). New trials go where the threshold probably lies, so the shape matters little.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import stats
from scipy.optimize import isotonic_regression
from scipy.special import chdtri, xlogy

from fusion.support import Floats, Integers, Mask

Status = Literal["solved", "imprecise", "no crossing", "not monotonic"]

#: Trials lie on this many evenly spaced places.
PLACES = 513
FIRST_BATCH, BATCH = 32, 16
#: So many trials must be expected to come out the rarer way before a share is taken for measured.
LEAST_RARE = 3
_TAIL = 0.025
#: New trials lie this many widths to either side of the threshold. Twice as far needs a quarter more of them.
_SPREAD = 0.25
_SHAPES = (stats.norm, stats.logistic, stats.gumbel_l, stats.gumbel_r)
_WIDTHS = np.geomspace(5e-4, 2.0, 28)
#: The shapes are tabulated at these distances from the threshold, in widths.
_DISTANCES, _DISTANCE_STEP = np.linspace(-12, 12, 4801, retstep=True)
_BEYOND = np.geomspace(1 / PLACES, 20.0, 40)
#: The prior probability that the threshold lies outside the range.
_OUTSIDE = 0.3
#: No single trial rules a model out altogether.
_LAPSE = 1e-5
#: The test for an outcome that is not monotonic counts in so many bins, and has this false-alarm rate.
_BINS, _FALSE_ALARM = 8, 1e-3


def least_trials(share: float) -> int:
    """The fewest trials that can measure a share."""
    return max(int(np.ceil(LEAST_RARE / min(share, 1 - share) - 1e-9)), FIRST_BATCH + BATCH)


@dataclass
class ThresholdSearch:
    """The posterior of one threshold, and the trials that it rests on."""

    share: float
    places: Integers = field(default_factory=lambda: np.zeros(0, int))
    passed: Mask = field(default_factory=lambda: np.zeros(0, bool))

    def __post_init__(self) -> None:
        inside = (np.arange(PLACES - 1) + 0.5) / (PLACES - 1)
        self._threshold = np.concatenate([-_BEYOND[::-1], inside, 1 + _BEYOND])
        self._width = np.concatenate([-_WIDTHS, _WIDTHS])
        prior = np.pad(
            np.full(inside.size, (1 - _OUTSIDE) / inside.size),
            _BEYOND.size,
            constant_values=_OUTSIDE / 2 / _BEYOND.size,
        )
        self._log_posterior = np.tile(np.log(prior)[:, None], (len(_SHAPES), 1, self._width.size))
        chance = np.array([shape.cdf(shape.ppf(self.share) + shape.std() * _DISTANCES) for shape in _SHAPES])
        self._table = np.log(_LAPSE + (1 - 2 * _LAPSE) * np.array([1 - chance, chance]))
        self._weight = self._posterior()

    def _log_likelihood(self, place: int, counts: Integers) -> Floats:
        """Of so many failures and passes at a place, by shape, threshold and width."""
        distance = (place / (PLACES - 1) - self._threshold[:, None]) / self._width
        nearest = np.clip((distance - _DISTANCES[0]) / _DISTANCE_STEP + 0.5, 0, _DISTANCES.size - 1).astype(int)
        return np.tensordot(counts, self._table, 1).take(nearest, axis=1)

    def add(self, places: Integers, passed: Mask) -> None:
        """Take in some trials."""
        for place in np.unique(places):
            counts = np.bincount(passed[places == place], minlength=2)
            self._log_posterior += self._log_likelihood(int(place), counts)
        self._weight = self._posterior()
        self.places = np.append(self.places, places)
        self.passed = np.append(self.passed, passed)

    def _posterior(self) -> Floats:
        """By threshold and width."""
        weight = np.exp(self._log_posterior - self._log_posterior.max()).sum(axis=0)
        return weight / weight.sum()

    def quantiles(self, levels: Floats) -> Floats:
        """Of the threshold ``u₀``."""
        weight = self._weight.sum(axis=1)
        return np.interp(levels, np.cumsum(weight) - weight / 2, self._threshold)

    def interval(self) -> Floats:
        """The ends of the threshold's 95 % interval, with its median between them."""
        return self.quantiles(np.array([_TAIL, 0.5, 1 - _TAIL]))

    @property
    def rises(self) -> bool:
        """Whether more trials pass at higher values."""
        return bool(self._weight[:, self._width > 0].sum() > 0.5)

    def next_places(self, count: int) -> Integers:
        """Where the next trials go: at first all over the range, and then as the threshold's posterior is spread.

        They are moved to either side by a part of the width, so that they show the slope there too.
        """
        levels = (np.arange(count) + 0.5) / count
        if not self.places.size:
            return np.rint(np.linspace(0, PLACES - 1, count)).astype(int)
        weight = self._weight.sum(axis=0)
        order = np.argsort(self._width)
        width = self._width[order][np.searchsorted(np.cumsum(weight[order]), 0.5)]
        places = self.quantiles(levels) + _SPREAD * width * (-1) ** np.arange(count)
        return np.rint(np.clip(places, 0, 1) * (PLACES - 1)).astype(int)

    def is_monotonic(self) -> bool:
        """A likelihood-ratio test of the shares in some bins against the best monotonic ones."""
        bins = self.places * _BINS // PLACES
        count = np.bincount(bins)
        share = np.bincount(bins, self.passed)[count > 0] / count[count > 0]
        count = count[count > 0]

        def log_likelihood(chance: Floats) -> float:
            return float(count @ (xlogy(share, chance) + xlogy(1 - share, 1 - chance)))

        fits = (isotonic_regression(share, weights=count, increasing=rising).x for rising in (True, False))
        return bool(2 * (log_likelihood(share) - max(map(log_likelihood, fits))) < chdtri(3, _FALSE_ALARM))

    def status(self, precise: bool) -> Status:
        """How the search stands, given whether its interval is ``precise`` enough."""
        low, _, high = self.interval()
        if not self.is_monotonic():
            return "not monotonic"
        if self.places.size < least_trials(self.share):
            return "imprecise"
        if self._weight[(self._threshold > 0) & (self._threshold < 1)].sum() < _TAIL:
            return "no crossing"
        return "solved" if precise and 0 < low < high < 1 else "imprecise"
