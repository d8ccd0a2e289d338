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

Status = Literal["solved", "imprecise", "no crossing", "not monotonic", "crashed"]

# Where the trials go
#: Trials lie on this many evenly spaced places.
PLACES = 513
#: The number of trials that are first spread over the whole range, and the number in each later step.
FIRST_BATCH = 32
BATCH = 16
#: New trials lie this many widths to either side of the threshold. Twice as far needs a quarter more of them.
_SPREAD = 0.25

# The posterior's grid and its prior
#: The shapes ``F``, and the sizes of the widths ``s`` in units of the range.
_SHAPES = (stats.norm, stats.logistic, stats.gumbel_l, stats.gumbel_r)
_WIDTHS = np.geomspace(5e-4, 2.0, 28)
#: The shapes are tabulated at these distances from the threshold, in widths.
_DISTANCES, _DISTANCE_STEP = np.linspace(-12, 12, 4801, retstep=True)
#: Thresholds outside the range lie this far beyond either of its ends, in units of the range.
_BEYOND = np.geomspace(1 / PLACES, 20.0, 40)
#: The prior probability that the threshold lies outside the range.
_OUTSIDE = 0.3
#: The least probability of either outcome, so that no single trial rules a model out altogether.
_LAPSE = 1e-5

# The verdict
#: So many trials must be expected to come out the rarer way before a share is taken for measured.
LEAST_RARE = 3
#: The probability beyond either end of the threshold's 95 % interval.
_TAIL = 0.025
#: The test for an outcome that is not monotonic counts in so many bins.
_BINS = 8
#: That test's false-alarm rate, for a χ² with this many degrees of freedom.
_FALSE_ALARM = 1e-3
_DEGREES_OF_FREEDOM = 3


def least_trials(share: float) -> int:
    """The fewest trials that can measure a share."""
    rarer_share = min(share, 1 - share)
    needed = int(np.ceil(LEAST_RARE / rarer_share - 1e-9))  # rounding must not push a whole number up
    return max(needed, FIRST_BATCH + BATCH)


def _thresholds_and_prior() -> tuple[Floats, Floats]:
    """The grid of thresholds ``u₀``, between the places and beyond both ends, and the prior probability of each."""
    inside = (np.arange(PLACES - 1) + 0.5) / (PLACES - 1)
    prior_inside = np.full(inside.size, (1 - _OUTSIDE) / inside.size)
    prior_beyond = np.full(_BEYOND.size, _OUTSIDE / 2 / _BEYOND.size)
    thresholds = np.concatenate([-_BEYOND[::-1], inside, 1 + _BEYOND])
    return thresholds, np.concatenate([prior_beyond, prior_inside, prior_beyond])


def _log_chances(share: float) -> Floats:
    """The log of the probability of a failure and of a pass: shape (outcome, shape ``F``, distance)."""
    passing = np.array([shape.cdf(shape.ppf(share) + shape.std() * _DISTANCES) for shape in _SHAPES])
    return np.log(_LAPSE + (1 - 2 * _LAPSE) * np.array([1 - passing, passing]))


@dataclass
class ThresholdSearch:
    """The posterior of one threshold, and the trials that it rests on."""

    share: float
    places: Integers = field(default_factory=lambda: np.zeros(0, int))
    passed: Mask = field(default_factory=lambda: np.zeros(0, bool))

    def __post_init__(self) -> None:
        self._threshold, prior = _thresholds_and_prior()
        self._width = np.concatenate([-_WIDTHS, _WIDTHS])
        # The posterior's axes are the shape, the threshold and the width.
        self._log_posterior = np.tile(np.log(prior)[:, None], (len(_SHAPES), 1, self._width.size))
        self._log_chances = _log_chances(self.share)
        self._weight = self._posterior()

    def _log_likelihood(self, place: int, counts: Integers) -> Floats:
        """The log-likelihood of the ``counts`` of failures and passes at a place, by shape, threshold and width."""
        distance = (place / (PLACES - 1) - self._threshold[:, None]) / self._width
        nearest = np.clip((distance - _DISTANCES[0]) / _DISTANCE_STEP + 0.5, 0, _DISTANCES.size - 1).astype(int)
        return np.tensordot(counts, self._log_chances, 1).take(nearest, axis=1)

    def add(self, places: Integers, passed: Mask) -> None:
        """Take in some trials."""
        for place in np.unique(places):
            counts = np.bincount(passed[places == place], minlength=2)
            self._log_posterior += self._log_likelihood(int(place), counts)
        self._weight = self._posterior()
        self.places = np.append(self.places, places)
        self.passed = np.append(self.passed, passed)

    def _posterior(self) -> Floats:
        """The posterior probability by threshold and width, summed over the shapes."""
        weight = np.exp(self._log_posterior - self._log_posterior.max()).sum(axis=0)
        return weight / weight.sum()

    def quantiles(self, probabilities: Floats) -> Floats:
        """The posterior's quantiles of the threshold ``u₀`` at some probabilities."""
        weight = self._weight.sum(axis=1)
        return np.interp(probabilities, np.cumsum(weight) - weight / 2, self._threshold)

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
        if not self.places.size:
            return np.rint(np.linspace(0, PLACES - 1, count)).astype(int)
        thresholds = self.quantiles((np.arange(count) + 0.5) / count)
        alternating = (-1) ** np.arange(count)
        coordinates = thresholds + _SPREAD * self._median_width() * alternating
        return np.rint(np.clip(coordinates, 0, 1) * (PLACES - 1)).astype(int)

    def _median_width(self) -> float:
        """The posterior's median of the signed width ``s``."""
        order = np.argsort(self._width)
        cumulative = np.cumsum(self._weight.sum(axis=0)[order])
        return self._width[order][np.searchsorted(cumulative, 0.5)]

    def is_monotonic(self) -> bool:
        """A likelihood-ratio test of the shares in some bins against the best monotonic ones."""
        bins = self.places * _BINS // PLACES
        filled = np.bincount(bins) > 0
        count = np.bincount(bins)[filled]
        share = np.bincount(bins, self.passed)[filled] / count

        def log_likelihood(chance: Floats) -> float:
            return float(count @ (xlogy(share, chance) + xlogy(1 - share, 1 - chance)))

        rising = isotonic_regression(share, weights=count, increasing=True).x
        falling = isotonic_regression(share, weights=count, increasing=False).x
        best_monotonic = max(log_likelihood(rising), log_likelihood(falling))
        deviance = 2 * (log_likelihood(share) - best_monotonic)
        return bool(deviance < chdtri(_DEGREES_OF_FREEDOM, _FALSE_ALARM))

    def status(self, precise: bool) -> Status:
        """How the search stands, given whether its interval is ``precise`` enough."""
        if not self.is_monotonic():
            return "not monotonic"
        if self.places.size < least_trials(self.share):
            return "imprecise"
        inside = (self._threshold > 0) & (self._threshold < 1)
        if self._weight[inside].sum() < _TAIL:
            return "no crossing"
        low, _, high = self.interval()
        return "solved" if precise and 0 < low < high < 1 else "imprecise"
