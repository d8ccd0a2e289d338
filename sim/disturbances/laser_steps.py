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
_SIGMAS, _SHORTEST_S = 8.0, 4.0


def _arrivals(constellation: Constellation, fault: Fault) -> dict[int, float]:
    """When the step begins on its own laser, and on each that follows it through the locks, by their clocks [s]."""
    path, times = constellation.path_on_clocks(np.array([fault.at]))[0][:, 0], {}
    for link, kind in constellation.lock:
        if link == LINKS.index(fault.laser):
            times[link] = fault.at
        elif kind == "adjacent" and ADJACENT[link] in times:
            times[link] = times[ADJACENT[link]]
        elif kind == "distant" and DISTANT[link] in times:
            times[link] = times[DISTANT[link]] + path[link]
    return times


def with_laser_steps(scenario: Scenario, faults: list[Fault], bench: BenchSignals, first: int) -> BenchSignals:
    """The ISI gains ``(1 − ḋ) p_ji(t − d) − p_ij(t)``, and RFI and TMI ``p_ik(t) − p_ij(t)``, for the steps ``p``."""
    steps = [fault for fault in faults if fault.kind == "laser_step"]
    if not steps:
        return bench
    constellation, time = Constellation(scenario), (first - MARGIN + np.arange(bench.path.shape[1])) / FS

    def lasers(readings: Seconds) -> Hertz:
        change = np.zeros(readings.shape)
        for fault in steps:
            duration = max(fault.duration, _SHORTEST_S)
            for link, start in _arrivals(constellation, fault).items():
                change[link] += fault.frequency * ndtr(_SIGMAS * ((readings[link] - start) / duration - 0.5))
        return change

    local, doppler = lasers(np.tile(time, (6, 1))), 1 - np.gradient(bench.path, 1 / FS, axis=1)
    received = doppler * lasers((time - bench.path)[DISTANT])[DISTANT]
    isi, rfi = received - local, local[ADJACENT] - local
    return replace(
        bench, beatnotes={name: rows + (isi if "isi" in name else rfi) for name, rows in bench.beatnotes.items()}
    )
