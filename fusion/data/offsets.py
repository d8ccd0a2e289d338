"""TDIR's estimates of the PRNR offsets, kept as sums over blocks so that any span can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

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

_UNITS = {"time": "s", "duration": "s", "normal": "arbitrary", "moment": "arbitrary", "scatter": "arbitrary"}
_UNITS |= {"systematic": "s^2", "level": "s^2"}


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


def seen_combinations(normal: Floats, moment: Floats, scatter: Floats) -> tuple[Floats, Floats, Floats]:
    """The combinations that some normal equations determine, as orthonormal rows; their values and their covariance."""
    values, vectors = np.linalg.eigh(normal)
    seen = values > UNSEEN * values[-1]
    rows = vectors.T[seen] * (np.diag(normal) > 0)
    solver = rows / values[seen, None]
    return rows, solver @ moment, solver @ scatter @ solver.T


def _solve(normal: Floats, moment: Floats, scatter: Floats) -> tuple[Floats, Floats]:
    rows, value, covariance = seen_combinations(normal, moment, scatter)
    known = np.where(np.sum(rows**2, axis=0) > 1 - 1e-5, 1.0, np.nan)
    return value @ rows * known, rows.T @ covariance @ rows * np.outer(known, known)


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
        The variance of errors that no amount of data averages out [s²].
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
        for name, shape in (("systematic", (2, 6)), ("level", (6,))):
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
        """The blocks of several stretches together."""
        anchored = [part.anchored for part in parts if part.anchored]
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _UNITS}
        return cls(**joined, anchored=AnchoredLevels.join(anchored) if anchored else None)

    def fit(self, method: Method = "default", *, drift: bool = False) -> OffsetFit:
        """Fit six constants to all blocks, and six drifts if asked. Blocks combine by their information."""
        if self.time.size < (3 if drift else 1):
            raise InputError(f"TDIR has {self.time.size} blocks of data here, too few for this fit.")
        normal, moment, scatter = (rows[:, METHODS.index(method)] for rows in (self.normal, self.moment, self.scatter))
        scatter = scatter + normal * self.level[:, None] @ normal
        centre, duration = float(np.average(self.time, weights=self.duration)), float(self.duration.sum())
        design = np.vander((self.time - centre) / duration, 1 + drift, increasing=True)
        size = 6 * design.shape[1]
        value, covariance = _solve(
            np.einsum("bp,bq,bij->piqj", design, design, normal).reshape(size, size),
            np.einsum("bp,bi->pi", design, moment).ravel(),
            np.einsum("bp,bq,bij->piqj", design, design, scatter).reshape(size, size),
        )
        covariance[:6, :6] += np.diag(common_variance(self, method))
        scale = np.repeat([1, 1 / duration], 6)[:size]
        value, covariance = value * scale, covariance * np.outer(scale, scale)
        return OffsetFit(centre, duration, value[:6], covariance, value[6:] if drift else None)

    def chunks(self, duration: float, method: Method = "default") -> list[OffsetFit]:
        """One fit for each ``duration`` [s] since the epoch. Blocks are half an hour long, and are not divided."""
        number = np.floor(self.time / duration)
        return [self.select(number == chunk).fit(method) for chunk in np.unique(number)]

    def cumulative(self, duration: float, method: Method = "default") -> list[OffsetFit]:
        """The estimate after each chunk: by information, or for the paper's method the plain mean of the chunks."""
        fits, results = self.chunks(duration, method), []
        number = np.floor(self.time / duration)
        for count, chunk in enumerate(np.unique(number), 1):
            so_far = self.select(number <= chunk).fit(method)
            if method == "paper":
                known = np.isfinite([fit.offset for fit in fits[:count]])
                share = known / np.where(known.any(axis=0), known.sum(axis=0), np.nan)
                mean = np.sum(share * np.nan_to_num([fit.offset for fit in fits[:count]]), axis=0)
                covariance = np.einsum(
                    "ci,cj,cij->ij", share, share, np.nan_to_num([f.covariance for f in fits[:count]])
                )
                so_far = OffsetFit(so_far.time, so_far.duration, mean, covariance)
            results.append(so_far)
        return results


def blocks_of_one_estimator(
    time: Seconds, duration: Seconds, normal: Floats, moment: Floats, variance: Variances
) -> OffsetBlocks:
    """Blocks in which one estimator answers for both methods. ``variance`` is that of each block's offsets [s²]."""
    scatter = variance[:, None, None] * normal @ normal
    normal, moment, scatter = (np.stack([rows] * len(METHODS), axis=1) for rows in (normal, moment, scatter))
    return OffsetBlocks(time, duration, normal, moment, scatter)


def common_variance(blocks: OffsetBlocks, method: Method = "default") -> Variances:
    """The systematic variance of a fit to all blocks [s²]."""
    weight = np.diagonal(blocks.normal[:, METHODS.index(method)], axis1=1, axis2=2)
    return np.average(np.sqrt(blocks.systematic[:, METHODS.index(method)]), axis=0, weights=weight + 1e-300) ** 2


def without_level(blocks: OffsetBlocks, less: Seconds | None = None) -> OffsetBlocks:
    """The blocks without the variance of the PRNR's noise, and with their offsets ``less`` some, by block [s]."""
    moment = blocks.moment if less is None else blocks.moment - np.einsum("bmij,bj->bmi", blocks.normal, less)
    return replace(blocks, moment=moment, level=np.zeros(blocks.level.shape))


def without_links(blocks: OffsetBlocks, unknown: Mask) -> OffsetBlocks | None:
    """What the blocks say of the other links, if the offsets ``unknown``, by block and link, may be anything."""
    chosen = unknown[:, None, :, None] & unknown[:, None, None, :]
    inverse = np.linalg.pinv(blocks.normal * chosen, UNSEEN, hermitian=True)
    keep = (np.eye(6) - blocks.normal @ inverse) * ~unknown[:, None, :, None]
    normal, scatter = (keep @ each @ keep.swapaxes(2, 3) for each in (blocks.normal, blocks.scatter))
    left = np.einsum("bii->b", normal[:, 0]) > 1e-6 * np.einsum("bii->b", blocks.normal[:, 0])
    reduced = replace(blocks, normal=normal, moment=np.einsum("bmij,bmj->bmi", keep, blocks.moment), scatter=scatter)
    return reduced.select(left) if left.any() else None


def block_spans(blocks: OffsetBlocks, grid: Grid) -> list[slice]:
    """The samples of each block."""
    ends = (blocks.time + blocks.duration / 2 * np.array([[-1], [1]])) * grid.fs - grid.first_sample
    start, stop = np.clip(np.rint(ends), 0, grid.size - 1).astype(int).tolist()
    return [slice(low, max(high, low + 1)) for low, high in zip(start, stop, strict=True)]
