"""The noise-free instrument as functions of time: clocks, light paths, and the lasers' frequency offsets.

Functions of a link take times of shape (6, n) or (n,), and return shape (6, n).
"""

import functools
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from fusion.data import nominal_modulation_frequencies
from fusion.numerics import ADJACENT, DISTANT, EMITTER, LEFT_HANDED, LINKS, RECEIVER
from fusion.support import Floats, Hertz, Integers, Rates, Seconds
from scenarios.schema import Scenario
from sim.disturbances.plan import locking_beatnotes
from sim.orbits import orbit_table

LASER_FREQUENCY_HZ = 2.816e14
#: lisainstrument's static plan [Hz]: the offsets of lasers that are locked to a cavity, and the others' beatnotes.
_CAVITY_HZ = np.array([0.0, 11e6, 7.5e6, 16e6, -12e6, -7e6])
_LOCKING_BEAT_HZ = np.array([8e6, 9e6, 10e6, -8.2e6, -8.5e6, -8.7e6])
#: The six lasers form a ring. By lock: how many follow the primary along its own arm; the rest go the other way round.
_ALONG_THE_ARM = {"N1": 2, "N2": 3, "N3": 4, "N4": 1, "N5": 0, "N6": 5}


@functools.cache
def frequency_plan(lock: str) -> tuple[list[tuple[int, str]], Floats, Floats]:
    """The lasers with their lock types, each after its reference; then cavity offsets and locking beatnotes [Hz].

    These are lisainstrument's, whose import would take as long as simulating a day.
    """
    if lock in ("six", "three"):
        lasers = [(k, "cavity" if lock == "six" or LEFT_HANDED[k] else "adjacent") for k in range(6)]
        return lasers, _CAVITY_HZ, _LOCKING_BEAT_HZ
    along, primary = _ALONG_THE_ARM[lock[:2]], LINKS.index(lock[3:])
    lasers, steps = [(primary, "cavity")], [("distant", DISTANT), ("adjacent", ADJACENT)]
    for way, count in enumerate((along, 5 - along)):
        link = primary
        for number in range(count):
            kind, neighbour = steps[(way + number) % 2]
            lasers.append((link := int(neighbour[link]), kind))
    return lasers, _CAVITY_HZ, _LOCKING_BEAT_HZ


class Constellation:
    """One scenario's orbits, clocks and frequency plan.

    The light's path runs from the emitter's beam splitter to the receiver's photoreceiver, less the local beam's way
    there. A beatnote that is formed over this path, and then delayed by the local beam's way, is the real one.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.orbits = orbit_table(scenario)
        self.modulation_frequency = nominal_modulation_frequencies()
        self.lock, self._cavity, self.locking_beat = frequency_plan(scenario.instrument.lock)
        self.plan = locking_beatnotes(scenario, dict(self.lock), self.locking_beat)
        self._clocks = scenario.instrument.clocks.polynomial()
        self._clock_rates: Any = polynomial.polyder(self._clocks)

        def path(name: str) -> Seconds:
            links = scenario.onboard.constituents[name].values()
            return np.array([[entry.delay for entry in links], [entry.drift for entry in links]])

        #: Constant and drift of how much later the far beam, rather than the local one, meets the photoreceiver.
        self.arrival_lag = path("pbs_to_qpr") - path("bs_to_qpr")
        #: The same of the whole path, less the pseudorange.
        self.detour = path("bs_to_pbs")[:, DISTANT] + self.arrival_lag

    def clock(self, spacecraft: Any, time: Seconds) -> Seconds:
        """SCET less proper time [s], for one or more spacecraft; Reinhardt et al. (2024), Eqs. 1, 2 and 59."""
        return polynomial.polyval(time, self._clocks[:, spacecraft, None], tensor=False)

    def clock_rate(self, spacecraft: Any, time: Seconds) -> Rates:
        """Its derivative [s/s]."""
        return polynomial.polyval(time, self._clock_rates[:, spacecraft, None], tensor=False)

    def clock_lead(self, spacecraft: Integers, scet: Seconds) -> Seconds:
        """The same deviation, as a function of the clock's own reading."""
        lead = self.clock(spacecraft, scet)
        for _ in range(3):
            lead = self.clock(spacecraft, scet - lead)
        return lead

    def link_path(self, link: int, time: Seconds) -> Seconds:
        """One link's light path in proper time [s]."""
        return self.orbits.ppr[link](time) + (self.detour[0, link] + self.detour[1, link] * time)

    def link_path_rate(self, link: int, time: Seconds) -> Rates:
        """Its derivative [s/s]."""
        return self.orbits.ppr_rate[link](time) + self.detour[1, link]

    def path(self, time: Seconds) -> Seconds:
        """All six light paths [s]."""
        return np.array([self.link_path(k, row) for k, row in enumerate(np.broadcast_to(time, (6, time.shape[-1])))])

    def path_rate(self, time: Seconds) -> Rates:
        """Their derivatives [s/s]."""
        rows = np.broadcast_to(time, (6, time.shape[-1]))
        return np.array([self.link_path_rate(k, row) for k, row in enumerate(rows)])

    def _laser(self, link: int, time: Seconds) -> Hertz:
        """A laser's offset from the central frequency [Hz]."""
        kind = dict(self.lock)[link]
        if kind == "cavity":
            return np.full(time.shape, self._cavity[link])
        reference = self._laser(ADJACENT[link], time) if kind == "adjacent" else self._received(link, time)
        return reference - self.plan[link](time) * (1 + self.clock_rate(RECEIVER[link], time))

    def _received(self, link: int, time: Seconds) -> Hertz:
        rate = self.link_path_rate(link, time)
        return (1 - rate) * self._laser(DISTANT[link], time - self.link_path(link, time)) - rate * LASER_FREQUENCY_HZ

    def carrier_beats(self, scet: Seconds) -> tuple[Hertz, Hertz]:
        """The ISI's and the RFI's carrier beatnotes, as each spacecraft's clock counts them [Hz]."""
        time = scet - self.clock_lead(RECEIVER, scet)
        local = np.array([self._laser(k, time[k]) for k in range(6)])
        received = np.array([self._received(k, time[k]) for k in range(6)])
        speed = 1 + self.clock_rate(RECEIVER, time)
        return (received - local) / speed, (local[ADJACENT] - local) / speed

    def path_on_clocks(self, scet: Seconds) -> tuple[Floats, Floats]:
        """The light paths as the two clocks see them [s], and their rates [s/s]: the delays that TDI needs.

        They are the pseudoranges of Reinhardt et al. (2024), Eqs. 4 and 5.
        """
        lead = self.clock_lead(RECEIVER, scet)
        time = scet - lead
        path, rate = self.path(time), self.path_rate(time)
        own, far = self.clock_rate(RECEIVER, time), self.clock_rate(EMITTER, time - path)
        return lead + path - self.clock(EMITTER, time - path), (own - far + rate * (1 + far)) / (1 + own)
