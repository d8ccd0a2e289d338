"""From a scenario to telemetry and truth, with either engine."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusion.data import BEATNOTES, Anchors, Monitors, NoiseLevels, TcbSeries, Telemetry
from fusion.support import Progress, create_hdf5, open_hdf5, serial_blas, silent, threaded
from scenarios.instrument import FS
from scenarios.schema import Scenario
from sim.disturbances.clock_faults import ClockFaults
from sim.disturbances.faults import all_faults, corrupt
from sim.disturbances.laser_steps import with_laser_steps
from sim.disturbances.unmodelled import add_prnr_errors, misstate
from sim.engines import fast
from sim.engines.bench import MARGIN, Bench, BenchSignals
from sim.ground import observe_from_ground
from sim.instrument.laboratory import calibrate
from sim.instrument.onboard import Onboard
from sim.true_timing import true_tcb
from sim.truth import Truth


def start_engine(scenario: Scenario, progress: Progress = silent, spool: Path | None = None) -> Bench:
    """The scenario's source of bench signals.

    lisainstrument runs through at once, into memory or into the file ``spool``, which is reused if it exists.
    """
    if scenario.engine == "fast":
        return functools.partial(fast.bench_signals, scenario)
    from sim.engines import reference

    if spool is None:
        return functools.partial(reference.cut, reference.record(scenario, progress))
    if not spool.exists():
        with create_hdf5(spool, "spool", None) as file:
            reference.record(scenario, progress, file)

    def read(first: int, stop: int) -> BenchSignals:
        with open_hdf5(spool, "spool") as file:
            return reference.cut(file, first, stop)

    return read


def specified_noise(scenario: Scenario) -> NoiseLevels:
    """The noise levels that a true specification of the instrument would state."""
    noise = scenario.instrument.noise
    levels = NoiseLevels(
        np.array(list(scenario.prn.noise.values())), noise.modulation.fractional(), np.full(3, noise.clock)
    )
    return replace(levels, rate_bias=np.full(6, fast.RATE_BIAS)) if scenario.engine == "fast" else levels


@serial_blas
def observe(scenario: Scenario, bench: Bench, first: int, stop: int) -> tuple[Telemetry, Truth]:
    """The telemetry and truth of the samples ``first`` to ``stop``, made chunk by chunk."""
    faults, chunk = all_faults(scenario), round(scenario.streaming.chunk * FS)
    series = {name: np.empty((6, stop - first)) for name in ("prnr", *BEATNOTES, "pseudorange", "tdi_delay", "noise")}
    clocks = ClockFaults(faults, scenario.instrument.clocks.wander)
    tcb: dict[int, TcbSeries] = {}

    def fill(low: int) -> tuple[Anchors | None, Monitors]:
        high = min(low + chunk, stop)
        signals = with_laser_steps(scenario, faults, bench(low, high), low)
        onboard, tcb[low] = (
            Onboard(scenario, clocks, signals, low, high),
            true_tcb(scenario, faults, signals, low, high),
        )
        made = {"prnr": onboard.prnr(), **onboard.beatnotes(), "tdi_delay": onboard.tdi_delay()}
        made["pseudorange"], anchors = onboard.pseudorange(), onboard.anchors()
        made["noise"] = signals.ranging_noise[:, MARGIN:-MARGIN]
        add_prnr_errors(scenario, made["prnr"], low)
        corrupt(faults, made, anchors, low)
        if not scenario.prn.enabled:
            made["prnr"][:] = np.nan
        anchors = anchors and replace(anchors, time=anchors.time + scenario.unmodelled.anchor_time_tags)
        for row in made["prnr"]:
            row -= scenario.prn.code_length * np.floor(row / scenario.prn.code_length)
        for name, rows in made.items():
            series[name][:, low - first : high - first] = rows
        return anchors, onboard.monitors()

    starts = range(first, stop, chunk)
    anchors, monitors = (
        type(parts[0])(
            *(np.concatenate(rows, axis=-1) for rows in zip(*(vars(p).values() for p in parts), strict=True))
        )
        if parts[0]
        else None
        for parts in zip(*threaded(fill, starts, chunk * (len(starts) > 1)), strict=True)
    )
    truth = Truth(
        FS,
        series.pop("pseudorange"),
        series.pop("tdi_delay"),
        first,
        TcbSeries.join([tcb[low] for low in starts]),
        series.pop("noise"),
    )
    telemetry = Telemetry(
        fs=FS,
        code_length=scenario.prn.code_length,
        noise=misstate(scenario, specified_noise(scenario)),
        anchors=anchors,
        monitors=monitors,
        ground=observe_from_ground(scenario, faults),
        calibration=calibrate(scenario),
        epoch=scenario.start,
        first_sample=first,
        latency=0.0,
        **series,
    )
    return telemetry, truth


def simulate(scenario: Scenario, progress: Progress = silent) -> tuple[Telemetry, Truth]:
    """Simulate a whole run in memory, which takes about 200 MB a day.

    Parameters
    ----------
    scenario : scenarios.Scenario
        From :func:`scenarios.load_scenario`.
    progress : callable, optional
        Is called with the name of each step, and the share of it that is done.

    Returns
    -------
    telemetry : fusion.Telemetry
        All that fusion is given.
    truth : Truth

    Raises
    ------
    InputError
        If the orbits or another file do not cover the run.
    """
    progress("Simulation", 0.0)
    return observe(scenario, start_engine(scenario, progress), 0, scenario.size)
