"""The true light travel times, which are lisaorbits' own, and the true clocks against TCB."""

import numpy as np

from fusion.data import TcbSeries, tcb_grid
from fusion.numerics import Delay
from fusion.support import Seconds
from scenarios.instrument import FS
from scenarios.schema import Fault, Scenario
from sim.disturbances.clock_faults import ClockFaults
from sim.engines.bench import JITTER_MARGIN, BenchSignals
from sim.instrument.constellation import Constellation


def true_times(scenario: Scenario, faults: list[Fault], bench: BenchSignals, first: int, time: Seconds) -> TcbSeries:
    """The truth at any TCB times within the bench signals that begin at sample ``first``."""
    constellation, spacecraft = Constellation(scenario), np.arange(3)
    travel, proper = np.split(constellation.orbits.in_tcb(time).T, [6])
    place = (time + proper) * FS - (first - JITTER_MARGIN)
    noise = [Delay(np.arange(time.size) - at, 1.0)(row) for at, row in zip(place, bench.clock_jitter, strict=True)]
    offset = proper + constellation.clock(spacecraft, time + proper) + noise
    clocks = ClockFaults(faults, scenario.instrument.clocks.wander)
    return TcbSeries(time, travel, offset + clocks.ahead(time + offset, spacecraft))


def true_tcb(scenario: Scenario, faults: list[Fault], bench: BenchSignals, first: int, stop: int) -> TcbSeries:
    """The truth on the TCB grid, for the bench signals of the samples ``first`` to ``stop``."""
    return true_times(scenario, faults, bench, first, tcb_grid(FS, first, stop))
