"""The frequency plan: the beatnote that each locked laser is held to, as a function of time."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import make_interp_spline

from fusion.numerics import LINKS
from fusion.support import DAY_S, InputError
from scenarios.schema import Scenario
from sim.disturbances.files import Signal, reading
from sim.instrument.locks import LOCKING_BEATNOTES_HZ, LockKind


def _from_file(scenario: Scenario, path: str, locks: dict[int, LockKind]) -> list[Signal]:
    """Each MOSA's locking beatnote [Hz], linear between the rows of a plan's file; zero for a laser on a cavity."""
    from lisainstrument.freqplan.fplan_file import FreqPlanFile
    from lisainstrument.orbiting import MosaID

    lock = scenario.instrument.lock
    with reading(path, f"a frequency plan for the lock {lock}"), FreqPlanFile(path) as file:
        time = file.time_samples - scenario.start
        beats = []
        for k, link in enumerate(LINKS):
            if locks[k] == "distant":
                beats.append(file.load_sci_hz(lock, MosaID(link)))
            elif locks[k] == "adjacent":
                beats.append(file.load_ref_hz(lock, MosaID(link)))
            else:
                beats.append(np.zeros(time.size))
    if time[-1] < scenario.duration:
        end = (time[-1] + scenario.start) / DAY_S
        raise InputError(f"The frequency plan {path} ends on day {end:.2f}, before the run does.")
    if not np.isfinite(beats).all():
        raise InputError(f"The frequency plan {path} holds values that are not finite.")
    return [make_interp_spline(time, beat, k=1) for beat in beats]


def locking_beatnotes(scenario: Scenario, locks: dict[int, LockKind]) -> list[Signal]:
    """Each MOSA's locking beatnote [Hz]: from the scenario's file or keys, or else from the static plan."""
    plan = scenario.frequency_plan
    if plan.file:
        return _from_file(scenario, plan.file, locks)
    beatnotes: list[Signal] = []
    for link, static in zip(LINKS, LOCKING_BEATNOTES_HZ, strict=True):
        given = plan.beatnotes[link]
        at_start = static if given is None else given
        beatnotes.append(Polynomial([at_start, plan.drifts[link]]))
    return beatnotes
