"""The true light travel times, which are lisaorbits' own, and the true clocks against TCB."""

import numpy as np

from fusion.data import TcbSeries, tcb_grid
from fusion.numerics import Delay
from fusion.support import Seconds
from scenarios.instrument import FS
from scenarios.schema import Fault, Scenario
from sim.disturbances.clock_faults import ClockFaults
from sim.engines.bench import JITTER_MARGIN, BenchSignals
from sim.instrument.constellation import ALL_SPACECRAFT, Constellation


def _clock_noise(bench: BenchSignals, first: int, proper_time: Seconds) -> Seconds:
    """Each clock's noise at any proper times of shape (3, n), from bench signals that begin at sample ``first`` [s]."""
    positions = proper_time * FS - (first - JITTER_MARGIN)
    output_samples = np.arange(proper_time.shape[1])
    rows = []
    for position, jitter in zip(positions, bench.clock_jitter, strict=True):
        interpolate = Delay(output_samples - position, fs=1.0)  # a delay in samples, which reads at ``position``
        rows.append(interpolate(jitter))
    return np.array(rows)


def true_times(scenario: Scenario, faults: list[Fault], bench: BenchSignals, first: int, time: Seconds) -> TcbSeries:
    """The truth at any TCB times within the bench signals that begin at sample ``first``.

    A clock's offset from TCB is the sum of its proper time less TCB, its polynomial, its noise and its faults [s].
    """
    constellation = Constellation(scenario)
    light_travel_time, proper_less_tcb = constellation.orbits.in_tcb(time)
    proper_time = time + proper_less_tcb
    faultless_offset = proper_less_tcb + constellation.clock(ALL_SPACECRAFT, proper_time)
    faultless_offset += _clock_noise(bench, first, proper_time)

    clock_faults = ClockFaults.of(scenario, faults)
    clock_offset = faultless_offset + clock_faults.ahead(time + faultless_offset, ALL_SPACECRAFT)
    return TcbSeries(time, light_travel_time, clock_offset)


def true_tcb(scenario: Scenario, faults: list[Fault], bench: BenchSignals, first: int, stop: int) -> TcbSeries:
    """The truth on the TCB grid, for the bench signals of the samples ``first`` to ``stop``."""
    return true_times(scenario, faults, bench, first, tcb_grid(FS, first, stop))
