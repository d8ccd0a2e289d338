"""Orbits from lisaorbits, tabulated over a run in time since its start.

OEM and orbit files are handed to lisaorbits as positions. Its versions 2 and 3 disagree on epochs and
frames, and an epoch near 2e9 s would cost the time axis its precision.
"""

import contextlib
import functools
import inspect
import io
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from fusion.numerics import EMITTER, RECEIVER
from fusion.readers import Orbits, read_orbits
from fusion.support import DAY_S, Floats, InputError, Seconds
from scenarios.schema import ARM_LENGTHS_M, NAMED_ORBITS, Scenario

_STEP_S, _MARGIN_STEPS = 5000.0, 5
#: More than light needs for an arm [s].
_LIGHT_S = 20.0


@dataclass(frozen=True)
class OrbitTable:
    """The constellation at times ``time`` since the start of the run [s].

    Attributes
    ----------
    position, velocity
        Shape (time, spacecraft, 3) [m], [m/s].
    proper_time
        Proper time less TCB, zero at the start: shape (time, spacecraft) [s].
    ppr, ppr_rate
        The six proper pseudoranges [s] and their rates [s/s], as splines in the receiver's proper time.
    light_travel_time
        In TCB, at reception: shape (time, link) [s].
    tcb_epoch
        The start of the run, since the LISA epoch [s].
    """

    time: Seconds
    position: Floats
    velocity: Floats
    proper_time: Seconds
    ppr: list[BSpline]
    ppr_rate: list[BSpline]
    light_travel_time: Seconds
    tcb_epoch: float

    @functools.cached_property
    def in_tcb(self) -> BSpline:
        """The six light travel times and then the three proper times, between the table's rows."""
        return make_interp_spline(self.time, np.hstack([self.light_travel_time, self.proper_time]), k=5)


@functools.cache
def _fetch_esa(name: str) -> list[Path]:
    """ESA's first release of an orbit set, which lisaorbits downloads once and keeps."""
    from astropy.utils import iers
    from lisaorbits import OEMOrbits

    versioned = "version" in inspect.signature(OEMOrbits.from_included).parameters
    try:
        with iers.conf.set_temp("auto_download", False), contextlib.redirect_stderr(io.StringIO()):
            orbits = OEMOrbits.from_included(name, **({"version": "1.0.0"} if versioned else {}))
    except OSError as error:
        raise InputError(
            f"The orbits '{name}' must be downloaded once from ESA, and that failed ({type(error).__name__}). "
            "Offline, use 'orbits: keplerian', or list three OEM files from ESA's lisa-orbit-files."
        ) from None
    return [Path(getattr(orbits, f"filename_{number}")) for number in (1, 2, 3)]


def with_orbit_files(scenario: Scenario) -> Scenario:
    """The scenario with ESA's named orbits replaced by their files."""
    if scenario.orbits == "keplerian" or orbit_files(scenario):
        return scenario
    return scenario.model_copy(update={"orbits": tuple(map(str, _fetch_esa(str(scenario.orbits))))})


def orbit_files(scenario: Scenario) -> list[Path]:
    """The files that a scenario names for its orbits."""
    if isinstance(scenario.orbits, str):
        return [] if scenario.orbits in NAMED_ORBITS else [Path(scenario.orbits)]
    return [Path(name) for name in scenario.orbits]


@functools.lru_cache(maxsize=4)
def _read(source: str | tuple[str, ...], stamps: tuple[Any, ...]) -> Orbits:
    """``stamps`` keeps an edited file out of the cache."""
    return read_orbits(_fetch_esa(source) if source in NAMED_ORBITS else source)


def _load(
    source: str | tuple[str, ...], stamps: tuple[Any, ...], start: float, duration: float, arm: float, time: Seconds
) -> Any:
    """The lisaorbits object that covers the times since the run's start [s]."""
    import lisaorbits

    logging.getLogger("lisaorbits").setLevel(logging.ERROR)
    if source == "keplerian":
        return lisaorbits.KeplerianOrbits(L=arm)
    orbits, first, last = _read(source, stamps), start + time[0] - _LIGHT_S, start + time[-1] + _LIGHT_S
    run = f"The run, from day {start / DAY_S:.2f} to day {(start + duration) / DAY_S:.2f}"
    if not 0 < first < last < orbits.span:
        raise InputError(
            f"{run}, lies outside the orbits' span of {orbits.span / DAY_S:.2f} days, less 9 hours at each end. "
            "Change 'start' or 'duration'."
        )
    epochs, position, _ = orbits.covering(first, last, f"{run} with 9 hours at each end,")
    arms = np.linalg.norm(position[:, RECEIVER] - position[:, EMITTER], axis=2)
    shortest, longest = ARM_LENGTHS_M
    if not 0.95 * shortest < arms.min() <= arms.max() < longest:
        found = f"{arms.min():.3g} m to {arms.max():.3g} m"
        raise InputError(
            f"The orbits {source} have arms of {found}; they must lie between {shortest:g} m and {longest:g} m."
        )
    return lisaorbits.InterpolatedOrbits(epochs, position, t_init=max(epochs[0], 0.0))


@functools.lru_cache(maxsize=8)
def _tabulate(
    source: str | tuple[str, ...], stamps: tuple[Any, ...], start: float, duration: float, arm: float
) -> OrbitTable:
    time = _STEP_S * np.arange(-_MARGIN_STEPS, np.ceil(duration / _STEP_S) + _MARGIN_STEPS + 1)
    orbits = _load(source, stamps, start, duration, arm, time)
    origin = np.array([start])
    at_start = orbits.compute_tps_deviation(origin)
    proper_time = orbits.compute_tps_deviation(start + time) - at_start
    rates = orbits.compute_ppr_derivative(start + time[:, None] - proper_time[:, RECEIVER])
    first = (orbits.compute_ppr(origin) - at_start[:, RECEIVER] + at_start[:, EMITTER])[0]
    ppr_rate = [make_interp_spline(time, rate, k=5) for rate in rates.T]
    ppr = [rate.antiderivative() for rate in ppr_rate]
    ppr = [BSpline(spline.t, spline.c + (value - spline(0.0)), 6) for spline, value in zip(ppr, first, strict=True)]
    position, velocity = orbits.compute_position(start + time), orbits.compute_velocity(start + time)
    tcb_epoch = start
    if source != "keplerian":
        tcb_epoch = _read(source, stamps).lisa_time(_read(source, stamps).epochs[-1] + start)
    return OrbitTable(time, position, velocity, proper_time, ppr, ppr_rate, orbits.compute_ltt(start + time), tcb_epoch)


def orbit_table(scenario: Scenario) -> OrbitTable:
    """The scenario's orbits over its run. Refuses a run that they do not cover."""
    try:
        stamps = tuple((path.stat().st_mtime_ns, path.stat().st_size) for path in orbit_files(scenario))
    except OSError as error:
        raise InputError(f"Cannot read the orbits {error.filename}: {error.strerror}.") from None
    return _tabulate(scenario.orbits, stamps, scenario.start, scenario.duration, scenario.arm_length)
