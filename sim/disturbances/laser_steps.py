"""A laser's step to a new frequency, added to the bench signals of either engine."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from fusion.numerics import ADJACENT, DISTANT, LINKS
from fusion.support import Hertz, Seconds
from scenarios.instrument import FS
from scenarios.schema import Fault, Scenario
from sim.engines.bench import MARGIN, BenchSignals
from sim.instrument.constellation import Constellation

#: A step is an error function that runs over this many of its sigmas, and takes at least so long [s].
_SIGMAS = 8.0
_SHORTEST_S = 4.0


def _arrivals(constellation: Constellation, fault: Fault) -> dict[int, float]:
    """When the step begins on its own laser, and on each that follows it through the locks, by their clocks [s]."""
    path = constellation.path_on_clocks(np.array([fault.at])).delay[:, 0]
    times = {}
    for link, kind in constellation.locks.items():
        if link == LINKS.index(fault.laser):
            times[link] = fault.at
        elif kind == "adjacent" and ADJACENT[link] in times:
            times[link] = times[ADJACENT[link]]
        elif kind == "distant" and DISTANT[link] in times:
            times[link] = times[DISTANT[link]] + path[link]
    return times


def _frequency_changes(constellation: Constellation, steps: list[Fault], scet: Seconds) -> Hertz:
    """How far the steps have moved each laser's frequency when its clock reads ``scet``: shape (6, n) [Hz]."""
    change = np.zeros(scet.shape)
    for fault in steps:
        duration = max(fault.duration, _SHORTEST_S)
        for link, start in _arrivals(constellation, fault).items():
            progress = (scet[link] - start) / duration
            change[link] += fault.frequency * ndtr(_SIGMAS * (progress - 0.5))
    return change


def with_laser_steps(scenario: Scenario, faults: list[Fault], bench: BenchSignals, first: int) -> BenchSignals:
    """Add the lasers' steps ``p`` [Hz] to the bench signals that begin at sample ``first``.

    The ISI gains ``(1 − ḋ) p_ji(t − d) − p_ij(t)``, for the light path ``d``. RFI and TMI gain ``p_ik(t) − p_ij(t)``.
    """
    steps = [fault for fault in faults if fault.kind == "laser_step"]
    if not steps:
        return bench
    constellation = Constellation(scenario)
    time = (first - MARGIN + np.arange(bench.path.shape[1])) / FS

    local = _frequency_changes(constellation, steps, np.tile(time, (6, 1)))
    emission_time = (time - bench.path)[DISTANT]  # by the MOSA that emits
    emitted = _frequency_changes(constellation, steps, emission_time)
    doppler = 1 - np.gradient(bench.path, 1 / FS, axis=1)
    isi = doppler * emitted[DISTANT] - local
    rfi = local[ADJACENT] - local

    beatnotes = {name: rows + (isi if name.startswith("isi") else rfi) for name, rows in bench.beatnotes.items()}
    return replace(bench, beatnotes=beatnotes)
