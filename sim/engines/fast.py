"""The fast engine: lisainstrument's physics at the telemetry's own rate.

Fluctuations are propagated on each spacecraft's proper time with the delay kernel, and then read on its clock. The
megahertz offsets come from :class:`sim.instrument.constellation.Constellation`, and are added last.
"""

from dataclasses import dataclass

import numpy as np

from fusion.data import BEATNOTES
from fusion.numerics import ADJACENT, DISTANT, EMITTER, LINKS, RECEIVER, Delay, delay_rows
from fusion.support import C_M_PER_S, Floats, Hertz, Seconds
from scenarios.instrument import FS, Tones
from scenarios.schema import Scenario
from sim.engines import spectra
from sim.engines.bench import JITTER_MARGIN, MARGIN, BenchSignals
from sim.engines.coloured_noise import Spectrum, coloured
from sim.instrument.constellation import ALL_SPACECRAFT, LASER_FREQUENCY_HZ, Constellation, PathsOnClocks
from sim.instrument.locks import LOCKING_BEATNOTES_HZ, laser_locks
from sim.instrument.slow_quantities import SlowGrid
from sim.receiver.in_a_run import ranging_noise

#: Samples beyond the bench signals: clocks may be a minute off, and a lock can pass over four arms.
NOISE_MARGIN = MARGIN + 576
#: By how much the noises begin earlier than the bench signals [s].
_HEAD_START_S = (NOISE_MARGIN - MARGIN) / FS

#: What rounding and the noise filters leave in the range rates [s/s].
RATE_BIAS = 1e-17


@dataclass(frozen=True)
class Noises:
    """Band-limited noise on proper time, with :data:`NOISE_MARGIN`.

    Attributes
    ----------
    laser
        The frequency noise of each laser that is locked to a cavity [Hz].
    clock_jitter, clock
        Each spacecraft's clock noise [s], and its time derivative, the fractional frequency noise.
    modulation_jitter, modulation
        Each MOSA's modulation noise [s], and its time derivative, the fractional frequency noise.
    test_mass
        Each test mass's velocity [m/s].
    readout
        By beatnote, its readout noise [Hz].
    ranging
        The PRNR's white noise [s].
    """

    laser: Hertz
    clock_jitter: Seconds
    clock: Floats
    modulation_jitter: Seconds
    modulation: Floats
    test_mass: Floats
    readout: dict[str, Hertz]
    ranging: Floats


@dataclass(frozen=True)
class _Beams:
    """The frequency fluctuations of each bench's own laser, and of the beam that it receives, on proper time [Hz]."""

    local: Hertz
    received: Hertz


@dataclass(frozen=True)
class _Clocks:
    """The three clocks, at the samples of the bench signals.

    Attributes
    ----------
    lead, jitter
        The clock's reading less proper time [s]: the part from its polynomial, and the part from its noise.
    samplers
        For each clock, the operator that takes a frequency on proper time to that clock's samples.
    frequency_noise
        The clock's fractional frequency noise.
    """

    lead: Seconds
    jitter: Seconds
    samplers: list[Delay]
    frequency_noise: Floats


def draw_noises(scenario: Scenario, first: int, stop: int) -> Noises:
    """The scenario's noises around the samples ``first`` to ``stop``.

    Their spectra are those of Reinhardt et al. (2024), Eqs. 25, 26 and 60 to 63.
    """
    instrument = scenario.instrument
    levels = instrument.noise

    def draw(name: str, spectrum: Spectrum, level: float | Floats, rows: int = 6, orders: int = 1) -> list[Floats]:
        return coloured(
            spectrum, np.full(rows, level), scenario.seed, name, first - NOISE_MARGIN, stop + NOISE_MARGIN, orders
        )

    locks = laser_locks(scenario.instrument.lock)
    laser_levels = [levels.laser if locks[k] == "cavity" else 0.0 for k in range(6)]
    laser = np.concatenate([draw(f"laser {k}", spectra.WHITE, laser_levels[k], rows=1)[0] for k in range(6)])
    clock_jitter, clock = draw("clock", spectra.clock(instrument.clock_cutoff), levels.clock, rows=3, orders=2)
    modulation_spectrum = spectra.modulation(instrument.modulation_knee)
    modulation_jitter, modulation = draw("modulation", modulation_spectrum, levels.modulation.fractional(), orders=2)
    readout_spectrum = spectra.readout(instrument.readout_knee, instrument.noise_cutoff)
    test_mass_spectrum = spectra.acceleration(instrument.test_mass_knee, instrument.noise_cutoff)
    readout = {}
    for name in BEATNOTES:
        level_in_cycles = getattr(levels.readout, name) * LASER_FREQUENCY_HZ / C_M_PER_S
        readout[name] = draw(name, readout_spectrum, level_in_cycles)[0]
    return Noises(
        laser=laser,
        clock_jitter=clock_jitter,
        clock=clock,
        modulation_jitter=modulation_jitter,
        modulation=modulation,
        test_mass=draw("test mass", test_mass_spectrum, levels.test_mass)[0],
        readout=readout,
        ranging=draw("ranging", spectra.WHITE, np.array(list(ranging_noise(scenario).values())))[0],
    )


def _arm_delays(constellation: Constellation, first: int, stop: int) -> list[Delay]:
    """For each link, the operator that carries a frequency along its light path, on the samples of the noises."""
    grid = constellation.grid(first - NOISE_MARGIN, stop + NOISE_MARGIN)
    delays = grid.sample(constellation.path(grid.time))
    rates = grid.sample(constellation.path_rate(grid.time))
    return [Delay(delay, FS, rate) for delay, rate in zip(delays, rates, strict=True)]


def _laser_tones(tones: Tones, constellation: Constellation, noises: Noises, first: int, stop: int) -> Hertz:
    """Each laser's tone on proper time [Hz]. Tones lie in the anti-aliasing filter's pass band."""
    if not any(tones.amplitude.values()):
        return np.zeros((6, 1))
    time = np.arange(first - NOISE_MARGIN, stop + NOISE_MARGIN) / FS
    scet = time + (constellation.clock(ALL_SPACECRAFT, time) + noises.clock_jitter)
    return np.array([tones.deviation(link, scet[RECEIVER[k]]) for k, link in enumerate(LINKS)])


def _lock_lasers(constellation: Constellation, noises: Noises, tones: Hertz, arms: list[Delay]) -> _Beams:
    """Pass the fluctuations from the lasers on cavities along the locks.

    A lock holds the measured beatnote, readout noise and all, to the local clock.
    """
    local = np.empty_like(noises.laser)
    received = np.empty_like(noises.laser)
    for link, kind in constellation.locks.items():
        if kind == "cavity":
            local[link] = noises.laser[link]
        else:
            if kind == "adjacent":
                reference = local[ADJACENT[link]] + noises.readout["rfi_carrier"][link]
            else:
                reference = received[link] + noises.readout["isi_carrier"][link]
            local[link] = reference - LOCKING_BEATNOTES_HZ[link] * noises.clock[RECEIVER[link]]
        local[link] += tones[link]
        received[DISTANT[link]] = arms[DISTANT[link]](local[link])
    return _Beams(local, received)


def _sample_clocks(constellation: Constellation, noises: Noises, grid: SlowGrid) -> _Clocks:
    """Find the proper times at which each noisy clock takes the samples of ``grid``."""
    lead_at_nodes = constellation.clock_lead(ALL_SPACECRAFT, grid.time)
    lead = grid.sample(lead_at_nodes)
    lead_rate = grid.sample(lead_at_nodes, derivative=1)

    noise_free_samplers = (Delay(row - _HEAD_START_S, FS) for row in lead)
    jitter = delay_rows(noise_free_samplers, noises.clock_jitter, grid.size) * (1 - lead_rate)
    samplers = [Delay(row - _HEAD_START_S, FS, rate) for row, rate in zip(lead + jitter, lead_rate, strict=True)]
    return _Clocks(lead, jitter, samplers, frequency_noise=delay_rows(samplers, noises.clock, grid.size))


def _beatnote_offsets(constellation: Constellation, paths: PathsOnClocks, grid: SlowGrid) -> dict[str, Hertz]:
    """The five noise-free beatnotes at the nodes of ``grid`` [Hz]. The far clock tone arrives Doppler-shifted."""
    isi, rfi = constellation.carrier_beats(grid.time)
    frequency = constellation.modulation_frequency[:, None]
    return {
        "isi_carrier": isi,
        "isi_sideband": isi + (frequency[DISTANT] - frequency) - frequency[DISTANT] * paths.rate,
        "rfi_carrier": rfi,
        "rfi_sideband": rfi + (frequency[ADJACENT] - frequency),
        "tmi_carrier": rfi,
    }


def _beatnote_fluctuations(
    link: int, beams: _Beams, sideband_noise: list[Hertz], arm: Delay, test_mass_velocity: Floats
) -> dict[str, Hertz]:
    """The fluctuations of one MOSA's five beatnotes on proper time, before the readout [Hz].

    ``sideband_noise`` is, for each MOSA, that of its sideband against its carrier [Hz].
    """
    isi = beams.received[link] - beams.local[link]
    rfi = beams.local[ADJACENT[link]] - beams.local[link]
    return {
        "isi_carrier": isi,
        "isi_sideband": isi + arm(sideband_noise[DISTANT[link]]) - sideband_noise[link],
        "rfi_carrier": rfi,
        "rfi_sideband": rfi + sideband_noise[ADJACENT[link]] - sideband_noise[link],
        "tmi_carrier": rfi - (2 * LASER_FREQUENCY_HZ / C_M_PER_S) * test_mass_velocity,
    }


def _noisy_paths(
    constellation: Constellation, noises: Noises, clocks: _Clocks, paths: PathsOnClocks, grid: SlowGrid
) -> Seconds:
    """The light paths with both clocks' noise ``q``: ``R + (1 − Ṙ) q_i(t) − q_j(t − d)`` [s]."""
    reception = grid.time - constellation.clock_lead(RECEIVER, grid.time)
    travel_time = grid.sample(constellation.path(reception))
    rate = grid.sample(paths.rate)
    noisy = grid.sample_writable(paths.delay)
    for link, receiver in enumerate(RECEIVER):
        at_emission = Delay(travel_time[link] + clocks.lead[receiver] - _HEAD_START_S, FS)
        far_jitter = at_emission(noises.clock_jitter[EMITTER[link]])
        noisy[link] += clocks.jitter[receiver] * (1 - rate[link]) - far_jitter
    return noisy


def _with_margin(noise: Floats, margin: int) -> Floats:
    """Cut a noise's margin down from :data:`NOISE_MARGIN` to ``margin`` samples."""
    excess = NOISE_MARGIN - margin
    return noise[:, excess:-excess]


def propagate(constellation: Constellation, noises: Noises, first: int, stop: int, tones: Tones) -> BenchSignals:
    """Carry the noises and tones through the instrument.

    A beatnote is ``offset (1 − y) + fluctuations + readout noise`` [Hz], at the samples of the local clock, whose
    fractional frequency noise is ``y``.
    """
    arms = _arm_delays(constellation, first, stop)
    beams = _lock_lasers(constellation, noises, _laser_tones(tones, constellation, noises, first, stop), arms)
    frequency = constellation.modulation_frequency
    sideband_noise = [frequency[k] * (noises.clock[RECEIVER[k]] + noises.modulation[k]) for k in range(6)]

    grid = constellation.grid(first - MARGIN, stop + MARGIN)
    clocks = _sample_clocks(constellation, noises, grid)
    paths = constellation.path_on_clocks(grid.time)
    offsets = _beatnote_offsets(constellation, paths, grid)

    beatnotes = {name: grid.sample_writable(rows) for name, rows in offsets.items()}
    for link, receiver in enumerate(RECEIVER):  # link by link, to stay within the processor's cache
        fluctuations = _beatnote_fluctuations(link, beams, sideband_noise, arms[link], noises.test_mass[link])
        for name, fluctuation in fluctuations.items():
            sampled = clocks.samplers[receiver](fluctuation + noises.readout[name][link])
            beatnotes[name][link] += sampled - beatnotes[name][link] * clocks.frequency_noise[receiver]

    return BenchSignals(
        path=_noisy_paths(constellation, noises, clocks, paths, grid),
        ranging_noise=_with_margin(noises.ranging, MARGIN),
        beatnotes=beatnotes,
        modulation_jitter=_with_margin(noises.modulation_jitter, JITTER_MARGIN),
        clock_jitter=_with_margin(noises.clock_jitter, JITTER_MARGIN),
    )


def bench_signals(scenario: Scenario, first: int, stop: int) -> BenchSignals:
    """The bench signals of any span of a run."""
    constellation = Constellation(scenario)
    noises = draw_noises(scenario, first, stop)
    return propagate(constellation, noises, first, stop, scenario.instrument.tones)
