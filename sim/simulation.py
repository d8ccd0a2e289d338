"""From a scenario to telemetry and truth, with either engine."""

import contextlib
import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fusion.data import BEATNOTES, Anchors, Monitors, NoiseLevels, TcbSeries, Telemetry, nominal_modulation_frequencies
from fusion.support import C_M_PER_S, Floats, Progress, create_hdf5, open_hdf5, serial_blas, silent, threaded
from scenarios.instrument import FS
from scenarios.schema import Fault, Scenario
from sim.disturbances.clock_faults import ClockFaults
from sim.disturbances.effects import Effects, check_effects, load_effects, with_functions
from sim.disturbances.faults import all_faults, anchors_with_gaps, series_with_faults
from sim.disturbances.laser_steps import with_laser_steps
from sim.disturbances.unmodelled import misstate, with_prnr_errors
from sim.engines import fast
from sim.engines.bench import MARGIN, Bench, BenchSignals
from sim.engines.slow_modulation import with_slow_modulation
from sim.ground import observe_from_ground
from sim.instrument.constellation import LASER_FREQUENCY_HZ
from sim.instrument.laboratory import calibrate
from sim.instrument.onboard import Onboard
from sim.receiver.in_a_run import following_the_offset, ranging_noise
from sim.true_timing import true_tcb
from sim.truth import Truth

#: The series of shape (6, N), by the names of their fields in the telemetry and in the truth.
_TELEMETRY_SERIES = ("prnr", *BEATNOTES)
_TRUTH_SERIES = ("pseudorange", "tdi_delay", "ranging_noise")


@dataclass(frozen=True)
class _SlowData:
    """What is sampled less often than the series: the anchors, the monitors, and the truth on the TCB grid."""

    anchors: Anchors | None
    monitors: Monitors
    tcb: TcbSeries


def start_engine(scenario: Scenario, progress: Progress = silent, spool: Path | None = None) -> Bench:
    """The scenario's source of bench signals.

    lisainstrument runs through at once, into memory or into the file ``spool``, which is reused if it exists.
    """
    if scenario.engine == "fast":
        return functools.partial(fast.bench_signals, scenario)
    from sim.engines import reference

    in_memory = reference.record(scenario, progress) if spool is None else {}
    if spool is not None and not spool.exists():
        with create_hdf5(spool, "spool", None) as file:
            reference.record(scenario, progress, file)

    def read(first: int, stop: int) -> BenchSignals:
        with open_hdf5(spool, "spool") if spool else contextlib.nullcontext(in_memory) as series:
            return with_slow_modulation(scenario, reference.cut(series, first, stop), first, stop)

    return read


def specified_noise(scenario: Scenario) -> NoiseLevels:
    """The noise levels that a true specification of the instrument would state."""
    noise = scenario.instrument.noise
    readout = noise.readout
    # A displacement of one laser wavelength is a cycle of a beatnote, and so a whole period of the modulation.
    as_range = LASER_FREQUENCY_HZ / C_M_PER_S / nominal_modulation_frequencies()
    levels = NoiseLevels(
        ranging=np.array(list(ranging_noise(scenario).values())),
        modulation=noise.modulation.fractional(),
        clock=np.full(3, noise.clock),
        modulation_knee=scenario.instrument.modulation_knee,
        isi_readout=np.hypot(readout.isi_carrier, readout.isi_sideband) * as_range,
        rfi_readout=np.hypot(readout.rfi_carrier, readout.rfi_sideband) * as_range,
        readout_knee=scenario.instrument.readout_knee,
        readout_cutoff=scenario.instrument.noise_cutoff,
    )
    if scenario.engine == "fast":
        return replace(levels, rate_bias=np.full(6, fast.RATE_BIAS))
    return levels


def _observe_chunk(
    scenario: Scenario, faults: list[Fault], bench: Bench, first: int, stop: int
) -> tuple[dict[str, Floats], _SlowData]:
    """Take the samples ``first`` to ``stop`` from the benches through the on-board delays, the errors and the faults.

    Returns the series of the telemetry and of the truth by name, and the slow data.
    """
    signals = with_laser_steps(scenario, faults, bench(first, stop), first)
    signals = replace(signals, ranging_noise=following_the_offset(scenario, signals.ranging_noise, signals.path))
    clock_faults = ClockFaults.of(scenario, faults)
    onboard = Onboard(scenario, clock_faults, signals, first, stop)

    series = {"prnr": with_prnr_errors(scenario, onboard.prnr(), first), **onboard.beatnotes()}
    series = series_with_faults(faults, series, first)
    if not scenario.prn.enabled:
        series["prnr"][:] = np.nan
    code_length = scenario.prn.code_length
    for row in series["prnr"]:
        row -= code_length * np.floor(row / code_length)

    series["pseudorange"] = onboard.pseudorange()
    series["tdi_delay"] = onboard.tdi_delay()
    series["ranging_noise"] = signals.ranging_noise[:, MARGIN:-MARGIN]

    anchors = onboard.anchors()
    if anchors is not None:
        anchors = anchors_with_gaps(faults, anchors)
        anchors = replace(anchors, time=anchors.time + scenario.unmodelled.anchor_time_tags)
    return series, _SlowData(anchors, onboard.monitors(), true_tcb(scenario, faults, signals, first, stop))


def _join_anchors(chunks: list[_SlowData]) -> Anchors | None:
    """The anchors of consecutive chunks as one record; None if the scenario has no anchors."""
    parts = [chunk.anchors for chunk in chunks if chunk.anchors is not None]
    if not parts:
        return None
    return Anchors(
        time=np.concatenate([part.time for part in parts]),
        phase=np.concatenate([part.phase for part in parts], axis=1),
        physical=True,
    )


def _join_monitors(chunks: list[_SlowData]) -> Monitors:
    """The monitors' readings of consecutive chunks as one record."""
    return Monitors(
        time=np.concatenate([chunk.monitors.time for chunk in chunks]),
        frequency=np.concatenate([chunk.monitors.frequency for chunk in chunks], axis=1),
        amplitude=np.concatenate([chunk.monitors.amplitude for chunk in chunks], axis=1),
    )


@serial_blas
def observe(scenario: Scenario, bench: Bench, first: int, stop: int) -> tuple[Telemetry, Truth]:
    """The telemetry and truth of the samples ``first`` to ``stop``, made chunk by chunk."""
    faults = all_faults(scenario)
    chunk_size = round(scenario.streaming.chunk * FS)
    series = {name: np.empty((6, stop - first)) for name in (*_TELEMETRY_SERIES, *_TRUTH_SERIES)}

    def fill_chunk(chunk_first: int) -> _SlowData:
        """Store one chunk's series at once, so that no second copy of the whole run builds up."""
        chunk_stop = min(chunk_first + chunk_size, stop)
        chunk_series, slow_data = _observe_chunk(scenario, faults, bench, chunk_first, chunk_stop)
        for name, rows in chunk_series.items():
            series[name][:, chunk_first - first : chunk_stop - first] = rows
        return slow_data

    starts = range(first, stop, chunk_size)
    samples_per_thread = chunk_size if len(starts) > 1 else 0  # a single chunk needs no threads
    chunks = threaded(fill_chunk, starts, samples_per_thread)

    truth = Truth(
        fs=FS,
        pseudorange=series["pseudorange"],
        tdi_delay=series["tdi_delay"],
        first_sample=first,
        tcb=TcbSeries.join([chunk.tcb for chunk in chunks]),
        ranging_noise=series["ranging_noise"],
    )
    telemetry = Telemetry(
        fs=FS,
        code_length=scenario.prn.code_length,
        noise=misstate(scenario, specified_noise(scenario)),
        anchors=_join_anchors(chunks),
        monitors=_join_monitors(chunks),
        ground=observe_from_ground(scenario, faults),
        calibration=calibrate(scenario),
        epoch=scenario.start,
        first_sample=first,
        latency=0.0,
        **{name: series[name] for name in _TELEMETRY_SERIES},
    )
    return telemetry, truth


def simulate(scenario: Scenario, progress: Progress = silent, *, effects: Effects = ()) -> tuple[Telemetry, Truth]:
    """Simulate a whole run in memory, which takes about 200 MB a day.

    Parameters
    ----------
    scenario : scenarios.Scenario
        From :func:`scenarios.load_scenario`.
    progress : callable, optional
        Is called with the name of each step, and the share of it that is done.
    effects : list of str or mapping, optional
        Effects of your own in Python, beside the scenario's: by target, a function of the time [s].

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
    scenario = with_functions(scenario, load_effects(effects))
    check_effects(scenario)
    progress("Simulation", 0.0)
    return observe(scenario, start_engine(scenario, progress), 0, scenario.size)
