"""The three clocks against TCB: proper time, a cubic and jumps, fitted to time correlations and ranges together.

The ranges tie the clocks to one another, so every time correlation informs on all three. That matters for the common
rate, which no range can see and which scales every light travel time.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import chdtri

from fusion.data import GroundData
from fusion.numerics import DISTANT, EMITTER, RECEIVER
from fusion.support import DAY_S, Floats, Integers, Mask, Seconds
from fusion.timing.geometry import OrbitModel, proper_time
from fusion.timing.sampling import Readings

#: Time correlations are used up to this far from a day [s], and the nearest three in any case.
_REACH_S = 10 * DAY_S
#: What a clock may do before any measurement, as the coefficients of days⁰ to days³ [s]: a rate of 1e-6, a drift of
#: 1e-13 /s and a quadratic drift of 2e-22 /s². The last two are several times those of lisainstrument's clocks.
_CUBIC_PRIOR = np.array([1e3, 1e-6 * DAY_S, 1e-13 * DAY_S**2 / 2, 2e-22 * DAY_S**3 / 3])
_JUMP_PRIOR_S = 1e3
#: How far a clock may stray from its cubic [s]. Jumps of this size are not modelled; the ranges take them up.
STRAY_S = 2e-6
#: The least scatter that a single range rate is credited with [s/s].
_RATE_NOISE = 2e-12
#: Of the ranges, this many times enter the fit, and those on either side of every gap and step.
_RANGED_TIMES = 48
#: A jump must lower χ² by this much; by chance, one of 33 time correlations' candidates does so in 3000 fits.
_JUMP_GAIN = 19.5
_MOST_JUMPS, _MOST_ROUNDS = 100, 30
_FALSE_MISFIT = 1e-3


@dataclass(frozen=True)
class Jump:
    """A step of one clock, at some time between two of its measurements [s]."""

    spacecraft: int
    after: float
    before: float


@dataclass(frozen=True)
class _Rows:
    """Equations ``cubic @ coefficients + jumps = value ± sigma``; ``sign`` is how a jump of each clock enters."""

    time: Seconds
    cubic: Floats
    sign: Floats
    value: Floats
    sigma: Floats

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))


@dataclass(frozen=True)
class _Solution:
    """The parameters, a root of their covariance, and the whitened rows' residuals and orthonormal design."""

    value: Floats
    root: Floats
    residual: Floats
    design: Floats


def _powers(time: Seconds, centre: float, derivative: int = 0) -> Floats:
    days, order = ((time - centre) / DAY_S)[..., None], np.arange(4)
    return order * days ** np.maximum(order - 1, 0) / DAY_S if derivative else days**order


def _steps(jumps: list[Jump], time: Seconds, sign: Floats) -> Floats:
    middle = np.array([(jump.after + jump.before) / 2 for jump in jumps])
    return sign[..., [jump.spacecraft for jump in jumps]] * (time[..., None] > middle)


def _solve(rows: _Rows, jumps: list[Jump]) -> _Solution:
    prior = np.concatenate([np.tile(_CUBIC_PRIOR, 3), np.full(len(jumps), _JUMP_PRIOR_S)])
    design = np.hstack([rows.cubic, _steps(jumps, rows.time, rows.sign)]) * prior / rows.sigma[:, None]
    orthonormal, triangle = np.linalg.qr(np.vstack([design, np.eye(prior.size)]))
    # The rows of the prior hold the inverse of the triangle.
    orthonormal, inverse = orthonormal[: rows.time.size], np.linalg.inv(triangle)
    whitened, root = rows.value / rows.sigma, prior[:, None] * inverse
    projected = whitened @ orthonormal
    return _Solution(root @ projected, root, whitened - orthonormal @ projected, orthonormal)


def _likeliest_jump(rows: _Rows, solution: _Solution) -> Jump | None:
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


def _find_jumps(rows: _Rows) -> list[Jump]:
    """Add steps until none helps. Where another clock's step would do as well, both are kept, and sigma holds both."""
    jumps: list[Jump] = []
    while len(jumps) < _MOST_JUMPS and (jump := _likeliest_jump(rows, _solve(rows, jumps))) and jump not in jumps:
        jumps.append(jump)
    for number, jump in enumerate(jumps.copy()):
        for rival in (replace(jump, spacecraft=(jump.spacecraft + shift) % 3) for shift in (1, 2)):
            both = _solve(rows, [*jumps, rival])
            if rival not in jumps and abs(both.value[12 + number]) < 3 * np.linalg.norm(both.root[12 + number]):
                jumps.append(rival)
    return jumps


@dataclass(frozen=True)
class Clocks:
    """SCET less TCB as functions of TCB. Each takes times of shape (time, k) and ``k`` spacecraft.

    Attributes
    ----------
    wander
        How far the measured rates stray from the cubics [s/s].
    excess_scatter
        The time correlations' scatter over their stated sigma, if it is significantly more than one; else one.
    doubt
        By clock, the size of a jump that may as well be an error of the time correlations [s].
    """

    centre: float
    level: Seconds
    proper: BSpline
    jumps: list[Jump]
    value: Floats
    root: Floats
    wander: float = 0.0
    excess_scatter: float = 1.0
    doubt: Seconds = field(default_factory=lambda: np.zeros(3))

    def known(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The part that is not fitted: proper time, and a level that keeps the fitted numbers small."""
        proper = self.proper(time, derivative)[:, np.arange(spacecraft.size), spacecraft]
        return proper if derivative else proper + (self.level - self.proper(self.centre))[spacecraft]

    def design(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The derivatives by the parameters, the cubics' twelve first: shape (time, k, parameter)."""
        sign = np.eye(3)[spacecraft]
        cubic = sign[:, :, None] * _powers(time, self.centre, derivative)[:, :, None]
        return np.concatenate([cubic.reshape(*time.shape, 12), _steps(self.jumps, time, sign) * (not derivative)], 2)

    def __call__(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """The offsets [s] or their rates [s/s]."""
        return self.known(time, spacecraft, derivative) + self.design(time, spacecraft, derivative) @ self.value

    def errors(self, time: Seconds, spacecraft: Integers, derivative: int = 0) -> Floats:
        """How independent errors of unit variance move them: shape (time, k, error)."""
        return self.design(time, spacecraft, derivative) @ self.root

    def maybe_jumped(self, time: Seconds) -> Mask:
        """Where it is unknown whether a clock's jump has happened yet: shape (time, spacecraft)."""
        unclear = np.zeros((time.size, 3), dtype=bool)
        for jump in self.jumps:
            unclear[:, jump.spacecraft] |= (time > jump.after) & (time < jump.before)
        return unclear


def for_each(time: Seconds, spacecraft: Integers) -> tuple[Seconds, Integers]:
    """The arguments with which :class:`Clocks` gives several spacecraft at the same times."""
    return np.broadcast_to(time[:, None], (time.size, spacecraft.size)), spacecraft


ALL = np.arange(3)


def contacts_near(ground: GroundData, time: float) -> Mask:
    """The time correlations that a fit around some time takes."""
    distance = np.abs(ground.correlation_time - time)
    return distance <= max(_REACH_S, np.sort(distance)[:3][-1])


def _correlation_rows(blank: Clocks, ground: GroundData, near: Mask, wander: float) -> _Rows:
    when = for_each(ground.correlation_time[near], ALL)
    stray = np.hypot(STRAY_S, wander * (when[0] - blank.centre))
    return _Rows(
        when[0].ravel(),
        blank.design(*when).reshape(-1, 12),
        np.tile(np.eye(3), (int(near.sum()), 1)),
        (ground.clock_offset[:, near].T - blank.known(*when)).ravel(),
        np.hypot(ground.clock_sigma, stray).ravel(),
    )


def _telling_times(readings: Readings, orbits: OrbitModel) -> Mask:
    """An even share of the times at which an arm is ranged, and both sides of its gaps and steps."""
    asymmetry = readings.value - orbits.travel
    asymmetry = (asymmetry - asymmetry[:, DISTANT])[:, :3] / 2
    chosen = np.zeros(asymmetry.shape, dtype=bool)
    for arm, row in enumerate(asymmetry.T):
        if (ranged := np.flatnonzero(np.isfinite(row))).size:
            chosen[ranged[:: -(-ranged.size // _RANGED_TIMES)], arm] = chosen[ranged[-1], arm] = True
            bend = np.abs(np.diff(row, 2, prepend=np.nan, append=np.nan))
            chosen[ranged[~(bend[ranged] < STRAY_S / 2)], arm] = True
    return np.asarray(chosen.any(axis=1))


def _ranging_rows(blank: Clocks, time: Seconds, readings: Readings, orbits: OrbitModel, derivative: int) -> _Rows:
    """Half the difference of opposite links, in which the arm cancels, of one of these:

    ``δ_i(t) - δ_j(t - d) = R - d`` and ``(1 - Ṙ) δ̇_i(t) - (1 - ḋ) δ̇_j(t - d) = Ṙ - ḋ``.
    """
    chosen = _telling_times(readings, orbits)
    time, travel, rate = time[chosen], orbits.travel[chosen], readings.rate[chosen]
    received, sent = for_each(time, RECEIVER), (time[:, None] - np.nan_to_num(travel), EMITTER)
    near, far = (1 - rate, 1 - orbits.rate[chosen]) if derivative else np.ones((2, *travel.shape))
    value = rate - orbits.rate[chosen] if derivative else readings.value[chosen] - travel
    value = value - near * blank.known(*received, derivative) + far * blank.known(*sent, derivative)
    cubic = near[..., None] * blank.design(*received, derivative) - far[..., None] * blank.design(*sent, derivative)
    value, cubic = ((rows - rows[:, DISTANT])[:, :3] / 2 for rows in (value, cubic))
    when, arm = np.nonzero(np.isfinite(value))
    sign = (np.eye(3)[RECEIVER] - np.eye(3)[EMITTER])[arm] * (not derivative)
    sigma = np.hypot(readings.sigma[chosen][when, arm], readings.sigma[chosen][when, DISTANT[arm]]) / 2
    sigma = np.full(when.size, _RATE_NOISE) if derivative else np.hypot(sigma, STRAY_S / 2)
    return _Rows(time[when], cubic[when, arm], sign, value[when, arm], sigma)


def _wander(rates: _Rows) -> float:
    """The rms by which the measured rates miss the best cubics [s/s]."""
    residual = _solve(rates, []).residual * rates.sigma
    return float(np.sqrt(residual @ residual / max(residual.size - 6, 1)))


def _doubt(jumps: list[Jump], sizes: Seconds, contacts: Seconds, offsets: _Rows) -> Seconds:
    """By clock, the largest jump between two contacts that all clocks share which the ranges tie to it [s].

    No range can see it, so the time correlations on either side of it may be wrong.
    """
    linked = np.abs(offsets.sign.T) @ np.abs(offsets.sign) + np.eye(3)
    tied, steps = linked @ linked > 0, np.zeros((contacts.size + 1, 3))
    for jump, size in zip(jumps, sizes, strict=True):
        steps[np.searchsorted(contacts, (jump.after + jump.before) / 2), jump.spacecraft] += size
    return np.array([np.abs(steps[:, group]).min(axis=1).max() for group in tied])


def fit_clocks(ground: GroundData, near: Mask, time: Seconds, readings: Readings, orbits: OrbitModel) -> Clocks:
    """Fit the clocks to the time correlations ``near``, and to the ranges at ``time`` [s]."""
    centre = float(time[0] + time[-1]) / 2
    level = ground.clock_offset[:, np.argmin(np.abs(ground.correlation_time - centre))]
    proper = proper_time(ground, time[0] - _REACH_S - DAY_S, time[-1] + _REACH_S + DAY_S)
    blank = Clocks(centre, level, proper, [], np.zeros(12), np.zeros((12, 12)))

    offsets, rates = (_ranging_rows(blank, time, readings, orbits, derivative) for derivative in (0, 1))
    wander = _wander(rates)
    ranged = replace(offsets, sigma=np.hypot(offsets.sigma, wander * (time[-1] - time[0]) / 4))
    ranged += replace(rates, sigma=np.maximum(rates.sigma, wander))
    stated, excess = _correlation_rows(blank, ground, near, wander), 1.0
    count = stated.time.size

    for _ in range(_MOST_ROUNDS):
        rows = replace(stated, sigma=stated.sigma * excess) + ranged
        jumps = _find_jumps(rows)
        solution = _solve(rows, jumps)
        # Time correlations that are noisier than stated show as a misfit, or as a multitude of jumps.
        unranged = sum(not np.isin([jump.after, jump.before], offsets.time).all() for jump in jumps)
        freedom, misfit = count - np.sum(solution.design[:count] ** 2), np.sum(solution.residual[:count] ** 2)
        if unranged > max(count / 4, 3):
            excess *= 2
        elif freedom > 0.5 and misfit > chdtri(freedom, _FALSE_MISFIT):
            excess *= float(np.sqrt(misfit / freedom))
        else:
            break
    fitted = replace(blank, jumps=jumps, value=solution.value, root=solution.root, wander=wander, excess_scatter=excess)
    return replace(fitted, doubt=_doubt(jumps, solution.value[12:], ground.correlation_time, offsets))
