"""The true on-board delays, composed one after the other along each signal's path.

Fusion undoes them with closed forms. The two share no arithmetic, so that a wrong sign in either cannot cancel.
"""

import numpy as np

from fusion.data import Anchors, Monitors
from fusion.numerics import ADJACENT, DISTANT, EMITTER, RECEIVER, Delay, delay_rows
from fusion.support import Floats, Hertz, Integers, Rates, Seconds
from scenarios.instrument import FS, REFERENCE_FREQUENCY_HZ
from scenarios.schema import Scenario
from sim.disturbances.clock_faults import ClockFaults
from sim.engines.bench import JITTER_MARGIN, MARGIN, BenchSignals
from sim.instrument.constellation import Constellation
from sim.instrument.slow_quantities import SlowGrid
from sim.randomness import white

_MONITOR_SAMPLES = 40
_AT_ONCE = np.zeros((6, 1))


def _stamping(signal: str) -> tuple[str, ...]:
    return f"{signal}_timestamp", f"decimation_{signal}"


def _receiver(signal: str) -> tuple[str, ...]:
    return f"dpll_{signal}", "cable_backend_to_dpll", f"backend_{signal}", "cable_qpr_to_backend", f"qpr_{signal}"


#: Every path is listed backwards, from where the signal ends to where it starts.
_BEATNOTE_PATHS = {
    "isi_carrier": (*_stamping("carrier"), *_receiver("carrier"), "bs_to_qpr"),
    "isi_sideband": (*_stamping("sideband"), *_receiver("sideband"), "bs_to_qpr"),
    "rfi_carrier": (*_stamping("carrier"), "rfi_carrier"),
    "rfi_sideband": (*_stamping("sideband"), "rfi_sideband"),
    "tmi_carrier": (*_stamping("carrier"), "tmi_carrier"),
}
_CODE_RECEPTION = ("dll", *_receiver("prn"), "pbs_to_qpr")
_CODE_EMISSION = ("eom_to_pbs", "cable_prn_to_eom", "prn_generation", "cable_pmc_to_prn")
_TONE_RECEPTION = (*_stamping("sideband"), *_receiver("sideband"), "pbs_to_qpr")
_TONE_EMISSION = ("eom_to_pbs", "cable_pmc_to_eom", "upconversion")


def _ticks(first: int, stop: int, interval: int, phase: int = 0) -> Integers:
    return np.arange(first + (phase - first) % interval, stop, interval)


def _compact(rows: Floats) -> Floats:
    """Rows that only repeat their first value as a column, which spares arithmetic on every sample."""
    return rows if rows.strides[1] else rows[:, :1]


class Onboard:
    """Turns the bench signals of the samples ``first`` to ``stop`` into what the phasemeters report."""

    def __init__(self, scenario: Scenario, clocks: ClockFaults, bench: BenchSignals, first: int, stop: int) -> None:
        self._scenario, self._clocks, self._bench, self._first, self._stop = scenario, clocks, bench, first, stop
        self._constellation, self._grid = Constellation(scenario), SlowGrid(first, stop)
        self._time = np.arange(first, stop) / FS
        self._delays = {
            name: np.array([list(vars(entry).values()) for entry in links.values()]).T[..., None]
            for name, links in scenario.onboard.present().items()
        }
        around = SlowGrid(first - 2048, stop + 2048).time
        self._beat = around, np.abs(self._constellation.carrier_beats(around)[0])

    def _monitored(self, time: Seconds) -> tuple[Floats, Floats]:
        """The ISI's beatnote frequency [Hz] and amplitude at times of shape (6, n)."""
        frequency = np.array(
            [np.interp(row, self._beat[0], beat) for row, beat in zip(time, self._beat[1], strict=True)]
        )
        swing = self._scenario.onboard.amplitude
        return frequency, 1 + swing.variation * np.sin(2 * np.pi * (time / swing.period + np.arange(6)[:, None] / 6))

    def _trace(self, path: tuple[str, ...]) -> Seconds:
        """How long a signal that leaves a path at the slow grid's times has spent in it [s]."""
        total = np.zeros((6, self._grid.time.size))
        for constant, drift, per_frequency, per_amplitude in (
            self._delays[name] for name in path if name in self._delays
        ):
            leaving = self._grid.time - total
            total += constant + drift * leaving
            if per_frequency.any() or per_amplitude.any():
                frequency, amplitude = self._monitored(leaving)
                total += per_frequency * (frequency - REFERENCE_FREQUENCY_HZ) + per_amplitude * (amplitude - 1)
        return total

    def _delayed(self, rows: Floats, delay: Seconds, rate: Rates | None = None) -> Floats:
        """Bench signals as they were ``delay`` before each time stamp. A clock that is ahead stamps them later."""
        if self._clocks.change_rate and rate is not None:
            rate = rate + self._clocks.rate(self._time - delay) * (1 - rate)
        if self._clocks:
            delay = delay + self._clocks.ahead(self._time - delay)
        lags = np.broadcast_to(_compact(delay) - MARGIN / FS, (6, self._time.size))
        operators = (Delay(lags[k], FS, None if rate is None else rate[k]) for k in range(6))
        return delay_rows(operators, rows, self._time.size)

    def _with_jumps(self, smooth: Seconds, delay: Seconds) -> Seconds:
        return smooth + self._clocks.range_change(self._time - delay, smooth) if self._clocks else smooth

    def pseudorange(self, delay: Seconds = _AT_ONCE) -> Seconds:
        """The pseudorange between the two PBSs, ``delay`` before each time stamp [s]."""
        delay = _compact(delay)
        lag, detour = (
            line[0, :, None] + (line[1, :, None] * (self._time - delay) if line[1].any() else 0.0)
            for line in (self._constellation.arrival_lag, self._constellation.detour)
        )
        return self._with_jumps(self._delayed(self._bench.path, delay - lag) - detour, delay)

    def tdi_delay(self) -> Seconds:
        """The delay that cancels laser noise between beatnotes that are referred to the beam splitters [s]."""
        return self._with_jumps(self._delayed(self._bench.path, _AT_ONCE), _AT_ONCE)

    def prnr(self) -> Seconds:
        """The local clock, less the far clock's reading on the code that reaches the DLL [s]; not yet wrapped."""
        stamping, prn = self._trace(_stamping("prn")), self._scenario.prn
        to_pbs = self._trace((*_stamping("prn"), *_CODE_RECEPTION))
        left = np.array([list(prn.offsets.values()), list(prn.offset_drifts.values())])[..., None]
        extra = (to_pbs - stamping) + self._trace(_CODE_EMISSION)[DISTANT] + self._trace(("prn_offset",))
        extra += left[0] + left[1] * (self._grid.time - to_pbs)
        noise = self._bench.ranging_noise[:, MARGIN:-MARGIN]
        return self.pseudorange(self._grid.sample(to_pbs)) + (self._grid.sample(extra) + noise)

    def _tone_to_splitter(self) -> Seconds:
        """The clock tone's way to the beam splitter, which it passes before the PBS [s]."""
        return self._trace(_TONE_EMISSION) - self._trace(("bs_to_pbs",))

    def beatnotes(self) -> dict[str, Hertz]:
        """The five beatnotes [Hz]."""
        result = {}
        for name, path in _BEATNOTE_PATHS.items():
            delay = self._trace(path)
            result[name] = self._delayed(
                self._bench.beatnotes[name], self._grid.sample(delay), self._grid.sample(delay, 1)
            )
        # A modulation path that grows lowers the tone's frequency.
        frequency = self._constellation.modulation_frequency[:, None]
        pull = -frequency * self._tone_to_splitter()
        far = pull[DISTANT] - frequency[DISTANT] * self._trace(("sbr_offset",))
        result["isi_sideband"] += self._grid.sample(far - pull, 1)
        result["rfi_sideband"] += self._grid.sample(pull[ADJACENT] - pull, 1)
        if self._clocks.change_rate:
            self._retune_sidebands(result["isi_sideband"], result["rfi_sideband"])
        return result

    def _retune_sidebands(self, isi: Hertz, rfi: Hertz) -> None:
        """The tones follow their clocks' changes of frequency, which the bench signals lack; in place."""
        frequency, clocks = self._constellation.modulation_frequency[:, None], self._clocks
        time = self._time - self._grid.sample(self._trace(_BEATNOTE_PATHS["isi_sideband"]))
        path, path_rate = map(self._grid.sample, self._constellation.path_on_clocks(self._grid.time))
        own, far = clocks.rate(time), clocks.rate(clocks.emission(time, path), EMITTER)
        isi += frequency[DISTANT] * (1 - path_rate) * (1 - own) * far / (1 - far) - frequency * own
        time = self._time - self._grid.sample(self._trace(_BEATNOTE_PATHS["rfi_sideband"]))
        rfi += (frequency[ADJACENT] - frequency) * clocks.rate(time)

    def anchors(self) -> Anchors | None:
        """The local tone's phase less the far tone's, as they left their clocks, modulo one cycle."""
        if self._scenario.sbr.anchor_interval is None:
            return None
        interval = round(self._scenario.sbr.anchor_interval * FS)
        index = _ticks(self._first, self._stop, interval, interval // 2) - self._first
        stamp, frequency = self._time[index], self._constellation.modulation_frequency[:, None]

        def at_anchors(delay: Seconds) -> Floats:
            return self._grid.sample(delay)[:, index]

        common = self._trace(_stamping("sideband"))  # seconds long, and kept apart from what is multiplied by GHz
        to_pbs = self._trace(_TONE_RECEPTION)
        local = self._trace((*_receiver("sideband"), "bs_to_qpr")) + self._tone_to_splitter()
        far = self._trace((*_receiver("sideband"), "pbs_to_qpr", "sbr_offset")) + self._trace(_TONE_EMISSION)[DISTANT]
        pseudorange = self.pseudorange(self._grid.sample(to_pbs))[:, index]

        proper = stamp - at_anchors(to_pbs)
        proper = proper - self._constellation.clock_lead(RECEIVER, proper)
        grid = np.arange(self._first - JITTER_MARGIN, self._stop + JITTER_MARGIN) / FS
        sent = proper - self._constellation.path(proper)
        own = np.array([np.interp(proper[k], grid, self._bench.jitter[k]) for k in range(6)])
        other = np.array([np.interp(sent[k], grid, self._bench.jitter[DISTANT[k]]) for k in range(6)])

        beat = frequency - frequency[DISTANT]
        ramp = np.mod(beat * stamp, 1.0) - np.mod(beat * at_anchors(common), 1.0)
        cycles = frequency * (own - at_anchors(local)) - frequency[DISTANT] * (other - at_anchors(far) - pseudorange)
        return Anchors(stamp, np.mod(ramp + cycles, 1.0))

    def monitors(self) -> Monitors:
        """The monitors' readings, every 10 s."""
        ticks = _ticks(self._first, self._stop, _MONITOR_SAMPLES)
        frequency, amplitude = self._monitored(np.broadcast_to(ticks / FS, (6, ticks.size)))
        number, levels = -(-self._first // _MONITOR_SAMPLES), self._scenario.onboard.monitor_noise
        noise = white(self._scenario.seed, "monitors", 12, number, number + ticks.size + 1)[:, :-1]
        return Monitors(ticks / FS, frequency + levels.frequency * noise[:6], amplitude + levels.amplitude * noise[6:])
