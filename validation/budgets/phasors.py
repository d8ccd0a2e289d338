"""The instrument and its fusion as a linear system at one instant, with each signal as a phasor over frequency.

Arrays of signals have the shape (link, frequency). A delay by ``d`` multiplies a phasor by ``exp(−iωd)``.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import polynomial

from fusion.data import BEATNOTES, nominal_modulation_frequencies
from fusion.numerics import ADJACENT, DISTANT, EMITTER, LEFT_HANDED, LINKS, RECEIVER
from fusion.support import Floats, Fourier, Hertz, Rates, Seconds
from scenarios import Scenario
from sim.disturbances.plan import locking_beatnotes
from sim.instrument.locks import laser_locks

#: lisainstrument's laser frequency, and the offsets of its lasers on cavities [Hz].
LASER_HZ = 2.816e14
_ON_CAVITY_HZ = (0.0, 11e6, 7.5e6, 16e6, -12e6, -7e6)
#: By lock, how many lasers follow the primary along its own arm.
_FOLLOWERS = {"N5": 0, "N4": 1, "N1": 2, "N2": 3, "N3": 4, "N6": 5}
#: Our names for pytdi's measurements.
_PYTDI_CARRIERS = {"sci": "isi_carrier", "ref": "rfi_carrier", "tmi": "tmi_carrier"}

#: By name, the five beatnotes' fluctuations [Hz].
Beatnotes = dict[str, Fourier]


def references(lock: str) -> list[tuple[int, int | None]]:
    """Each laser with the one that it is locked to, which comes before it; None for one on a cavity.

    The lasers form a ring, whose neighbours are in turn across an arm and on the same spacecraft.
    """
    if lock == "six":
        return [(laser, None) for laser in range(6)]
    if lock == "three":
        return [(laser, None if LEFT_HANDED[laser] else int(ADJACENT[laser])) for laser in range(6)]
    scheme, primary = lock.split("-")  # such as "N1-12"
    ring = [LINKS.index(primary)]
    for place in range(5):
        neighbour = ADJACENT if place % 2 else DISTANT
        ring.append(int(neighbour[ring[-1]]))
    followers = _FOLLOWERS[scheme]
    forwards = [(ring[place], ring[place - 1]) for place in range(1, followers + 1)]
    backwards = [(ring[place], ring[(place + 1) % 6]) for place in range(5, followers, -1)]
    return [(ring[0], None), *forwards, *backwards]


def _mean_beatnotes(scenario: Scenario, time: float, travel_rate: Rates) -> tuple[Hertz, Hertz]:
    """The ISI's and the RFI's carrier beatnotes [Hz]: the frequency plan, and the Doppler shifts."""
    plan = locking_beatnotes(scenario, laser_locks(scenario.instrument.lock))
    offset = np.zeros(6)  # each laser's frequency less LASER_HZ
    for laser, reference in references(scenario.instrument.lock):
        if reference is None:
            offset[laser] = _ON_CAVITY_HZ[laser]
            continue
        beat = float(plan[laser](np.array(time)))
        doppler = -LASER_HZ * travel_rate[laser] if reference == DISTANT[laser] else 0.0
        offset[laser] = offset[reference] + doppler - beat
    isi = offset[DISTANT] - LASER_HZ * travel_rate - offset
    rfi = offset[ADJACENT] - offset
    return isi, rfi


@dataclass(frozen=True)
class Instrument:
    """The constellation at one instant.

    Attributes
    ----------
    omega
        The angular frequencies [rad/s].
    arm
        Each link's delay as a phasor.
    of_carriers
        By carrier and link, X2's response to that beatnote.
    of_delays
        By carrier, delayed link and the beatnote's link: X2's response to that beatnote, with each term counted as
        often as it holds the delayed link's delay.
    of_doppler
        By link, X2 [Hz] for an error of one in that link's Doppler factor, which multiplies the mean beatnotes.
    range_rate
        Each link's mean rate [s/s].
    isi_beatnote
        Each link's mean carrier beatnote [Hz].
    """

    lock: str
    subtracts_modulation_noise: bool
    omega: Floats
    arm: Fourier
    of_carriers: dict[str, Fourier]
    of_delays: dict[str, Fourier]
    of_doppler: Fourier
    range_rate: Rates
    isi_beatnote: Hertz

    @classmethod
    def at(
        cls,
        scenario: Scenario,
        time: float,
        travel: Seconds,
        travel_rate: Rates,
        frequency: Hertz,
        variable: str = "X2",
    ) -> Self:
        """From the light travel times [s] and their rates [s/s], with pytdi's terms of X2.

        With the ``variable`` Y2 or Z2, all that is said of X2 here holds for that one.
        """
        from pytdi import michelson

        omega = 2 * np.pi * frequency
        arm = np.exp(-1j * omega * travel[:, None])
        isi, rfi = _mean_beatnotes(scenario, time, travel_rate)
        of_carriers = {name: np.zeros(arm.shape, complex) for name in _PYTDI_CARRIERS.values()}
        of_delays = {name: np.zeros((6, *arm.shape), complex) for name in _PYTDI_CARRIERS.values()}
        of_doppler = np.zeros(arm.shape, complex)
        for measurement, terms in getattr(michelson, variable).components.items():
            name = _PYTDI_CARRIERS[measurement[:3]]  # a measurement is named like "sci_12", an operator like "D_12"
            link = LINKS.index(measurement[-2:])
            mean = (isi if name == "isi_carrier" else rfi)[link]
            for factor, operators in terms:
                path = [LINKS.index(operator[2:]) for operator in operators]
                phasor = np.full(omega.size, factor, complex)
                for k in path:
                    of_doppler[k] += mean * phasor
                    phasor = phasor * arm[k]
                of_carriers[name][link] += phasor
                times_delayed = np.bincount(np.array(path, int), minlength=6)
                of_delays[name][:, link] += times_delayed[:, None] * phasor
        clock_rate = np.asarray(polynomial.polyval(time, polynomial.polyder(scenario.instrument.clocks.polynomial())))
        return cls(
            lock=scenario.instrument.lock,
            subtracts_modulation_noise=scenario.fusion.subtract_modulation_noise,
            omega=omega,
            arm=arm,
            of_carriers=of_carriers,
            of_delays=of_delays,
            of_doppler=of_doppler,
            range_rate=travel_rate + clock_rate[RECEIVER] - clock_rate[EMITTER],
            isi_beatnote=isi,
        )

    def silence(self) -> Beatnotes:
        """Beatnotes without any fluctuation."""
        return {name: np.zeros(self.arm.shape, complex) for name in BEATNOTES}

    @property
    def frequency(self) -> Hertz:
        """The frequencies [Hz]."""
        return self.omega / (2 * np.pi)

    @property
    def cavities(self) -> list[int]:
        """The lasers that are locked to a cavity."""
        return [laser for laser, reference in references(self.lock) if reference is None]

    def laser_noise(self, source: int) -> Beatnotes:
        """The beatnotes that a fluctuation of 1 Hz in one laser gives. Locked lasers carry it on, coherently."""
        lasers = np.zeros(self.arm.shape, complex)
        lasers[source] = 1
        for laser, reference in references(self.lock):
            if reference == DISTANT[laser]:
                lasers[laser] += lasers[reference] * self.arm[laser]
            elif reference is not None:
                lasers[laser] += lasers[reference]
        across_the_arm = self.arm * lasers[DISTANT] - lasers
        on_board = lasers[ADJACENT] - lasers
        return {name: across_the_arm if name.startswith("isi") else on_board for name in BEATNOTES}

    def modulation_noise(self, mosa: int) -> Beatnotes:
        """The beatnotes that a fractional fluctuation of one in a MOSA's modulation frequency gives."""
        tone = np.zeros(self.arm.shape, complex)
        tone[mosa] = nominal_modulation_frequencies()[mosa]
        return self.silence() | {"isi_sideband": self.arm * tone[DISTANT] - tone, "rfi_sideband": tone[ADJACENT] - tone}

    def rate_errors(self, beatnotes: Beatnotes) -> tuple[Fourier, Fourier]:
        """What some fluctuations leave in the range rates [s/s], before and after the ΔM correction (Eqs. 32, B5)."""
        distant = nominal_modulation_frequencies()[DISTANT, None]
        raw = (beatnotes["isi_carrier"] - beatnotes["isi_sideband"]) / distant
        if not self.subtracts_modulation_noise:
            return raw, raw
        seen = beatnotes["rfi_carrier"] - beatnotes["rfi_sideband"]
        delta_m = ((seen - seen[ADJACENT]) / 2)[LEFT_HANDED]
        correction = np.where(LEFT_HANDED[:, None], -self.arm * delta_m[EMITTER], delta_m[RECEIVER])
        return raw, raw + correction / distant

    def x2(self, beatnotes: Beatnotes) -> Fourier:
        """X2 [Hz] with the fused delays: the carriers' own share, and that of the rates' errors."""
        direct = sum(np.sum(response * beatnotes[name], axis=0) for name, response in self.of_carriers.items())
        _, rate_error = self.rate_errors(beatnotes)
        return direct - np.sum(self.of_doppler * rate_error, axis=0)

    def x2_per_delay_error(self, laser: Beatnotes) -> Fourier:
        """By link, the laser noise that a delay too long by 1 s leaves in X2, to first order [Hz/s]."""
        delayed_terms = sum(np.sum(response * laser[name], axis=1) for name, response in self.of_delays.items())
        return -1j * self.omega * delayed_terms

    def x2_per_advance(self, laser: Beatnotes, name: str) -> Fourier:
        """By link, the laser noise that X2 keeps if stage 1 advances the beatnote ``name`` by 1 s too much [Hz/s]."""
        derivative = 1j * self.omega * laser[name]
        return np.array([self.x2(beatnotes) for beatnotes in self.on_each_link(name, derivative)])

    def on_each_link(self, name: str, signal: Fourier | Floats) -> list[Beatnotes]:
        """For each link, beatnotes that are silent but for a signal in that link's beatnote ``name``."""
        return [self.silence() | {name: (signal * only_one[:, None]).astype(complex)} for only_one in np.eye(6)]
