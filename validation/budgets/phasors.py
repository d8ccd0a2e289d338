"""The instrument and its fusion as a linear system at one moment, with each signal as a phasor over frequency.

Arrays of signals have the shape (link, frequency). A delay by ``d`` multiplies a phasor by ``exp(−iωd)``.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.data import BEATNOTES, nominal_modulation_frequencies
from fusion.numerics import ADJACENT, DISTANT, EMITTER, LEFT_HANDED, LINKS, RECEIVER
from fusion.support import Floats, Fourier, Hertz, Rates, Seconds
from scenarios import Scenario

#: lisainstrument's laser frequency, the offsets of its lasers on cavities, and its static locking beatnotes [Hz].
LASER_HZ = 2.816e14
_ON_CAVITY_HZ = (0.0, 11e6, 7.5e6, 16e6, -12e6, -7e6)
_LOCKING_HZ = (8e6, 9e6, 10e6, -8.2e6, -8.5e6, -8.7e6)
#: By lock, how many lasers follow the primary along its own arm.
_FOLLOWERS = {"N5": 0, "N4": 1, "N1": 2, "N2": 3, "N3": 4, "N6": 5}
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
    ring = [LINKS.index(lock[3:])]
    for place in range(5):
        ring.append(int((ADJACENT if place % 2 else DISTANT)[ring[-1]]))
    followers = _FOLLOWERS[lock[:2]]
    forwards = [(ring[place], ring[place - 1]) for place in range(1, followers + 1)]
    backwards = [(ring[place], ring[(place + 1) % 6]) for place in range(5, followers, -1)]
    return [(ring[0], None), *forwards, *backwards]


def _mean_beatnotes(scenario: Scenario, time: float, travel_rate: Rates) -> tuple[Hertz, Hertz]:
    """The ISI's and the RFI's carrier beatnotes [Hz]: the frequency plan, and the Doppler shifts."""
    plan, offset = scenario.frequency_plan, np.zeros(6)
    for laser, reference in references(scenario.instrument.lock):
        if reference is None:
            offset[laser] = _ON_CAVITY_HZ[laser]
            continue
        stated = plan.beatnotes[LINKS[laser]]
        beat = (_LOCKING_HZ[laser] if stated is None else stated) + plan.drifts[LINKS[laser]] * time
        doppler = -LASER_HZ * travel_rate[laser] if reference == DISTANT[laser] else 0.0
        offset[laser] = offset[reference] + doppler - beat
    return offset[DISTANT] - LASER_HZ * travel_rate - offset, offset[ADJACENT] - offset


@dataclass(frozen=True)
class Instrument:
    """The constellation at one moment.

    Attributes
    ----------
    arm
        Each link's delay as a phasor.
    of_carriers
        By carrier and link, X2's response to that beatnote.
    of_delays
        By link, carrier and link: the same with each term counted as often as it holds the first link's delay.
    of_doppler
        By link, X2 [Hz] for an error of one in that link's Doppler factor, which multiplies the mean beatnotes.
    range_rate
        Each link's mean rate [s/s].
    """

    lock: str
    subtracts_modulation_noise: bool
    omega: Floats
    arm: Fourier
    of_carriers: dict[str, Fourier]
    of_delays: dict[str, Fourier]
    of_doppler: Fourier
    range_rate: Rates

    @classmethod
    def at(cls, scenario: Scenario, time: float, travel: Seconds, travel_rate: Rates, frequency: Hertz) -> Self:
        """From the light travel times [s] and their rates [s/s], with pytdi's terms of X2."""
        from pytdi.michelson import X2

        omega = 2 * np.pi * frequency
        arm = np.exp(-1j * omega * travel[:, None])
        isi, rfi = _mean_beatnotes(scenario, time, travel_rate)
        of_carriers = {name: np.zeros(arm.shape, complex) for name in _PYTDI_CARRIERS.values()}
        of_delays = {name: np.zeros((6, *arm.shape), complex) for name in _PYTDI_CARRIERS.values()}
        of_doppler = np.zeros(arm.shape, complex)
        for measurement, terms in X2.components.items():
            name, link = _PYTDI_CARRIERS[measurement[:3]], LINKS.index(measurement[-2:])
            mean = (isi if name == "isi_carrier" else rfi)[link]
            for factor, operators in terms:
                path = [LINKS.index(operator[2:]) for operator in operators]
                phasor = np.full(omega.size, factor, complex)
                for k in path:
                    of_doppler[k] += mean * phasor
                    phasor = phasor * arm[k]
                of_carriers[name][link] += phasor
                of_delays[name][:, link] += np.bincount(np.array(path, int), minlength=6)[:, None] * phasor
        clock_rate = np.array(list(scenario.instrument.clocks.rate.values()))
        range_rate = travel_rate + clock_rate[RECEIVER] - clock_rate[EMITTER]
        settings = scenario.instrument.lock, scenario.fusion.subtract_modulation_noise
        return cls(*settings, omega, arm, of_carriers, of_delays, of_doppler, range_rate)

    def silence(self) -> Beatnotes:
        """Beatnotes without any fluctuation."""
        return {name: np.zeros(self.arm.shape, complex) for name in BEATNOTES}

    def laser_noises(self) -> list[Beatnotes]:
        """For each cavity, the beatnotes that a fluctuation of 1 Hz gives. Locked lasers carry it on, coherently."""
        found, order = [], references(self.lock)
        for cavity in (laser for laser, reference in order if reference is None):
            lasers = np.zeros(self.arm.shape, complex)
            for laser, reference in order:
                if reference is None:
                    lasers[laser] = laser == cavity
                else:
                    lasers[laser] = lasers[reference] * (self.arm[laser] if reference == DISTANT[laser] else 1)
            isi, rfi = self.arm * lasers[DISTANT] - lasers, lasers[ADJACENT] - lasers
            found.append({name: isi if name.startswith("isi") else rfi for name in BEATNOTES})
        return found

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
        return direct - np.sum(self.of_doppler * self.rate_errors(beatnotes)[1], axis=0)

    def x2_per_delay_error(self, laser: Beatnotes) -> Fourier:
        """By link, the laser noise that a delay too long by 1 s leaves in X2, to first order [Hz/s]."""
        return -1j * self.omega * sum(np.sum(each * laser[name], axis=1) for name, each in self.of_delays.items())

    def x2_per_advance(self, laser: Beatnotes, name: str) -> Fourier:
        """By link, the same for one beatnote that stage 1 advances by 1 s too much."""
        one_link = np.eye(6)[:, :, None]
        return np.array([self.x2(self.silence() | {name: 1j * self.omega * laser[name] * row}) for row in one_link])
