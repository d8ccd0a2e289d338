"""Least squares for the clocks' cubics, and the search for their jumps."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from fusion.support import DAY_S, Floats, Seconds
from fusion.timing.clocks import Jump, jump_design

#: What a clock may do before any measurement, as the coefficients of days⁰ to days³ [s]: a rate of 1e-6, a drift of
#: 1e-13 /s and a quadratic drift of 2e-22 /s². The last two are several times those of lisainstrument's clocks.
_CUBIC_PRIOR = np.array([1e3, 1e-6 * DAY_S, 1e-13 * DAY_S**2 / 2, 2e-22 * DAY_S**3 / 3])
_JUMP_PRIOR_S = 1e3
#: A jump must lower χ² by this much; by chance, one of 33 time correlations' candidates does so in 3000 fits.
_JUMP_GAIN = 19.5
_MOST_JUMPS = 100


@dataclass(frozen=True)
class Equations:
    """Equations ``cubic @ coefficients + jumps = value ± sigma``; ``sign`` is how a jump of each clock enters."""

    time: Seconds
    cubic: Floats
    sign: Floats
    value: Floats
    sigma: Floats

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))


@dataclass(frozen=True)
class Solution:
    """The parameters, a root of their covariance, and the whitened rows' residuals and orthonormal design."""

    value: Floats
    root: Floats
    residual: Floats
    design: Floats


def solve(rows: Equations, jumps: list[Jump]) -> Solution:
    prior = np.concatenate([np.tile(_CUBIC_PRIOR, 3), np.full(len(jumps), _JUMP_PRIOR_S)])
    design = np.hstack([rows.cubic, jump_design(jumps, rows.time, rows.sign)]) * prior / rows.sigma[:, None]
    orthonormal, triangle = np.linalg.qr(np.vstack([design, np.eye(prior.size)]))
    # The rows of the prior hold the inverse of the triangle.
    orthonormal, inverse = orthonormal[: rows.time.size], np.linalg.inv(triangle)
    whitened, root = rows.value / rows.sigma, prior[:, None] * inverse
    projected = whitened @ orthonormal
    return Solution(root @ projected, root, whitened - orthonormal @ projected, orthonormal)


def _likeliest_jump(rows: Equations, solution: Solution) -> Jump | None:
    """The step, of any clock at any time, that lowers χ² the most; None if none lowers it enough."""
    best, found = _JUMP_GAIN, None
    for spacecraft in range(3):
        index = np.flatnonzero(rows.sign[:, spacecraft])
        index = index[np.argsort(-rows.time[index], kind="stable")]
        time, column = rows.time[index], rows.sign[index, spacecraft] / rows.sigma[index]
        power = np.cumsum(column**2)
        explained = np.sum(np.cumsum(column[:, None] * solution.design[index], axis=0) ** 2, axis=1)
        gain = np.cumsum(column * solution.residual[index]) ** 2 / np.maximum(power - explained, 1e-12 * power)
        gain = gain[:-1] * (np.diff(time) < 0)
        if gain.size and gain.max() > best:
            place = int(gain.argmax())
            best, found = gain[place], Jump(spacecraft, time[place + 1], time[place])
    return found


def find_jumps(rows: Equations) -> list[Jump]:
    """Add steps until none helps. Where another clock's step would do as well, both are kept, and sigma holds both."""
    jumps: list[Jump] = []
    while len(jumps) < _MOST_JUMPS and (jump := _likeliest_jump(rows, solve(rows, jumps))) and jump not in jumps:
        jumps.append(jump)
    for number, jump in enumerate(jumps.copy()):
        for rival in (replace(jump, spacecraft=(jump.spacecraft + shift) % 3) for shift in (1, 2)):
            both = solve(rows, [*jumps, rival])
            if rival not in jumps and abs(both.value[12 + number]) < 3 * np.linalg.norm(both.root[12 + number]):
                jumps.append(rival)
    return jumps
