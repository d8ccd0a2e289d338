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
from sim.engines.bench import JITTER_MARGIN, MARGIN, BenchSignals
from sim.engines.coloured_noise import Spectrum, coloured
from sim.instrument.constellation import LASER_FREQUENCY_HZ, Constellation, frequency_plan
from sim.instrument.slow_quantities import SlowGrid

#: Samples beyond the bench signals: clocks may be a minute off, and a lock can pass over four arms.
NOISE_MARGIN = MARGIN + 576

#: What rounding and the noise filters leave in the range rates [s/s].
RATE_BIAS = 1e-17

#: Below these frequencies lisainstrument's spectra level off [Hz].
_LOWEST_HZ, _CLOCK_LOWEST_HZ, _MODULATION_LOWEST_HZ = 5e-5, 1e-5, 5e-5

WHITE = Spectrum(np.ones_like, 1)
#: Time jitter, for a fractional frequency ASD of 1 at 1 Hz.
CLOCK = Spectrum(lambda f: np.hypot(f, _CLOCK_LOWEST_HZ) ** -0.5 / (2 * np.pi * f), 4)
MODULATION = Spectrum(lambda f: np.hypot(f, _MODULATION_LOWEST_HZ) ** (-2 / 3) / (2 * np.pi), 4)
#: Velocity, for a displacement ASD of 1, and for an acceleration ASD of 1.
READOUT = Spectrum(lambda f: 2 * np.pi * np.hypot(f, 2e-3**2 / np.hypot(f, _LOWEST_HZ)), 3)
TEST_MASS = Spectrum(lambda f: np.hypot(1, 4e-4 / np.hypot(f, _LOWEST_HZ)) / (2 * np.pi * np.hypot(f, _LOWEST_HZ)), 3)


@dataclass(frozen=True)
class Noises:
    """Band-limited noise on proper time, with :data:`NOISE_MARGIN`.

    ``laser`` and ``readout`` are in Hz, ``test_mass`` in m/s, ``ranging`` and the jitters in s; the rest is fractional.
    """

    laser: Hertz
    clock_jitter: Seconds
    clock: Floats
    modulation_jitter: Seconds
    modulation: Floats
    test_mass: Floats
    readout: dict[str, Hertz]
    ranging: Floats


def draw_noises(scenario: Scenario, first: int, stop: int) -> Noises:
    """The scenario's noises around the samples ``first`` to ``stop``.

    Their spectra are those of Reinhardt et al. (2024), Eqs. 25, 26 and 60 to 63.
    """
    levels = scenario.instrument.noise

    def draw(name: str, spectrum: Spectrum, level: float | Floats, rows: int = 6, orders: int = 1) -> list[Floats]:
        return coloured(
            spectrum, np.full(rows, level), scenario.seed, name, first - NOISE_MARGIN, stop + NOISE_MARGIN, orders
        )

    kinds = dict(frequency_plan(scenario.instrument.lock)[0])
    clock_jitter, clock = draw("clock", CLOCK, levels.clock, 3, orders=2)
    modulation_jitter, modulation = draw("modulation", MODULATION, levels.modulation.fractional(), orders=2)
    return Noises(
        laser=np.concatenate(
            [draw(f"laser {k}", WHITE, levels.laser * (kinds[k] == "cavity"), 1)[0] for k in range(6)]
        ),
        clock_jitter=clock_jitter,
        clock=clock,
        modulation_jitter=modulation_jitter,
        modulation=modulation,
        test_mass=draw("test mass", TEST_MASS, levels.test_mass)[0],
        readout={
            name: draw(name, READOUT, getattr(levels.readout, name) * LASER_FREQUENCY_HZ / C_M_PER_S)[0]
            for name in BEATNOTES
        },
        ranging=draw("ranging", WHITE, np.array(list(scenario.prn.noise.values())))[0],
    )


def _lock_lasers(constellation: Constellation, noises: Noises, tones: Hertz, arms: list[Delay]) -> tuple[Hertz, Hertz]:
    """Each laser's frequency fluctuations, and those that each bench receives from afar [Hz]."""
    local, received = np.empty_like(noises.laser), np.empty_like(noises.laser)
    for link, kind in constellation.lock:
        if kind == "cavity":
            local[link] = noises.laser[link]
        else:  # the lock holds the measured beatnote, readout noise and all, to the local clock
            seen = (
                local[ADJACENT[link]] + noises.readout["rfi_carrier"][link]
                if kind == "adjacent"
                else received[link] + noises.readout["isi_carrier"][link]
            )
            local[link] = seen - constellation.locking_beat[link] * noises.clock[RECEIVER[link]]
        local[link] += tones[link]
        received[DISTANT[link]] = arms[DISTANT[link]](local[link])
    return local, received


def _play(tones: Tones, constellation: Constellation, noises: Noises, first: int, stop: int) -> Hertz:
    """Each laser's tone on proper time [Hz]. Tones lie in the anti-aliasing filter's pass band."""
    if not any(tones.amplitude.values()):
        return np.zeros((6, 1))
    time = np.arange(first - NOISE_MARGIN, stop + NOISE_MARGIN) / FS
    clocks = time + (constellation.clock(np.arange(3), time) + noises.clock_jitter)
    return np.array(
        [tones.deviation(link, clocks[spacecraft]) for link, spacecraft in zip(LINKS, RECEIVER, strict=True)]
    )


def propagate(constellation: Constellation, noises: Noises, first: int, stop: int, tones: Tones) -> BenchSignals:
    """Carry the noises and tones through the instrument."""
    wide, narrow = SlowGrid(first - NOISE_MARGIN, stop + NOISE_MARGIN), SlowGrid(first - MARGIN, stop + MARGIN)
    travel, doppler = wide.sample(constellation.path(wide.time)), wide.sample(constellation.path_rate(wide.time))
    arms = [Delay(delay, FS, rate) for delay, rate in zip(travel, doppler, strict=True)]
    frequency = constellation.modulation_frequency[:, None]

    local, received = _lock_lasers(constellation, noises, _play(tones, constellation, noises, first, stop), arms)
    tone = [frequency[k] * (noises.clock[RECEIVER[k]] + noises.modulation[k]) for k in range(6)]

    def fluctuations(k: int) -> dict[str, Hertz]:
        isi, rfi = received[k] - local[k], local[ADJACENT[k]] - local[k]
        return {
            "isi_carrier": isi,
            "isi_sideband": isi + arms[k](tone[DISTANT[k]]) - tone[k],
            "rfi_carrier": rfi,
            "rfi_sideband": rfi + tone[ADJACENT[k]] - tone[k],
            "tmi_carrier": rfi - (2 * LASER_FREQUENCY_HZ / C_M_PER_S) * noises.test_mass[k],
        }

    spacecraft, skip, size = np.arange(3), (NOISE_MARGIN - MARGIN) / FS, stop - first + 2 * MARGIN
    lead = narrow.sample(constellation.clock_lead(spacecraft, narrow.time))
    lead_rate = narrow.sample(constellation.clock_lead(spacecraft, narrow.time), derivative=1)
    jitter = delay_rows((Delay(row - skip, FS) for row in lead), noises.clock_jitter, size) * (1 - lead_rate)
    clocks = [Delay(row - skip, FS, rate) for row, rate in zip(lead + jitter, lead_rate, strict=True)]
    wobble = delay_rows(clocks, noises.clock, size)

    path, path_rate = constellation.path_on_clocks(narrow.time)
    isi, rfi = constellation.carrier_beats(narrow.time)
    offsets = {
        "isi_carrier": isi,
        "isi_sideband": isi + (frequency[DISTANT] - frequency) - frequency[DISTANT] * path_rate,
        "rfi_carrier": rfi,
        "rfi_sideband": rfi + (frequency[ADJACENT] - frequency),
        "tmi_carrier": rfi,
    }
    beatnotes = {name: narrow.fresh(rows) for name, rows in offsets.items()}
    for k, clock in enumerate(RECEIVER):  # link by link, to stay within the processor's cache
        for name, row in fluctuations(k).items():
            beatnotes[name][k] += clocks[clock](row + noises.readout[name][k]) - beatnotes[name][k] * wobble[clock]

    far_delay = narrow.sample(constellation.path(narrow.time - constellation.clock_lead(RECEIVER, narrow.time)))
    path, path_rate = narrow.fresh(path), narrow.sample(path_rate)
    for k, clock in enumerate(RECEIVER):
        far = Delay(far_delay[k] + lead[clock] - skip, FS)(noises.clock_jitter[EMITTER[k]])
        path[k] += jitter[clock] * (1 - path_rate[k]) - far
    cut, jitter_cut = NOISE_MARGIN - MARGIN, NOISE_MARGIN - JITTER_MARGIN
    jitters = (rows[:, jitter_cut:-jitter_cut] for rows in (noises.modulation_jitter, noises.clock_jitter))
    return BenchSignals(path, noises.ranging[:, cut:-cut], beatnotes, *jitters)


def bench_signals(scenario: Scenario, first: int, stop: int) -> BenchSignals:
    """The bench signals of any stretch of a run."""
    return propagate(
        Constellation(scenario), draw_noises(scenario, first, stop), first, stop, scenario.instrument.tones
    )
