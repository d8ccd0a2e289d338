"""The ground segment: orbit determinations and MOC time correlations, with their errors."""

import numpy as np
from scipy.interpolate import make_interp_spline

from fusion.data import GroundData
from fusion.support import Floats
from scenarios.schema import Fault, Scenario
from sim.disturbances.clock_faults import ClockFaults
from sim.instrument.constellation import Constellation
from sim.randomness import generator

_CONTACTS_BEYOND = 5


def _directions(position: Floats, velocity: Floats) -> Floats:
    """Unit vectors along the track, away from the Sun and across the orbit: shape (time, spacecraft, which, 3)."""
    radial, normal = position, np.cross(position, velocity)
    axes = np.stack([np.cross(normal, radial), radial, normal], axis=2)
    return axes / np.linalg.norm(axes, axis=3, keepdims=True)


def observe_from_ground(scenario: Scenario, faults: list[Fault]) -> GroundData:
    """The ground data of a whole run. The clocks' noise, a microsecond in a year, is left out of them."""
    constellation, errors, spacecraft = Constellation(scenario), scenario.ground, np.arange(3)
    orbits = constellation.orbits
    number = np.maximum(orbits.time // errors.orbit_interval, 0).astype(int)
    age = (orbits.time - number * errors.orbit_interval)[:, None, None]
    draws = generator(scenario.seed, "orbit determination").standard_normal((number[-1] + 1, 2, 3, 3))[number]
    place, speed = (np.array(list(vars(sizes).values())) for sizes in (errors.position, errors.velocity))
    axes = _directions(orbits.position, orbits.velocity)
    variance = np.broadcast_to(place**2 + (speed * age) ** 2, axes.shape[:3])

    contacts = np.arange(-_CONTACTS_BEYOND, scenario.duration // errors.contact_interval + _CONTACTS_BEYOND + 1)
    time = contacts * errors.contact_interval
    proper = make_interp_spline(orbits.time, orbits.proper_time, k=1)(time).T
    offset = proper + constellation.clock(spacecraft, time + proper)
    offset += ClockFaults(faults, scenario.instrument.clocks.wander).ahead(time, spacecraft)
    noise = generator(scenario.seed, "time correlation").standard_normal((time.size, 3)).T
    return GroundData(
        orbit_time=orbits.time,
        position=orbits.position + np.einsum("tsw,tswx->tsx", place * draws[:, 0] + speed * draws[:, 1] * age, axes),
        velocity=orbits.velocity + np.einsum("tsw,tswx->tsx", speed * draws[:, 1], axes),
        position_covariance=np.einsum("tsw,tswx,tswy->tsxy", variance, axes, axes),
        velocity_covariance=np.einsum("w,tswx,tswy->tsxy", speed**2, axes, axes),
        correlation_time=time,
        clock_offset=offset + errors.time_correlation * noise,
        clock_sigma=np.full(3, errors.time_correlation),
        tcb_epoch=orbits.tcb_epoch,
    )
