"""The light travel times and the orbits, as an analyst needs them: without holes, and in equatorial axes."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, make_interp_spline

from fusion.data import GroundData
from fusion.numerics import ECLIPTIC_TO_EQUATOR, filled, is_ecliptic
from fusion.support import Floats, Rates, Seconds
from fusion.timing import OrbitModel, bridge_gaps, nodes_around, smooth_travel


def without_holes(
    ground: GroundData, link: int, time: Seconds, value: Seconds, sigma: Seconds
) -> tuple[Seconds, Rates, Seconds]:
    """A link's light travel time [s], its rate [s/s] and its sigma [s].

    Gaps are bridged across the joins of windows too. What is left takes the orbit determination's value and sigma.
    """
    value, sigma = bridge_gaps(time, value, sigma)
    value, rate = smooth_travel(time, value, time)
    sigma = filled(sigma).copy()
    if (missing := np.isnan(value)).any():
        nodes = ground.orbit_time[nodes_around(ground, time[0], time[-1])]
        orbits = OrbitModel.from_ground(ground, nodes)
        travel = make_interp_spline(nodes, orbits.travel[:, link], k=min(3, nodes.size - 1))
        value[missing], rate[missing] = (travel(time[missing], order, extrapolate=False) for order in (0, 1))
        sigma[missing] = np.interp(time[missing], nodes, np.linalg.norm(orbits.errors[:, link], axis=1))
    return value, rate, sigma


def uniform_orbits(ground: GroundData, start: float, stop: float) -> tuple[Seconds, Floats, Floats, Floats]:
    """The orbit determination around some times [s] on a uniform grid: times, positions, velocities and covariances."""
    nodes = nodes_around(ground, start, stop)
    known = ground.orbit_time[nodes]
    time = np.linspace(known[0], known[-1], known.size)
    path = CubicHermiteSpline(known, ground.position[nodes], ground.velocity[nodes])
    covariance = make_interp_spline(known, ground.position_covariance[nodes], k=1)(time)
    turn = ECLIPTIC_TO_EQUATOR if is_ecliptic(ground.position[0], ground.velocity[0]) else np.eye(3)
    return time, path(time) @ turn.T, path(time, 1) @ turn.T, turn @ covariance @ turn.T
