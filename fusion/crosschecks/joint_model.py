"""What each source says of the SBR integers, as linear observations with their information.

The unknowns are one integer for each *arc*, which is a link's anchored range as far as it is unbroken, across windows
too; then the six errors of the PRNR's calibration, and the six that TDIR cannot see. All are in cycles, and the
integers are counted from a first guess.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.special import chdtri

from fusion.data import AnchoredLevels, OffsetBlocks, common_variance, without_level
from fusion.support import DAY_S, Floats, Integers, Seconds

#: An offset may drift, and its drift may change about this often [s].
_KNOT_SPACING = DAY_S
#: Two windows' anchored ranges are one arc if they differ by whole cycles, to within this part of one.
_TIE = 0.1
_FALSE_MISFIT = 1e-4
#: No level is known better than this [cycles]: the anchors share the sidebands' slowest noise.
_FLOOR = 0.004
#: Nor is one less known than this [cycles], which keeps the equations regular.
_RIDGE = 1e3


@dataclass(frozen=True)
class Observation:
    """``design @ unknowns[columns] = value``, with the inverse covariance ``information``.

    ``misfit`` is the χ² that no choice of the unknowns removes, and ``freedom`` the constraints that it makes.
    """

    columns: Integers
    design: Floats
    value: Floats
    information: Floats
    misfit: float = 0.0
    freedom: int = 0

    def squares(self, unknowns: Floats) -> float:
        """Its χ²."""
        residual = self.design @ unknowns[self.columns] - self.value
        return float(residual @ self.information @ residual) + self.misfit


class Arcs:
    """Which arc each piece belongs to, and by how many cycles its integer exceeds that arc's unknown."""

    def __init__(self, levels: AnchoredLevels, guess: Seconds) -> None:
        self.of_piece: dict[tuple[int, float], tuple[int, int]] = {}
        self.of_row, self.cycles = np.zeros(levels.link.size, int), np.zeros(levels.link.size)
        edges: dict[tuple[int, float], tuple[int, int, float]] = {}
        links: list[int] = []
        order = np.lexsort((levels.piece, levels.link))
        pieces = np.split(
            order, np.flatnonzero((np.diff(levels.piece[order]) != 0) | (np.diff(levels.link[order]) != 0)) + 1
        )
        for rows in sorted(filter(len, pieces), key=lambda rows: levels.time[rows].min()):
            k, tied = int(levels.link[rows[0]]), rows[np.isfinite(levels.edge[rows])]
            period, marks = levels.period[k], list(zip(levels.opening[tied], levels.edge[tied], strict=True))
            arc, whole = len(links), round((levels.excess[rows].mean() - guess[k]) / period)
            for opening, edge in marks:
                if met := edges.get((k, opening)):
                    apart = (met[2] - edge) / period
                    arc, whole = (met[0], met[1] + round(apart)) if abs(apart - round(apart)) < _TIE else (arc, whole)
                    break
            links += [k] * (arc == len(links))
            edges |= {(k, opening): (arc, whole, edge) for opening, edge in marks}
            self.of_piece[k, float(levels.piece[rows[0]])] = arc, whole
            self.of_row[rows], self.cycles[rows] = arc, levels.excess[rows] / period - whole
        self.link, self.count = np.array(links, int), len(links)


def _offset_basis(time: Seconds) -> sparse.csr_array:
    """A broken line's basis functions at each time."""
    knots = np.linspace(time.min() - 1, time.max() + 1, max(1, round(np.ptp(time) / _KNOT_SPACING)) + 1)
    return BSpline.design_matrix(time, np.pad(knots, 1, mode="edge"), 1)


@dataclass(frozen=True)
class PrnrEvidence:
    """One link's PRNR: if its offset is the calibrated one, and if it is only known to be smooth.

    The second tells how the arcs' integers differ. ``scale`` is how much noisier the rows are than they state.
    """

    calibrated: Observation
    smooth: Observation
    scale: float


def observe_prnr(levels: AnchoredLevels, arcs: Arcs, k: int) -> PrnrEvidence:
    """``excess = integer + offset(t) + noise``. The χ² count from a fit that gives each arc a level of its own."""
    rows = np.flatnonzero(levels.link == k)
    columns, arc = np.unique(arcs.of_row[rows], return_inverse=True)
    weight = levels.period[k] ** 2 / levels.variance[rows]
    total = np.bincount(arc, weight)
    mean = np.bincount(arc, weight * arcs.cycles[rows]) / total
    within, basis = arcs.cycles[rows] - mean[arc], _offset_basis(levels.time[rows])
    weighted = sparse.csr_array(basis.T * weight)
    shared = (weighted @ sparse.csr_array((np.ones(rows.size), (np.arange(rows.size), arc)))).toarray()
    normal = (weighted @ basis).toarray()
    line, _, rank, _ = np.linalg.lstsq(
        normal - shared / total @ shared.T + 1e-9 * np.diag(np.diag(normal)), weighted @ within, 1e-15
    )
    level = mean - line @ shared / total
    left = float(weight @ (arcs.cycles[rows] - level[arc] - basis @ line) ** 2)
    freedom = rows.size - columns.size - rank + 1
    scale = left / freedom if freedom > 0 and left > chdtri(freedom, _FALSE_MISFIT) else 1.0

    information = (np.diag(total) - shared.T @ np.linalg.pinv(normal, hermitian=True) @ shared) / scale
    information = np.linalg.solve(np.eye(columns.size) + _FLOOR**2 * information, information)
    centring = np.eye(columns.size) - 1 / columns.size
    smooth = Observation(columns, centring, centring @ level, information, 0.0, columns.size - 1)
    calibrated = Observation(
        np.append(columns, arcs.count + k),
        np.column_stack([np.eye(columns.size), np.ones(columns.size)]),
        mean,
        np.diag(1 / (scale / total + _FLOOR**2)),
        max(float(weight @ within**2) - left, 0.0) / scale,
        columns.size + int(rank) - 1,
    )
    return PrnrEvidence(calibrated, smooth, scale)


def _disagreement(blocks: OffsetBlocks, offset: Seconds) -> Floats:
    """The variance [s²] by which blocks differ beyond their sigmas, if they clearly do. It may not average out."""
    inverse = np.linalg.inv(blocks.normal[:, 0])
    misses = (inverse @ blocks.moment[:, 0, :, None])[..., 0] - offset
    variance = np.diagonal(inverse @ blocks.scatter[:, 0] @ inverse, axis1=1, axis2=2) + blocks.systematic[:, 0]
    squares, freedom = np.sum(misses**2 / variance, axis=0), len(misses) - 1
    if not freedom:
        return np.zeros(6)
    return np.where(squares > chdtri(freedom, _FALSE_MISFIT), (squares - freedom) / np.sum(1 / variance, axis=0), 0.0)


def observe_tdir(blocks: OffsetBlocks, levels: AnchoredLevels, arcs: Arcs) -> tuple[list[Observation], Floats]:
    """``excess - offset = integer + what TDIR cannot see``, for each set of six arcs; and TDIR's systematic variance.

    Both terms hold the same mean of the PRNR, so its noise drops out. A link without an arc is left free.
    """
    row = {time: number for number, time in enumerate(levels.block_time.tolist())}
    blocks = blocks.select(np.isin(blocks.time, levels.block_time))
    chosen = [row[time] for time in blocks.time.tolist()]
    found = [
        [arcs.of_piece.get(key, (-1, 0)) for key in enumerate(names)] for names in levels.block_piece[chosen].tolist()
    ]
    arc, whole = np.reshape(found, (-1, 6, 2)).transpose(2, 0, 1)
    excess = np.where(arc < 0, 0.0, levels.block_excess[chosen] - whole * levels.period)
    pure = without_level(blocks, excess)
    sets, which = np.unique(
        np.column_stack([arc, np.cumsum((arc < 0).any(axis=1)) * (arc < 0).any(axis=1)]), axis=0, return_inverse=True
    )
    observations, systematic, weights = [], [], []
    for number, (*own, _) in enumerate(sets):
        group, links = pure.select(which.ravel() == number), np.flatnonzero(np.array(own) >= 0)
        fit, common = group.fit(), common_variance(group)
        covariance = fit.covariance - np.diag(common - _disagreement(group, fit.offset))
        information = np.linalg.inv((covariance / np.outer(levels.period, levels.period))[np.ix_(links, links)])
        columns = np.append(np.array(own, int)[links], arcs.count + 6 + links)
        design = np.tile(np.eye(links.size), 2)
        observations.append(
            Observation(columns, design, (-fit.offset / levels.period)[links], information.astype(float))
        )
        systematic.append(common)
        weights.append(1 / np.diag(covariance))
    return observations, np.average(systematic, axis=0, weights=weights) if weights else np.zeros(6)


def observe_prior(levels: AnchoredLevels, arcs: Arcs, systematic: Floats) -> list[Observation]:
    """The calibration's stated errors, with TDIR's ``systematic`` variance [s²]; and the first guess."""
    period = np.tile(levels.period, 2)
    covariance = (levels.prior + np.diag(np.append(np.zeros(6), systematic))) / np.outer(period, period)
    information = np.linalg.inv(covariance + _FLOOR**2 * np.eye(12)).astype(float)
    one = np.ones((1, 1))
    guesses = [Observation(np.array([arc]), one, np.zeros(1), one / _RIDGE**2) for arc in range(arcs.count)]
    return [Observation(arcs.count + np.arange(12), np.eye(12), np.zeros(12), information), *guesses]
