"""The true on-board delays, composed one after the other along each signal's path.

Fusion undoes them with closed forms. The two share no arithmetic, so that a wrong sign in either cannot cancel.
"""

from dataclasses import dataclass

import numpy as np

from fusion.data import Anchors, Monitors
from fusion.numerics import ADJACENT, DISTANT, EMITTER, RECEIVER, Delay, delay_rows, integrate_over
from fusion.support import Floats, Hertz, Integers, Rates, Seconds
from scenarios.instrument import FS, REFERENCE_FREQUENCY_HZ, Constituent
from scenarios.schema import Scenario
from sim.disturbances.clock_faults import ClockFaults
from sim.disturbances.effects import Added
from sim.engines.bench import JITTER_MARGIN, MARGIN, BenchSignals
from sim.instrument.constellation import ALL_LINKS, Constellation, OpticalDelay
from sim.instrument.slow_quantities import FineGrid, SlowGrid
from sim.randomness import white
from sim.receiver.in_a_run import onboard_delays

#: Samples from one reading of the monitors to the next, which is 10 s.
_MONITOR_SAMPLES = 40
#: Samples by which the table of the ISI's beatnote is wider at each end, since delays look it up at earlier times.
_BEATNOTE_MARGIN = 2048
_NO_DELAY = np.zeros((6, 1))

#: The names of the delays along a signal's path, listed backwards: from where the signal ends to where it starts.
_Path = tuple[str, ...]


def _stamping(signal: str) -> _Path:
    """The path from a signal's measurement to its time stamp."""
    return f"{signal}_timestamp", f"decimation_{signal}"


def _receiver(signal: str) -> _Path:
    """The path through the ISI's receiver, from the photoreceiver to the DPLL."""
    return f"dpll_{signal}", "cable_backend_to_dpll", f"backend_{signal}", "cable_qpr_to_backend", f"qpr_{signal}"


_BEATNOTE_PATHS = {
    "isi_carrier": (*_stamping("carrier"), *_receiver("carrier"), "bs_to_qpr"),
    "isi_sideband": (*_stamping("sideband"), *_receiver("sideband"), "bs_to_qpr"),
    "rfi_carrier": (*_stamping("carrier"), "rfi_carrier"),
    "rfi_sideband": (*_stamping("sideband"), "rfi_sideband"),
    "tmi_carrier": (*_stamping("carrier"), "tmi_carrier"),
}
#: The PRN code's and the clock tone's ways from the PBS to the time stamp, and from the clock to the PBS.
_CODE_RECEPTION = (*_stamping("prn"), "dll", *_receiver("prn"), "pbs_to_qpr")
_CODE_EMISSION = ("eom_to_pbs", "cable_prn_to_eom", "prn_generation", "cable_pmc_to_prn")
_TONE_RECEPTION = (*_stamping("sideband"), *_receiver("sideband"), "pbs_to_qpr")
_TONE_EMISSION = ("eom_to_pbs", "cable_pmc_to_eom", "upconversion")


@dataclass(frozen=True)
class _DelayTerms:
    """One delay of all six MOSAs, as columns: ``constant + drift t + per_frequency (f − f₀) + per_amplitude (a − 1)``.

    Here ``t`` is the time [s], and ``f`` [Hz] and ``a`` are the ISI's beatnote frequency and relative amplitude.
    """

    constant: Seconds
    drift: Rates
    per_frequency: Floats
    per_amplitude: Seconds


def _column(by_link: dict[str, float]) -> Floats:
    return np.array(list(by_link.values()))[:, None]


def _delay_terms(by_link: dict[str, Constituent]) -> _DelayTerms:
    entries = by_link.values()
    return _DelayTerms(
        constant=np.array([[entry.delay] for entry in entries]),
        drift=np.array([[entry.drift] for entry in entries]),
        per_frequency=np.array([[entry.per_frequency] for entry in entries]),
        per_amplitude=np.array([[entry.per_amplitude] for entry in entries]),
    )


def _ticks(first: int, stop: int, spacing: int, phase: int = 0) -> Integers:
    """The samples from ``first`` to ``stop`` that lie ``phase`` samples after a multiple of ``spacing``."""
    return np.arange(first + (phase - first) % spacing, stop, spacing)


def _compact(rows: Floats) -> Floats:
    """Reduce rows that are broadcast from one column to that column, which spares arithmetic on every sample."""
    is_broadcast = rows.strides[1] == 0
    return rows[:, :1] if is_broadcast else rows


class Onboard:
    """Turns the bench signals of the samples ``first`` to ``stop`` into what the phasemeters report."""

    def __init__(
        self, scenario: Scenario, clock_faults: ClockFaults, bench: BenchSignals, first: int, stop: int
    ) -> None:
        self._scenario = scenario
        self._clock_faults = clock_faults
        self._bench = bench
        self._first = first
        self._stop = stop
        self._time = np.arange(first, stop) / FS
        targets = {effect.target for effect in scenario.effects} - {"clock"}
        self._effects = {target: Added(scenario, target) for target in targets}
        self._grid = FineGrid(first, stop) if targets else SlowGrid(first, stop)
        self._constellation = Constellation(scenario)
        self._tone_frequency = self._constellation.modulation_frequency[:, None]
        self._delays = {name: _delay_terms(by_link) for name, by_link in onboard_delays(scenario).items()}
        self._isi_table_time = SlowGrid(first - _BEATNOTE_MARGIN, stop + _BEATNOTE_MARGIN).time
        self._isi_table = np.abs(self._constellation.carrier_beats(self._isi_table_time).isi)

    def _isi_frequency(self, time: Seconds) -> Hertz:
        """The size of the ISI's carrier beatnote at times of shape (6, n) [Hz]."""
        return np.array([np.interp(time[k], self._isi_table_time, self._isi_table[k]) for k in range(6)])

    def _isi_amplitude(self, time: Seconds) -> Floats:
        """The ISI's relative amplitude at times of shape (6, n): a sine about 1, a sixth of a turn on for each link."""
        sine = self._scenario.onboard.amplitude
        cycles = time / sine.period + np.arange(6)[:, None] / 6
        return 1 + sine.variation * np.sin(2 * np.pi * cycles)

    def _time_in(self, path: _Path, earlier: Seconds | float = 0.0) -> Seconds:
        """How long a signal has spent in a path that it leaves at the grid's times, or so much ``earlier`` [s].

        Each delay is evaluated at the time when the signal leaves it, which is why paths are listed backwards.
        """
        total = np.zeros((6, self._grid.time.size))
        for name in path:
            if name not in self._delays and name not in self._effects:
                continue
            leaving = self._grid.time - earlier - total
            if name in self._effects:
                total += self._effects[name].rows(ALL_LINKS, leaving)
            if name not in self._delays:
                continue
            terms = self._delays[name]
            total += terms.constant + terms.drift * leaving
            if terms.per_frequency.any() or terms.per_amplitude.any():
                from_frequency = terms.per_frequency * (self._isi_frequency(leaving) - REFERENCE_FREQUENCY_HZ)
                from_amplitude = terms.per_amplitude * (self._isi_amplitude(leaving) - 1)
                total += from_frequency + from_amplitude
        return total

    def _delayed(self, rows: Floats, delay: Seconds, rate: Rates | None = None) -> Floats:
        """Bench signals as they were ``delay`` before each time stamp. A clock that is ahead stamps them later.

        Frequencies need the delay's ``rate`` [s/s] for their Doppler factor; ranges take none.
        """
        if self._clock_faults.change_frequency and rate is not None:
            rate = rate + self._clock_faults.rate(self._time - delay) * (1 - rate)
        if self._clock_faults.present:
            delay = delay + self._clock_faults.ahead(self._time - delay)
        size = self._time.size
        shifts = np.broadcast_to(_compact(delay) - MARGIN / FS, (6, size))  # the bench signals begin a margin early
        operators = (Delay(shifts[k], FS, None if rate is None else rate[k]) for k in range(6))
        return delay_rows(operators, rows, size)

    def _with_clock_faults(self, faultless: Seconds, delay: Seconds) -> Seconds:
        """Add the faults of both ends' clocks to ranges that hold ``delay`` before each time stamp [s]."""
        if not self._clock_faults.present:
            return faultless
        return faultless + self._clock_faults.range_change(self._time - delay, faultless)

    def _value_before(self, optical: OpticalDelay, delay: Seconds) -> Seconds:
        """An optical delay's value ``delay`` before each time stamp [s]; a single column if it does not change."""
        if not (optical.drift.any() or optical.terms):
            return optical.constant[:, None]
        times = np.broadcast_to(self._time - delay, (6, self._time.size))
        return np.array([optical.on(link, times[link]) for link in range(6)])

    def pseudorange(self, delay: Seconds = _NO_DELAY) -> Seconds:
        """The pseudorange between the two PBSs, ``delay`` before each time stamp [s]."""
        delay = _compact(delay)
        arrival_lag = self._value_before(self._constellation.arrival_lag, delay)
        detour = self._value_before(self._constellation.detour, delay)
        faultless = self._delayed(self._bench.path, delay - arrival_lag) - detour
        return self._with_clock_faults(faultless, delay)

    def tdi_delay(self) -> Seconds:
        """The delay that cancels laser noise between beatnotes that are referred to the beam splitters [s]."""
        return self._with_clock_faults(self._delayed(self._bench.path, _NO_DELAY), _NO_DELAY)

    def prnr(self) -> Seconds:
        """The local clock, less the far clock's reading on the code that reaches the DLL [s]; not yet wrapped.

        It is the pseudorange at the time when the code passed the PBS, plus an offset and the ranging noise. The offset
        is the code's time from the far clock to the far PBS and from the local PBS to the DLL, plus the scenario's own
        offsets, drifts and effects.
        """
        since_pbs = self._time_in(_CODE_RECEPTION)
        pbs_to_dll = since_pbs - self._time_in(_stamping("prn"))
        offset = pbs_to_dll + self._time_in(_CODE_EMISSION)[DISTANT] + self._time_in(("prn_offset",))
        prn = self._scenario.prn
        offset += _column(prn.offsets) + _column(prn.offset_drifts) * (self._grid.time - since_pbs)
        if "prnr" in self._effects:
            offset += self._effects["prnr"].rows(ALL_LINKS, self._grid.time - since_pbs)
        noise = self._bench.ranging_noise[:, MARGIN:-MARGIN]
        return self.pseudorange(self._grid.sample(since_pbs)) + (self._grid.sample(offset) + noise)

    def _tone_time_in(self, path: _Path) -> Seconds:
        """How long the clock tone that is stamped at the grid's times has spent in a path before its decimation [s]."""
        return self._time_in(path, earlier=self._time_in(_stamping("sideband")))

    def _tone_to_splitter(self) -> Seconds:
        """The clock tone's way to the beam splitter, which it passes before the PBS [s]."""
        return self._tone_time_in(_TONE_EMISSION) - self._tone_time_in(("bs_to_pbs",))

    def beatnotes(self) -> dict[str, Hertz]:
        """The five beatnotes [Hz]."""
        beatnotes = {}
        for name, path in _BEATNOTE_PATHS.items():
            delay = self._time_in(path)
            rate = self._grid.sample(delay, derivative=1)
            beatnotes[name] = self._delayed(self._bench.beatnotes[name], self._grid.sample(delay), rate)

        # A modulation path shifts the tone's phase [cycles], so a path that grows lowers the tone's frequency.
        local_phase = -self._tone_frequency * self._tone_to_splitter()
        far_phase = local_phase[DISTANT] - self._tone_frequency[DISTANT] * self._tone_time_in(("sbr_offset",))
        beatnotes["isi_sideband"] += self._grid.sample(far_phase - local_phase, derivative=1)
        beatnotes["rfi_sideband"] += self._grid.sample(local_phase[ADJACENT] - local_phase, derivative=1)

        # The tones follow their clocks' changes of frequency, which the bench signals lack.
        if self._clock_faults.change_frequency:
            beatnotes["isi_sideband"] += self._isi_sideband_retuning()
            beatnotes["rfi_sideband"] += self._rfi_sideband_retuning()
        return beatnotes

    def _time_on_bench(self, beatnote: str) -> Seconds:
        """For each time stamp, the clock's reading when that sample of a beatnote was on the optical bench [s]."""
        return self._time - self._grid.sample(self._time_in(_BEATNOTE_PATHS[beatnote]))

    def _isi_sideband_retuning(self) -> Hertz:
        """What the clocks' changes of frequency ``ẋ`` add to the ISI's sideband beatnote [Hz].

        ``ν_ji (1 − Ṙ) (1 − ẋ_i) ẋ_j / (1 − ẋ_j) − ν_ij ẋ_i``, for the tones' frequencies ``ν`` and the range
        rate ``Ṙ``.
        """
        reception = self._time_on_bench("isi_sideband")
        paths = self._constellation.path_on_clocks(self._grid.time)
        emission = self._clock_faults.emission(reception, self._grid.sample(paths.delay))
        local_rate = self._clock_faults.rate(reception)
        far_rate = self._clock_faults.rate(emission, EMITTER)
        received_tone = self._tone_frequency[DISTANT] * (1 - self._grid.sample(paths.rate)) * (1 - local_rate)
        return received_tone * far_rate / (1 - far_rate) - self._tone_frequency * local_rate

    def _rfi_sideband_retuning(self) -> Hertz:
        """What a clock's change of frequency ``ẋ`` adds to the RFI's sideband beatnote: ``(ν_ik − ν_ij) ẋ_i`` [Hz]."""
        rate = self._clock_faults.rate(self._time_on_bench("rfi_sideband"))
        return (self._tone_frequency[ADJACENT] - self._tone_frequency) * rate

    def _modulation_jitters(self, scet: Seconds) -> tuple[Seconds, Seconds]:
        """The local tone's jitter when its clock reads ``scet``, and that of the far tone which then arrives [s]."""
        reception = scet - self._constellation.clock_lead(RECEIVER, scet)
        emission = reception - self._constellation.path(reception)
        jitter_time = np.arange(self._first - JITTER_MARGIN, self._stop + JITTER_MARGIN) / FS
        jitter = self._bench.modulation_jitter
        local = np.array([np.interp(reception[k], jitter_time, jitter[k]) for k in range(6)])
        far = np.array([np.interp(emission[k], jitter_time, jitter[DISTANT[k]]) for k in range(6)])
        return local, far

    def _carrier_phase_between_paths(self, index: Integers) -> Floats:
        """The ISI carrier's phase at some samples, less the carrier's part of the sideband's phase [cycles].

        The two were on the bench at different times. The difference is the bench's beatnote, integrated between them.
        """
        delays = []
        for beatnote in ("isi_sideband", "isi_carrier"):
            delay = self._grid.sample(self._time_in(_BEATNOTE_PATHS[beatnote]))[:, index]
            delays.append(delay + self._clock_faults.ahead(self._time[index] - delay))
        sideband_delay, carrier_delay = delays
        start = (index + MARGIN) / FS - sideband_delay
        duration = sideband_delay - carrier_delay
        carrier = self._bench.beatnotes["isi_carrier"]
        return np.array([integrate_over(carrier[k], FS, start[k], duration[k]) for k in range(6)])

    def anchors(self) -> Anchors | None:
        """The phase of the ISI's carrier less that of its sideband, modulo one cycle.

        It is the carrier's phase between the two signals' paths, and the local tone's phase less the far tone's:
        ``(ν_ij − ν_ji) (t − s) + ν_ij (m_ij − d_local) − ν_ji (m_ji − d_far − R)`` [cycles], for the tones' frequencies
        ``ν``, the stamping delay ``s``, the modulation jitters ``m``, the tones' on-board delays ``d`` and the
        pseudorange ``R``. Returns None if the scenario has no anchors.
        """
        if self._scenario.sbr.anchor_interval is None:
            return None
        spacing = round(self._scenario.sbr.anchor_interval * FS)
        index = _ticks(self._first, self._stop, spacing, phase=spacing // 2) - self._first
        stamp = self._time[index]

        def at_anchors(delay: Seconds) -> Seconds:
            return self._grid.sample(delay)[:, index]

        since_pbs = self._time_in(_TONE_RECEPTION)
        pseudorange = self.pseudorange(self._grid.sample(since_pbs))[:, index]
        local_jitter, far_jitter = self._modulation_jitters(stamp - at_anchors(since_pbs))

        local_delay = self._tone_time_in((*_receiver("sideband"), "bs_to_qpr")) + self._tone_to_splitter()
        far_delay = self._tone_time_in((*_receiver("sideband"), "pbs_to_qpr", "sbr_offset"))
        far_delay += self._tone_time_in(_TONE_EMISSION)[DISTANT]
        local_cycles = self._tone_frequency * (local_jitter - at_anchors(local_delay))
        far_cycles = self._tone_frequency[DISTANT] * (far_jitter - at_anchors(far_delay) - pseudorange)

        # The stamping delay is seconds long and common to both tones. It is kept apart from what is multiplied by GHz.
        stamping_delay = at_anchors(self._time_in(_stamping("sideband")))
        beat = self._tone_frequency - self._tone_frequency[DISTANT]
        ramp = np.mod(beat * stamp, 1.0) - np.mod(beat * stamping_delay, 1.0)
        carrier = np.mod(self._carrier_phase_between_paths(index), 1.0)
        return Anchors(stamp, np.mod(ramp + carrier + (local_cycles - far_cycles), 1.0), physical=True)

    def monitors(self) -> Monitors:
        """The monitors' readings of the ISI's beatnote frequency and amplitude, every 10 s."""
        time = _ticks(self._first, self._stop, _MONITOR_SAMPLES) / FS
        times = np.broadcast_to(time, (6, time.size))

        first_reading = -(-self._first // _MONITOR_SAMPLES)  # rounded up
        # One sample more is drawn and dropped, since a short span may hold no reading and a draw cannot be empty.
        noise = white(self._scenario.seed, "monitors", 12, first_reading, first_reading + time.size + 1)[:, :-1]
        frequency_noise, amplitude_noise = np.split(noise, 2)
        sigmas = self._scenario.onboard.monitor_noise
        return Monitors(
            time=time,
            frequency=self._isi_frequency(times) + sigmas.frequency * frequency_noise,
            amplitude=self._isi_amplitude(times) + sigmas.amplitude * amplitude_noise,
        )
