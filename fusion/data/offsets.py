"""TDIR's estimates of the PRNR offsets, kept as sums over blocks so that any span can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import h5py
import numpy as np

from fusion.data.anchored import AnchoredLevels
from fusion.data.telemetry import Grid
from fusion.support import ArrayRecord, Floats, InputError, Integers, Mask, Rates, Seconds, Variances

Method = Literal["default", "paper"]
METHODS: tuple[Method, ...] = ("default", "paper")

#: TDIR's blocks lie on a grid of this step from the epoch [s].
BLOCK_S = 1800.0

#: An eigenvalue of a normal matrix below this share of the largest is rounding: its combination was not seen.
UNSEEN = 1e-11
#: An unknown is determined if the combinations that were seen hold all of it but this share.
_UNDETERMINED = 1e-5
#: A block that keeps less than this share of its normal matrix's trace, once some links are unknown, is dropped.
_LEAST_INFORMATION = 1e-6
#: A fit of drifts needs this many blocks.
FEWEST_BLOCKS_FOR_DRIFT = 3

#: The fields that have an entry for each block, with their units.
_UNITS = {
    "time": "s",
    "duration": "s",
    "normal": "arbitrary",
    "moment": "arbitrary",
    "scatter": "arbitrary",
    "systematic": "s^2",
    "level": "s^2",
}


@dataclass(frozen=True)
class OffsetFit:
    """TDIR's estimate of the six PRNR offsets, ``O(t) = offset + drift × (t − time)`` (Eq. 64).

    Attributes
    ----------
    time, duration : float
        When the offsets hold, since the epoch, and how much data they rest on [s].
    offset : numpy.ndarray
        Shape (6,) [s]. What the data do not determine is NaN.
    covariance : numpy.ndarray
        Shape (6, 6) [s²]; with drifts (12, 12), offsets first.
    drift : numpy.ndarray or None
        Shape (6,) [s/s], if they were fitted.
    """

    time: float
    duration: float
    offset: Seconds
    covariance: Floats
    drift: Rates | None = None

    @property
    def sigma(self) -> Floats:
        """The offsets' standard uncertainties [s]."""
        return np.sqrt(np.diag(self.covariance)[:6])

    @property
    def drift_sigma(self) -> Rates:
        """The drifts' standard uncertainties [s/s]; empty if none were fitted."""
        return np.sqrt(np.diag(self.covariance)[6:])

    def significant(self, calibration_sigma: Seconds, threshold: float) -> Mask:
        """Which offsets exceed ``threshold`` sigmas of this fit and the calibration [s] together."""
        return np.abs(self.offset) > threshold * np.hypot(self.sigma, calibration_sigma)


class SeenCombinations(NamedTuple):
    """Combinations of some unknowns as orthonormal ``rows``, with their values and the covariance of those."""

    rows: Floats
    value: Floats
    covariance: Floats


def seen_combinations(normal: Floats, moment: Floats, scatter: Floats) -> SeenCombinations:
    """Solve the equations ``normal @ x = moment`` for those combinations of ``x`` that they determine.

    Those are the eigenvectors ``v`` of the normal matrix whose eigenvalue ``λ`` is more than rounding. Each has the
    value ``v @ moment / λ``. As in :class:`OffsetBlocks`, ``scatter`` is the covariance of the right-hand side.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(normal)
    seen = eigenvalues > UNSEEN * eigenvalues[-1]
    is_observed = np.diag(normal) > 0
    rows = np.where(is_observed, eigenvectors.T[seen], 0.0)
    solver = rows / eigenvalues[seen, None]
    return SeenCombinations(rows, solver @ moment, solver @ scatter @ solver.T)


def _solve(normal: Floats, right_side: Floats, right_side_covariance: Floats) -> tuple[Floats, Floats]:
    """The solution of some normal equations, and its covariance. Both are NaN for an unknown that they leave open."""
    seen = seen_combinations(normal, right_side, right_side_covariance)
    value = seen.value @ seen.rows
    covariance = seen.rows.T @ seen.covariance @ seen.rows
    determined = np.sum(seen.rows**2, axis=0) > 1 - _UNDETERMINED
    return np.where(determined, value, np.nan), np.where(np.outer(determined, determined), covariance, np.nan)


def _plain_mean(fits: Sequence[OffsetFit]) -> tuple[Seconds, Floats]:
    """The unweighted mean of some independent fits' offsets [s], and its covariance [s²]. NaN is left out."""
    offsets = np.array([fit.offset for fit in fits])
    covariances = np.array([fit.covariance for fit in fits])
    known = np.isfinite(offsets)
    count = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    share = known / count
    mean = np.sum(share * np.nan_to_num(offsets), axis=0)
    return mean, np.einsum("ci,cj,cij->ij", share, share, np.nan_to_num(covariances))


@dataclass(frozen=True)
class OffsetBlocks(ArrayRecord):
    """TDIR's normal equations ``normal @ offset = moment`` for each block of half an hour. :meth:`fit` solves them.

    Attributes
    ----------
    time, duration : numpy.ndarray
        Each block's centre and its usable length: shape (B,) [s].
    normal, moment, scatter : numpy.ndarray
        The normal matrix, the right-hand side and its covariance, with the axes (block, method, link[, link]).
    systematic : numpy.ndarray
        By block, method and link, the variance of errors that no amount of data averages out [s²].
    level : numpy.ndarray
        By block and link, the variance of the PRNR's own mean [s²].
    anchored : record or None
        The anchors' evidence from the same data. Its layout is private.
    """

    UNITS = _UNITS

    time: Seconds
    duration: Seconds
    normal: Floats
    moment: Floats
    scatter: Floats
    systematic: Variances = field(default_factory=lambda: np.zeros(0))
    level: Variances = field(default_factory=lambda: np.zeros(0))
    anchored: AnchoredLevels | None = None

    def __post_init__(self) -> None:
        for name, shape in (("systematic", (len(METHODS), 6)), ("level", (6,))):  # a variance not given is zero
            if not np.size(getattr(self, name)):
                object.__setattr__(self, name, np.zeros((np.size(self.time), *shape)))

    def store(self, group: h5py.Group) -> None:
        """Write into a group of an open file."""
        super().store(group)
        if self.anchored:
            self.anchored.store(group.create_group("anchored"))

    @classmethod
    def load(cls, group: h5py.Group) -> Self:
        """Read what :meth:`store` wrote. Files of format 1 lack the two variances."""
        anchored = AnchoredLevels.load(group["anchored"]) if "anchored" in group else None
        return cls(**{name: group[name][()] for name in _UNITS if name in group}, anchored=anchored)

    def select(self, chosen: Mask | Integers) -> Self:
        """Some of the blocks."""
        return replace(self, **{name: getattr(self, name)[chosen] for name in _UNITS})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The blocks of several windows together."""
        anchored = [part.anchored for part in parts if part.anchored]
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _UNITS}
        return cls(**joined, anchored=AnchoredLevels.join(anchored) if anchored else None)

    def fit(self, method: Method = "default", *, drift: bool = False) -> OffsetFit:
        """Fit six constants to all blocks, and six drifts if asked. Blocks combine by their information."""
        if self.time.size < (FEWEST_BLOCKS_FOR_DRIFT if drift else 1):
            raise InputError(f"TDIR has {self.time.size} blocks of data here, too few for this fit.")
        index = METHODS.index(method)
        normal = self.normal[:, index]
        right_side = self.moment[:, index]
        # An error e in the PRNR's own mean moves the right-hand side by normal @ e.
        right_side_covariance = self.scatter[:, index] + (normal * self.level[:, None]) @ normal

        # A block's offsets are a polynomial in its time. The indices are b for the block, p and q for the power of
        # the time, and i and j for the link.
        centre = float(np.average(self.time, weights=self.duration))
        duration = float(self.duration.sum())
        powers = 2 if drift else 1
        design = np.vander((self.time - centre) / duration, powers, increasing=True)
        size = 6 * powers
        value, covariance = _solve(
            np.einsum("bp,bq,bij->piqj", design, design, normal).reshape(size, size),
            np.einsum("bp,bi->pi", design, right_side).ravel(),
            np.einsum("bp,bq,bij->piqj", design, design, right_side_covariance).reshape(size, size),
        )
        covariance[:6, :6] += np.diag(common_variance(self, method))

        scale = np.repeat([1, 1 / duration], 6)[:size]  # the drifts were fitted per duration, and not per second
        value = value * scale
        covariance = covariance * np.outer(scale, scale)
        return OffsetFit(centre, duration, value[:6], covariance, value[6:] if drift else None)

    def chunks(self, duration: float, method: Method = "default") -> list[OffsetFit]:
        """One fit for each ``duration`` [s] since the epoch. Blocks are half an hour long, and are not divided."""
        number = np.floor(self.time / duration)
        return [self.select(number == chunk).fit(method) for chunk in np.unique(number)]

    def cumulative(self, duration: float, method: Method = "default") -> list[OffsetFit]:
        """The estimate after each chunk: by information, or for the paper's method the plain mean of the chunks."""
        fits = self.chunks(duration, method)
        number = np.floor(self.time / duration)
        results = []
        for count, chunk in enumerate(np.unique(number), 1):
            so_far = self.select(number <= chunk).fit(method)
            if method == "paper":
                mean, covariance = _plain_mean(fits[:count])
                so_far = OffsetFit(so_far.time, so_far.duration, mean, covariance)
            results.append(so_far)
        return results


def blocks_of_one_estimator(
    time: Seconds, duration: Seconds, normal: Floats, moment: Floats, variance: Variances
) -> OffsetBlocks:
    """Blocks in which one estimator answers for both methods. ``variance`` is that of each block's offsets [s²]."""

    def for_each_method(by_block: Floats) -> Floats:
        return np.stack([by_block] * len(METHODS), axis=1)

    right_side_covariance = (variance[:, None, None] * normal) @ normal
    return OffsetBlocks(
        time,
        duration,
        normal=for_each_method(normal),
        moment=for_each_method(moment),
        scatter=for_each_method(right_side_covariance),
    )


def common_variance(blocks: OffsetBlocks, method: Method = "default") -> Variances:
    """By link, the systematic variance of a fit to all blocks [s²].

    The blocks share these errors, so it is their sigmas that are averaged, each weighted with its block's information.
    """
    index = METHODS.index(method)
    information = np.diagonal(blocks.normal[:, index], axis1=1, axis2=2)
    weights = information + 1e-300  # a link that no block sees must still have an average
    sigma = np.sqrt(blocks.systematic[:, index])
    return np.average(sigma, axis=0, weights=weights) ** 2


def without_prnr_variance(blocks: OffsetBlocks, less: Seconds | None = None) -> OffsetBlocks:
    """The blocks without the variance of the PRNR's own mean, and with ``less`` taken from their offsets.

    ``less`` has the shape (block, link) [s].
    """
    right_side = blocks.moment
    if less is not None:
        right_side = right_side - np.einsum("bmij,bj->bmi", blocks.normal, less)
    return replace(blocks, moment=right_side, level=np.zeros(blocks.level.shape))


def without_links(blocks: OffsetBlocks, unknown: Mask) -> OffsetBlocks | None:
    """What the blocks say of the other links, if the offsets ``unknown``, by block and link, may be anything.

    With ``N`` the normal matrix and ``U`` its entries among the unknown links, ``E = 1 - N U⁺`` eliminates those links:
    ``N → E N Eᵀ``, and the right-hand side ``b → E b``. Blocks that then say nothing are dropped; None if all are.
    """
    unknown_row = unknown[:, None, :, None]
    unknown_column = unknown[:, None, None, :]
    among_unknown = np.where(unknown_row & unknown_column, blocks.normal, 0.0)
    inverse = np.linalg.pinv(among_unknown, UNSEEN, hermitian=True)
    eliminate = np.where(unknown_row, 0.0, np.eye(6) - blocks.normal @ inverse)
    transposed = eliminate.swapaxes(2, 3)
    reduced = replace(
        blocks,
        normal=eliminate @ blocks.normal @ transposed,
        moment=np.einsum("bmij,bmj->bmi", eliminate, blocks.moment),
        scatter=eliminate @ blocks.scatter @ transposed,
    )
    informative = _information(reduced) > _LEAST_INFORMATION * _information(blocks)
    return reduced.select(informative) if informative.any() else None


def _information(blocks: OffsetBlocks) -> Floats:
    """The trace of each block's normal matrix, for the default method."""
    return np.einsum("bii->b", blocks.normal[:, METHODS.index("default")])


def block_spans(blocks: OffsetBlocks, grid: Grid) -> list[slice]:
    """The samples of a grid that each block covers; at least one."""

    def nearest_samples(time: Seconds) -> list[int]:
        place = time * grid.fs - grid.first_sample
        return np.clip(np.rint(place), 0, grid.size - 1).astype(int).tolist()

    starts = nearest_samples(blocks.time - blocks.duration / 2)
    stops = nearest_samples(blocks.time + blocks.duration / 2)
    return [slice(start, max(stop, start + 1)) for start, stop in zip(starts, stops, strict=True)]
