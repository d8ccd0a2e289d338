"""Six pseudoranges, split at each time into three arms, three Sagnac terms and two clock differences.

The ranges fix the arms and, but for the Sagnac terms, the clock differences. The Sagnac terms come from the orbit
determination, whose errors the measured arms and the closure around the triangle narrow down. Each time is solved on
its own, so nothing is assumed of how the orbits' errors change.
"""

from dataclasses import dataclass

import numpy as np

from fusion.numerics import AROUND, DISTANT, EMITTER, filled
from fusion.support import C_M_PER_S, Floats, Mask, Seconds
from fusion.timing.blending import BlendedClocks
from fusion.timing.clocks import ALL, CLOCK_DIFFERENCE, for_each
from fusion.timing.geometry import ARM, OrbitModel, covariance_root
from fusion.timing.sampling import Readings

#: The prior of how far each clock lies off its cubic [s]. It is so wide that the ranges alone decide.
_FREE_S = 1e-3
#: The clocks' noise over one arm, with room for the model's third-order terms [s].
_LEAST_NOISE_S = 1e-3 / C_M_PER_S
#: Beyond this many sigmas, the closure or an arm contradicts the stated errors. By chance, one test in 150,000 does.
CONTRADICTION = 4.5


@dataclass(frozen=True)
class Split:
    """The parts of the pseudoranges [s], by time and then by link or spacecraft; NaN where they are not determined.

    Attributes
    ----------
    travel, travel_sigma
        The light travel times.
    correction
        What to add to each fitted clock; never NaN.
    difference_sigma
        The uncertainty of the difference of each link's two clocks.
    closure, closure_sigma
        By how much the six ranges miss closing around the triangle, and by how much they are expected to.
    arm_misfit
        The most by which an arm misses the orbit determination, where that contradicts its errors; else zero.
    arm_error
        The most by which an arm misses the orbit determination or, by its stated errors, may miss it.
    """

    travel: Seconds
    travel_sigma: Seconds
    correction: Seconds
    difference_sigma: Seconds
    closure: Seconds
    closure_sigma: Seconds
    arm_misfit: Seconds
    arm_error: Seconds


def _tied(readings: Readings) -> Mask:
    """Whether the ranges fix the difference of a link's clocks: along its own arm, or by way of the third clock."""
    two_arms_ranged = readings.both_ways.sum(axis=1, keepdims=True) >= 4
    return readings.both_ways | two_arms_ranged


def _size(errors: Floats) -> Floats:
    """The standard deviation that some independent errors, along the last axis, give together."""
    return np.sqrt(np.einsum("...e,...e->...", errors, errors))


def _modelled_ranges(time: Seconds, travel: Seconds, clocks: BlendedClocks) -> Seconds:
    """``δ_i - δ_j + (1 + δ̇_j) d_ij`` [s], with the emitter's rate halfway along the arm: shape (time, link)."""
    offset = clocks(*for_each(time, ALL))
    emitter_rate = clocks(time[:, None] - travel / 2, EMITTER, derivative=1)
    return offset @ CLOCK_DIFFERENCE.T + travel * (1 + emitter_rate)


def _errors_by_clock_rates(time: Seconds, travel: Seconds, clocks: BlendedClocks) -> Floats:
    """How the errors of the fitted clocks' rates move the modelled ranges [s]: shape (time, link, 3)."""
    errors = clocks.errors(*for_each(time, ALL), derivative=1)
    root = covariance_root(errors @ errors.transpose(0, 2, 1))
    return travel[..., None] * root[:, EMITTER]


def _check_arms(innovation: Seconds, used: Mask, errors: Floats) -> tuple[Seconds, Seconds]:
    """Hold each arm that is ranged both ways against the model's ``errors`` [s], of shape (time, link, error).

    Returns, by time, the largest misfit that contradicts those errors or else zero, and the largest misfit or sigma.
    """
    misfit = np.abs(np.where(used[:, DISTANT], innovation, 0.0) @ ARM) / 2
    sigma = _size(ARM.T @ errors) / 2
    contradicting = np.where(misfit > CONTRADICTION * sigma, misfit, 0.0)
    return contradicting.max(axis=1), np.maximum(misfit, sigma).max(axis=1)


def _condition(innovation: Floats, seen: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of ``wanted @ z`` for unit Gaussian ``z``, given ``seen @ z = innovation``.

    The errors span kilometres to millimetres, so their squares are never added.
    """
    basis, triangle = np.linalg.qr(seen.transpose(0, 2, 1))
    along = wanted @ basis
    mean = along @ np.linalg.solve(triangle.transpose(0, 2, 1), innovation[..., None])
    unseen = wanted - along @ basis.transpose(0, 2, 1)
    return mean[..., 0], _size(unseen)


@dataclass(frozen=True)
class _Corrections:
    """What the ranges add to the model [s]: by time and link, and to the clock differences by left-handed link."""

    travel: Seconds
    travel_sigma: Seconds
    difference: Seconds
    difference_sigma: Seconds


def _correct(innovation: Seconds, used: Mask, noise: Seconds, of_ranges: Floats, of_travel: Floats) -> _Corrections:
    """Share the ``innovation`` [s] among the model's errors, each clock's own error, and each range's ``noise`` [s].

    ``of_ranges`` tells how the model's errors move the ranges, and ``of_travel`` how the first of those errors, the
    orbits', move the light travel times: shapes (time, link, error) [s].
    """
    times, _, model_count = of_ranges.shape
    orbit_errors = slice(0, of_travel.shape[2])
    model_errors = slice(0, model_count)
    clock_errors = slice(model_count, model_count + 3)
    range_errors = slice(model_count + 3, model_count + 9)

    seen = np.zeros((times, 6, range_errors.stop))
    seen[..., model_errors] = of_ranges
    seen[..., clock_errors] = _FREE_S * CLOCK_DIFFERENCE
    seen[~used] = 0.0  # a missing range sees only its own noise, and so tells nothing
    seen[..., range_errors] = noise[..., None] * np.eye(6)

    travel = slice(0, 6)
    differences = slice(6, 9)
    wanted = np.zeros((times, 9, range_errors.stop))
    wanted[:, travel, orbit_errors] = of_travel
    wanted[:, differences, clock_errors] = _FREE_S * CLOCK_DIFFERENCE[:3]

    mean, sigma = _condition(innovation, seen, wanted)
    return _Corrections(mean[:, travel], sigma[:, travel], mean[:, differences], sigma[:, differences])


def _per_clock(differences: Seconds) -> Seconds:
    """Corrections of the three clocks that sum to zero [s], from those of their differences on the left-handed links.

    Where a difference is not measured, the corrections run straight between the times at which all are. A difference
    that is measured alone is shared evenly between its two clocks.
    """
    all_measured = np.isfinite(differences.sum(axis=1, keepdims=True))
    complete = np.where(all_measured, differences, np.nan)
    carried = np.nan_to_num(np.transpose([filled(row) for row in complete.T]))
    measured_alone = np.nan_to_num(differences - carried)
    return (carried / 3 + measured_alone / 2) @ CLOCK_DIFFERENCE[:3]


def split_ranges(time: Seconds, readings: Readings, orbits: OrbitModel, clocks: BlendedClocks) -> Split:
    """Solve ``R_ij = δ_i(t) + d_ij - δ_j(t - d_ij)`` for small corrections to the orbits and to the fitted clocks.

    ``R`` is a pseudorange, ``δ`` a clock's offset from TCB and ``d`` a light travel time [s]; Reinhardt et al. (2024),
    Eqs. A1 to A6. Where the data contradict the stated errors, those are raised to the size of the contradiction.
    """
    tied = _tied(readings) & np.isfinite(orbits.travel)
    used = tied & np.isfinite(readings.value)
    travel = np.nan_to_num(orbits.travel)
    innovation = np.where(used, readings.value - _modelled_ranges(time, travel, clocks), 0.0)
    clock_noise = np.hypot(_LEAST_NOISE_S, clocks.wander * travel)
    noise = np.hypot(np.nan_to_num(readings.sigma), clock_noise)

    # An arm that contradicts the orbits raises their errors.
    by_orbits = orbits.errors
    by_rates = _errors_by_clock_rates(time, travel, clocks)
    arm_misfit, arm_error = _check_arms(innovation, used, np.concatenate([by_orbits, by_rates], axis=2))
    if arm_misfit.any():
        further = orbits.errors_per_metre * arm_misfit[:, None, None] * C_M_PER_S
        by_orbits = np.concatenate([by_orbits, further], axis=2)
    clock_rate = clocks(*for_each(time, ALL), derivative=1)
    by_model = np.concatenate([(1 + clock_rate[:, EMITTER, None]) * by_orbits, by_rates], axis=2)

    # A triangle that does not close raises the noise of all six ranges.
    all_used = used.all(axis=1)
    closure = np.where(all_used, innovation @ AROUND, np.nan)
    closure_sigma = np.where(all_used, np.hypot(_size(AROUND @ by_model), _size(noise)), np.nan)
    closure_misfit = np.where(np.abs(closure) > CONTRADICTION * closure_sigma, closure, 0.0)
    noise = np.hypot(noise, closure_misfit[:, None])

    corrections = _correct(innovation, used, noise, of_ranges=by_model, of_travel=by_orbits)
    measured = used | used[:, DISTANT]
    difference_sigma = corrections.difference_sigma @ ARM[:3] @ ARM.T  # opposite links get the same
    return Split(
        travel=np.where(measured, travel + corrections.travel, np.nan),
        travel_sigma=np.where(measured, corrections.travel_sigma, np.nan),
        correction=_per_clock(np.where(tied[:, :3], corrections.difference, np.nan)),
        difference_sigma=np.where(tied, difference_sigma, np.nan),
        closure=closure,
        closure_sigma=closure_sigma,
        arm_misfit=arm_misfit,
        arm_error=arm_error,
    )
