"""Six pseudoranges, split at each time into three arms, three Sagnac terms and two clock differences.

The ranges fix the arms and, but for the Sagnac terms, the clock differences. The Sagnac terms come from the orbit
determination, whose errors the measured arms and the closure around the triangle narrow down. Each time is solved on
its own, so nothing is assumed of how the orbits' errors change.
"""

from dataclasses import dataclass

import numpy as np

from fusion.numerics import AROUND, DISTANT, EMITTER, RECEIVER, filled
from fusion.support import C_M_PER_S, Floats, Mask, Seconds
from fusion.timing.blending import BlendedClocks
from fusion.timing.clocks import ALL, for_each
from fusion.timing.geometry import ARM, OrbitModel, covariance_root
from fusion.timing.sampling import Readings

#: So wide that the ranges alone decide how far each clock lies off its cubic [s].
_FREE_S = 1e-3
#: The clocks' noise over one arm, with room for the model's third-order terms [s].
_LEAST_NOISE_S = 1e-3 / C_M_PER_S
#: Beyond this many sigmas, the closure or an arm contradicts the stated errors.
CONTRADICTION = 4.5
_DIFFERENCE = np.eye(3)[RECEIVER] - np.eye(3)[EMITTER]


@dataclass(frozen=True)
class Split:
    """By time, and then by link or spacecraft [s]; NaN where the ranges do not determine it.

    Attributes
    ----------
    correction
        What to add to each fitted clock; never NaN.
    arm_misfit
        The most by which an arm misses the orbit determination, where that contradicts its errors; else zero.
    arm_doubt
        The most by which an arm misses it or, by its stated errors, may miss it.
    """

    travel: Seconds
    travel_sigma: Seconds
    correction: Seconds
    difference_sigma: Seconds
    closure: Seconds
    closure_sigma: Seconds
    arm_misfit: Seconds
    arm_doubt: Seconds


def _tied(readings: Readings) -> Mask:
    """Whether the ranges fix the difference of a link's clocks: along its own arm, or by way of the third clock."""
    return readings.both_ways | (readings.both_ways.sum(axis=1, keepdims=True) >= 4)


def _size(errors: Floats) -> Floats:
    return np.sqrt(np.einsum("...e,...e->...", errors, errors))


def _condition(innovation: Floats, seen: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of ``wanted @ z`` for unit Gaussian ``z``, given ``seen @ z = innovation``.

    The errors span kilometres to millimetres, so their squares are never added.
    """
    basis, triangle = np.linalg.qr(seen.transpose(0, 2, 1))
    along = wanted @ basis
    mean = along @ np.linalg.solve(triangle.transpose(0, 2, 1), innovation[..., None])
    return mean[..., 0], _size(wanted - along @ basis.transpose(0, 2, 1))


def _per_clock(differences: Seconds) -> Seconds:
    """Corrections of the three clocks that sum to zero, from those of their differences.

    Where a difference is not measured, the corrections run straight between the times at which all are.
    """
    whole = np.isfinite(differences.sum(axis=1, keepdims=True))
    carried = np.nan_to_num(np.transpose([filled(row) for row in np.where(whole, differences, np.nan).T]))
    return (carried / 3 + np.nan_to_num(differences - carried) / 2) @ _DIFFERENCE[:3]


def split_ranges(time: Seconds, readings: Readings, orbits: OrbitModel, clocks: BlendedClocks) -> Split:
    """Solve ``R_ij = δ_i(t) + d_ij - δ_j(t - d_ij)`` for small corrections to the orbits and to the fitted clocks.

    Reinhardt et al. (2024), Eqs. A1 to A6.
    """
    tied = _tied(readings) & np.isfinite(orbits.travel)
    used, travel = tied & np.isfinite(readings.value), np.nan_to_num(orbits.travel)
    offset, rate = (clocks(*for_each(time, ALL), derivative) for derivative in (0, 1))
    explained = _DIFFERENCE @ offset.T + (travel * (1 + clocks(time[:, None] - travel / 2, EMITTER, 1))).T
    innovation = np.where(used, readings.value - explained.T, 0.0)
    noise = np.hypot(np.nan_to_num(readings.sigma), np.hypot(_LEAST_NOISE_S, clocks.wander * travel))

    rate_errors = clocks.errors(*for_each(time, ALL), 1)
    by_rates = travel[..., None] * covariance_root(rate_errors @ rate_errors.transpose(0, 2, 1))[:, EMITTER]
    by_orbits, stretch = orbits.errors, 1 + rate[:, EMITTER, None]

    # Where the data contradict the stated errors, those are raised to the size of the contradiction.
    arms = np.abs((innovation * used[:, DISTANT]) @ ARM) / 2
    allowed = _size(ARM.T @ np.concatenate([by_orbits, by_rates], axis=2)) / 2
    arm_misfit = np.max(arms * (arms > CONTRADICTION * allowed), axis=1)
    if arm_misfit.any():
        by_orbits = np.concatenate([by_orbits, orbits.errors_per_metre * arm_misfit[:, None, None] * C_M_PER_S], axis=2)
    by_model = np.concatenate([stretch * by_orbits, by_rates], axis=2)
    closed = used.all(axis=1)
    closure = np.where(closed, innovation @ AROUND, np.nan)
    closure_sigma = np.where(closed, np.hypot(_size(AROUND @ by_model), _size(noise)), np.nan)
    noise = np.hypot(noise, np.where(np.abs(closure) > CONTRADICTION * closure_sigma, closure, 0.0)[:, None])

    # The errors are, in this order: the orbits', the rates', each clock's own, and each range's own.
    count = by_model.shape[2]
    seen = np.zeros((time.size, 6, count + 9))
    seen[..., :count], seen[..., count : count + 3] = by_model, _FREE_S * _DIFFERENCE
    seen *= used[..., None]
    seen[..., count + 3 :] = noise[..., None] * np.eye(6)
    wanted = np.zeros((time.size, 9, count + 9))
    wanted[:, :6, : by_orbits.shape[2]], wanted[:, 6:, count : count + 3] = by_orbits, _FREE_S * _DIFFERENCE[:3]
    mean, sigma = _condition(innovation, seen, wanted)

    measured = used | used[:, DISTANT]
    return Split(
        travel=np.where(measured, travel + mean[:, :6], np.nan),
        travel_sigma=np.where(measured, sigma[:, :6], np.nan),
        correction=_per_clock(np.where(tied[:, :3], mean[:, 6:], np.nan)),
        difference_sigma=np.where(tied, sigma[:, 6:] @ ARM[:3] @ ARM.T, np.nan),
        closure=closure,
        closure_sigma=closure_sigma,
        arm_misfit=arm_misfit,
        arm_doubt=np.maximum(arms, allowed).max(axis=1),
    )
