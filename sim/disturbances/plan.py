"""The frequency plan: the beatnote that each locked laser is held to, as a function of time."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import make_interp_spline

from fusion.numerics import LINKS
from fusion.support import DAY_S, Hertz, InputError
from scenarios.schema import Scenario
from sim.disturbances.files import Signal, reading


def _from_file(scenario: Scenario, path: str, kinds: dict[int, str]) -> list[Signal]:
    from lisainstrument.freqplan.fplan_file import FreqPlanFile
    from lisainstrument.orbiting import MosaID

    lock = scenario.instrument.lock
    with reading(path, f"a frequency plan for the lock {lock}"), FreqPlanFile(path) as file:
        time, load = file.time_samples - scenario.start, {"distant": file.load_sci_hz, "adjacent": file.load_ref_hz}
        beats = [
            load[kinds[k]](lock, MosaID(link)) if kinds[k] in load else np.zeros(time.size)
            for k, link in enumerate(LINKS)
        ]
    if time[-1] < scenario.duration:
        end = (time[-1] + scenario.start) / DAY_S
        raise InputError(f"The frequency plan {path} ends on day {end:.2f}, before the run does.")
    if not np.isfinite(beats).all():
        raise InputError(f"The frequency plan {path} holds values that are not finite.")
    return [make_interp_spline(time, beat, k=1) for beat in beats]


def locking_beatnotes(scenario: Scenario, kinds: dict[int, str], static: Hertz) -> list[Signal]:
    """Each MOSA's locking beatnote [Hz], given the kinds of lock and lisainstrument's static plan."""
    plan = scenario.frequency_plan
    if plan.file:
        return _from_file(scenario, plan.file, kinds)
    return [
        Polynomial([default if beat is None else beat, drift])
        for default, beat, drift in zip(static, plan.beatnotes.values(), plan.drifts.values(), strict=True)
    ]
