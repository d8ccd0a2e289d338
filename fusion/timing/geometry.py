"""What the orbit determination says of the light travel times and of proper time, and how well."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from fusion.data import GroundData
from fusion.numerics import EMITTER, RECEIVER
from fusion.support import C_M_PER_S, Floats, Seconds

#: The Sun's gravitational parameter, TCB-compatible, from the IAU 2009 system of constants.
GM_SUN_M3_PER_S2 = 1.32712442099e20
#: Where velocity errors are not stated, they are the position errors over this time [s]; ESA's 50 km go with 5 cm/s.
_POSITION_OVER_VELOCITY_S = 1e6
#: Which arm each link runs along, and +1 or -1 for its direction: shapes (link, arm).
ARM = np.eye(3)[3 - RECEIVER - EMITTER]
DIRECTED_ARM = ARM * np.where((EMITTER - RECEIVER) % 3 == 1, 1, -1)[:, None]
#: The model's own errors [s]. Frames and time scales differ by tens of metres in an arm, so arms come from ranging
#: alone. The Sagnac term has third-order parts of millimetres.
_ARM_SLACK_S, _SAGNAC_SLACK_S = 100 / C_M_PER_S, 5e-3 / C_M_PER_S
#: Size [s] and angular frequency [1/s] of the arms' and the Sagnac term's swings, which bound a spline's error.
_ARM_SWING, _SAGNAC_SWING = (0.1, 5e-7), (1e-3, 2.5e-7)
_NODES_BEYOND = 4


def light_travel_times(position: Floats, velocity: Floats) -> Seconds:
    """Solve ``c d = |x_i(t) - x_j(t - d)|`` and add the Sun's Shapiro delay: shape (time, link) [s].

    The emitter falls freely towards the Sun, which is at the origin.
    """
    receiver, emitter, speed = position[:, RECEIVER], position[:, EMITTER], velocity[:, EMITTER]
    near, far = (np.linalg.norm(place, axis=2, keepdims=True) for place in (receiver, emitter))
    arm, gravity, path = receiver - emitter, -GM_SUN_M3_PER_S2 * emitter / far**3, np.zeros_like(far)
    for _ in range(5):  # each round gains four digits
        travel = path / C_M_PER_S
        path = np.linalg.norm(arm + speed * travel - gravity * travel**2 / 2, axis=2, keepdims=True)
    shapiro = 2 * GM_SUN_M3_PER_S2 / C_M_PER_S**2 * np.log((near + far + path) / (near + far - path))
    return (path + shapiro)[..., 0] / C_M_PER_S


def proper_time(ground: GroundData, start: float, stop: float) -> BSpline:
    """Each spacecraft's proper time less TCB [s], up to a constant: the integral of ``-(GM / r + v² / 2) / c²``.

    Beyond the orbits the last rate is held. What that misses, 2 µs in five days, is taken for a drift of the clock.
    """
    nodes = nodes_around(ground, start, stop)
    potential = GM_SUN_M3_PER_S2 / np.linalg.norm(ground.position[nodes], axis=2)
    rate = -(potential + np.sum(ground.velocity[nodes] ** 2, axis=2) / 2) / C_M_PER_S**2
    time = ground.orbit_time[nodes]
    held = np.concatenate([[time[0] - 1e4], time, [time[-1] + 1e4]])
    return make_interp_spline(held, np.pad(rate, ((1, 1), (0, 0)), mode="edge"), k=1).antiderivative()


def nodes_around(ground: GroundData, start: float, stop: float) -> slice:
    """The states of the orbit determination that a spline between two times [s] needs."""
    low, high = np.searchsorted(ground.orbit_time, [start, stop])
    return slice(max(low - _NODES_BEYOND, 0), high + _NODES_BEYOND)


def covariance_root(covariance: Floats) -> Floats:
    """The symmetric square roots of covariances, which may be singular. They change smoothly as those do."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(-1, -2)


def _sensitivities(position: Floats, velocity: Floats) -> tuple[Floats, Floats]:
    """The derivatives of ``|L| / c + L·v_j / c²`` by positions and velocities: shapes (time, link, spacecraft, 3)."""
    arm = position[:, RECEIVER] - position[:, EMITTER]
    by_arm = (arm / np.linalg.norm(arm, axis=2, keepdims=True) + velocity[:, EMITTER] / C_M_PER_S) / C_M_PER_S
    receives, emits = np.eye(3)[RECEIVER, :, None], np.eye(3)[EMITTER, :, None]
    return by_arm[:, :, None] * (receives - emits), arm[:, :, None] / C_M_PER_S**2 * emits


@dataclass(frozen=True)
class OrbitModel:
    """The light travel times by the orbit determination alone, and their errors, at some times.

    Attributes
    ----------
    travel, rate
        Shape (time, link) [s], [s/s]; NaN outside the orbits' span.
    errors
        How independent errors of unit variance move them: shape (time, link, error) [s].
    errors_per_metre
        The same for a further metre of error in each coordinate, with the velocity error that goes with it [s/m].
    """

    travel: Seconds
    rate: Floats
    errors: Floats
    errors_per_metre: Floats

    @classmethod
    def from_ground(cls, ground: GroundData, time: Seconds) -> Self:
        """Light travel times are interpolated, and positions are not: those leap from one determination to the next."""
        nodes = nodes_around(ground, time[0], time[-1])
        known, position, velocity = ground.orbit_time[nodes], ground.position[nodes], ground.velocity[nodes]
        degree = min(3, known.size - 1)
        spline = make_interp_spline(known, light_travel_times(position, velocity), k=degree)

        place = covariance_root(ground.position_covariance[nodes])
        stated = ground.velocity_covariance
        speed = place / _POSITION_OVER_VELOCITY_S if stated is None else covariance_root(stated[nodes])
        by_position, by_velocity = _sensitivities(position, velocity)
        errors = [np.einsum("tlsx,tsxe->tlse", *pair) for pair in ((by_position, place), (by_velocity, speed))]
        per_metre = [by_position, by_velocity / _POSITION_OVER_VELOCITY_S]

        after = np.clip(np.searchsorted(known, time), 1, known.size - 1)
        spacing = known[after] - known[after - 1]
        share = np.clip((known[after] - time) / spacing, 0, 1)[:, None, None]
        slack = [
            np.hypot(least, size * (pace * spacing) ** (degree + 1) / 2 ** (degree + 2))[:, None, None] * pattern
            for least, (size, pace), pattern in (
                (_ARM_SLACK_S, _ARM_SWING, ARM),
                (_SAGNAC_SLACK_S, _SAGNAC_SWING, DIRECTED_ARM),
            )
        ]

        def at_times(parts: list[Floats]) -> Floats:
            rows = np.concatenate(parts, axis=2).reshape(known.size, 6, -1)
            return share * rows[after - 1] + (1 - share) * rows[after]

        return cls(
            spline(time, extrapolate=False),
            spline(time, 1, extrapolate=False),
            np.concatenate([at_times(errors), *slack], axis=2),
            at_times(per_metre),
        )
