"""What the orbit determination says of the light travel times and of proper time, and how well."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from fusion.data import GM_SUN_M3_PER_S2, POSITION_OVER_VELOCITY_S, GroundData
from fusion.numerics import AROUND, EMITTER, RECEIVER
from fusion.support import C_M_PER_S, Floats, Seconds

#: Which arm each link runs along: shape (link, arm). An arm has the index of the spacecraft opposite it.
ARM = np.eye(3)[3 - RECEIVER - EMITTER]
#: Each link's arm, with +1 for a left-handed link and -1 for a right-handed one: shape (link, arm).
DIRECTED_ARM = ARM * AROUND[:, None]

#: A spline takes this many states of the orbit determination beyond either end of its times.
_NODES_BEYOND = 4


@dataclass(frozen=True)
class _ModelError:
    """An error of the modelled light travel times that exact orbits would leave, independently on each arm.

    Attributes
    ----------
    least
        Its size however close the orbits' states lie [s].
    swing, pace
        The size [s] and angular frequency [1/s] of the term's own swings, which bound a spline's error.
    pattern
        How it enters the links: shape (link, arm).
    """

    least: float
    swing: float
    pace: float
    pattern: Floats

    def errors(self, spacing: Seconds, degree: int) -> Floats:
        """How it moves the links between states that are ``spacing`` apart [s]: shape (time, link, arm) [s]."""
        spline_error = self.swing * (self.pace * spacing) ** (degree + 1) / 2 ** (degree + 2)
        return np.hypot(self.least, spline_error)[:, None, None] * self.pattern


#: Frames and time scales differ by tens of metres in an arm, so arms come from ranging alone.
_ARM_ERROR = _ModelError(least=100 / C_M_PER_S, swing=0.1, pace=5e-7, pattern=ARM)
#: The Sagnac term has third-order parts of millimetres.
_SAGNAC_ERROR = _ModelError(least=5e-3 / C_M_PER_S, swing=1e-3, pace=2.5e-7, pattern=DIRECTED_ARM)


def light_travel_times(position: Floats, velocity: Floats) -> Seconds:
    """Solve ``c d = |x_i(t) - x_j(t - d)|`` and add the Sun's Shapiro delay: shape (time, link) [s].

    ``position`` [m] and ``velocity`` [m/s] have shape (time, spacecraft, 3). The emitter falls freely towards the Sun,
    which is at the origin.
    """
    receiver = position[:, RECEIVER]
    emitter = position[:, EMITTER]
    receiver_radius = np.linalg.norm(receiver, axis=2, keepdims=True)
    emitter_radius = np.linalg.norm(emitter, axis=2, keepdims=True)
    emitter_velocity = velocity[:, EMITTER]
    gravity = -GM_SUN_M3_PER_S2 * emitter / emitter_radius**3

    arm = receiver - emitter
    path = np.zeros_like(emitter_radius)
    for _ in range(5):  # each round gains four digits
        travel = path / C_M_PER_S
        path = np.linalg.norm(arm + emitter_velocity * travel - gravity * travel**2 / 2, axis=2, keepdims=True)

    radii = receiver_radius + emitter_radius
    shapiro = 2 * GM_SUN_M3_PER_S2 / C_M_PER_S**2 * np.log((radii + path) / (radii - path))
    return (path + shapiro)[..., 0] / C_M_PER_S


def proper_time(ground: GroundData, start: float, stop: float) -> BSpline:
    """Each spacecraft's proper time less TCB [s], up to a constant: the integral of ``-(GM / r + v² / 2) / c²``.

    Beyond the orbits the last rate is held. What that misses, 2 µs in five days, is taken for a drift of the clock.
    """
    nodes = nodes_around(ground, start, stop)
    potential = GM_SUN_M3_PER_S2 / np.linalg.norm(ground.position[nodes], axis=2)
    kinetic = np.sum(ground.velocity[nodes] ** 2, axis=2) / 2
    rate = -(potential + kinetic) / C_M_PER_S**2

    # With each end's rate repeated at one more node, the spline runs on flat.
    time = ground.orbit_time[nodes]
    padded_time = np.concatenate([[time[0] - 1e4], time, [time[-1] + 1e4]])
    padded_rate = np.pad(rate, ((1, 1), (0, 0)), mode="edge")
    return make_interp_spline(padded_time, padded_rate, k=1).antiderivative()


def nodes_around(ground: GroundData, start: float, stop: float) -> slice:
    """The states of the orbit determination that a spline between two times [s] needs."""
    low, high = np.searchsorted(ground.orbit_time, [start, stop])
    return slice(max(low - _NODES_BEYOND, 0), high + _NODES_BEYOND)


def covariance_root(covariance: Floats) -> Floats:
    """The symmetric square roots of covariances, which may be singular. They change smoothly as those do."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(-1, -2)


def _sensitivities(position: Floats, velocity: Floats) -> tuple[Floats, Floats]:
    """The derivatives of the light travel times by positions and by velocities: shapes (time, link, spacecraft, 3).

    They are those of ``|L| / c + L·v_j / c²``, with the arm ``L = x_i - x_j``.
    """
    arm = position[:, RECEIVER] - position[:, EMITTER]
    direction = arm / np.linalg.norm(arm, axis=2, keepdims=True)
    by_arm = (direction + velocity[:, EMITTER] / C_M_PER_S) / C_M_PER_S
    receives = np.eye(3)[RECEIVER, :, None]
    emits = np.eye(3)[EMITTER, :, None]
    by_position = by_arm[:, :, None] * (receives - emits)
    by_velocity = arm[:, :, None] / C_M_PER_S**2 * emits
    return by_position, by_velocity


def _node_errors(ground: GroundData, nodes: slice) -> tuple[Floats, Floats]:
    """How the errors of the orbits' states move the light travel times: shapes (node, link, error).

    The first result is for the stated errors [s], and the second for a metre in each coordinate [s/m]. Each has nine
    errors of the positions, and then nine of the velocities.
    """
    position_root = covariance_root(ground.position_covariance[nodes])
    if ground.velocity_covariance is None:
        velocity_root = position_root / POSITION_OVER_VELOCITY_S
    else:
        velocity_root = covariance_root(ground.velocity_covariance[nodes])

    by_position, by_velocity = _sensitivities(ground.position[nodes], ground.velocity[nodes])
    from_positions = np.einsum("tlsx,tsxe->tlse", by_position, position_root)
    from_velocities = np.einsum("tlsx,tsxe->tlse", by_velocity, velocity_root)
    stated = np.concatenate([from_positions, from_velocities], axis=2)
    per_metre = np.concatenate([by_position, by_velocity / POSITION_OVER_VELOCITY_S], axis=2)
    shape = (len(stated), 6, -1)
    return stated.reshape(shape), per_metre.reshape(shape)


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
        How a further metre of error in each coordinate moves them, with the velocity error that goes with it [s/m].
    """

    travel: Seconds
    rate: Floats
    errors: Floats
    errors_per_metre: Floats

    @classmethod
    def from_ground(cls, ground: GroundData, time: Seconds) -> Self:
        """The model at some times of TCB [s], in rising order.

        Light travel times are interpolated, and positions are not: those leap from one determination to the next.
        """
        nodes = nodes_around(ground, time[0], time[-1])
        node_time = ground.orbit_time[nodes]
        degree = min(3, node_time.size - 1)
        node_travel = light_travel_times(ground.position[nodes], ground.velocity[nodes])
        spline = make_interp_spline(node_time, node_travel, k=degree)

        after = np.clip(np.searchsorted(node_time, time), 1, node_time.size - 1)
        spacing = node_time[after] - node_time[after - 1]
        share_before = np.clip((node_time[after] - time) / spacing, 0, 1)[:, None, None]

        def interpolated(at_nodes: Floats) -> Floats:
            return share_before * at_nodes[after - 1] + (1 - share_before) * at_nodes[after]

        stated, per_metre = _node_errors(ground, nodes)
        errors = [interpolated(stated), _ARM_ERROR.errors(spacing, degree), _SAGNAC_ERROR.errors(spacing, degree)]
        return cls(
            travel=spline(time, extrapolate=False),
            rate=spline(time, 1, extrapolate=False),
            errors=np.concatenate(errors, axis=2),
            errors_per_metre=interpolated(per_metre),
        )
