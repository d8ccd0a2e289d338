"""The links' response to gravitational waves: the fractional frequency shift of each received beam."""

import inspect
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from fusion.numerics import ECLIPTIC_TO_EQUATOR, LINKS, SPACECRAFT, is_ecliptic
from fusion.support import Floats, InputError, Seconds
from scenarios.disturbances import Binary
from scenarios.schema import Scenario
from sim.disturbances.files import file_epoch, interpolated, outside_run, reading
from sim.orbits import OrbitTable, orbit_table

#: The response of a link, given by its index, at TCB times since the start of the run.
Response = Callable[[int, Seconds], Floats]


def ecliptic_positions(orbits: OrbitTable) -> Floats:
    """The positions in ecliptic axes."""
    if is_ecliptic(orbits.position[0], orbits.velocity[0]):
        return orbits.position
    return orbits.position @ ECLIPTIC_TO_EQUATOR


def _binary(binary: Binary, orbits: OrbitTable) -> Response:
    """The response to one galactic binary, which lisagwresponse computes on our orbits."""
    try:
        from lisagwresponse import GalacticBinary, ResponseFromStrain
    except ImportError:
        raise InputError(
            "gravitational_waves.binaries need lisagwresponse, which is not installed. Install it with "
            "pip install 'lisaranging[gw]', or give a gravitational_waves.file, which needs nothing more."
        ) from None

    def splines(rows: Floats, names: Sequence[str]) -> dict[int, BSpline]:
        return {int(name): make_interp_spline(orbits.time, row, k=5) for name, row in zip(names, rows.T, strict=True)}

    # Version 3 renames the two angles; either version takes them in the axes of the positions.
    if "ra" in inspect.signature(ResponseFromStrain).parameters:
        sky_position = {"dec": binary.latitude, "ra": binary.longitude}
    else:
        sky_position = {"gw_beta": binary.latitude, "gw_lambda": binary.longitude}
    position = ecliptic_positions(orbits)
    source = GalacticBinary(
        A=binary.amplitude,
        f=binary.frequency,
        df=binary.frequency_drift,
        phi0=binary.phase,
        iota=binary.inclination,
        psi=binary.polarisation,
        orbits="",
        ltt=splines(orbits.light_travel_time, LINKS),
        x=splines(position[..., 0], SPACECRAFT),
        y=splines(position[..., 1], SPACECRAFT),
        z=splines(position[..., 2], SPACECRAFT),
        **sky_position,
    )
    return lambda link, time: source.compute_gw_response(time, [int(LINKS[link])])[:, 0]


def _from_file(scenario: Scenario, path: str) -> Response:
    """The response that a lisagwresponse file holds. Refuses a file that does not cover the run."""
    from lisainstrument.gwsource.gw_file import gw_file
    from lisainstrument.orbiting import MosaID

    with reading(path, "a lisagwresponse file"):
        file = gw_file(path)
    epoch = file_epoch(scenario, scenario.gravitational_waves.epoch)
    span = (file.start_time_tcb, file.end_time_tcb)
    if not span[0] <= epoch <= epoch + scenario.duration <= span[1]:
        raise outside_run(path, "gravitational_waves", span, epoch, scenario.duration)
    load = file.load_segment_tcbltt if file.has_tcbltt_dataset else file.load_segment_tpsppr
    signals = [interpolated(path, load, MosaID(link), epoch) for link in LINKS]
    return lambda link, time: signals[link](time)


def wave_response(scenario: Scenario) -> Response | None:
    """The sum of the scenario's waves; None if it has none."""
    sky = scenario.gravitational_waves
    parts = [_binary(binary, orbit_table(scenario)) for binary in sky.binaries]
    if sky.file:
        parts.append(_from_file(scenario, sky.file))
    if not parts:
        return None
    return lambda link, time: np.sum([part(link, time) for part in parts], axis=0)
