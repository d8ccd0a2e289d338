"""The noise-free instrument as functions of time: clocks, light paths, and the lasers' frequency offsets.

Functions of a link take times of shape (6, n) or (n,), and return shape (6, n). ``scet`` is a spacecraft clock's own
reading, and ``time`` is the spacecraft's proper time; both count from the start of the run.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from fusion.data import nominal_modulation_frequencies
from fusion.numerics import ADJACENT, DISTANT, EMITTER, RECEIVER
from fusion.support import Hertz, Integers, Rates, Seconds
from scenarios.schema import Scenario
from sim.disturbances.effects import Added
from sim.disturbances.plan import locking_beatnotes
from sim.instrument.locks import CAVITY_OFFSETS_HZ, laser_locks
from sim.instrument.slow_quantities import FineGrid, SlowGrid
from sim.orbits import orbit_table

#: The central frequency, from which every laser's offset counts [Hz].
LASER_FREQUENCY_HZ = 2.816e14
#: The indices of the six links, and of the three spacecraft.
ALL_LINKS = np.arange(6)
ALL_SPACECRAFT = np.arange(3)
#: Fixed-point steps that invert a clock's polynomial. Each multiplies the error by the clock's rate, 1e-5 or less.
_CLOCK_INVERSION_STEPS = 3


class _Term(NamedTuple):
    """The effects on one optical delay, with the sign that they enter a sum with and, by link, the MOSA they are on."""

    effects: Added
    sign: float
    mosa: Integers


class OpticalDelay(NamedTuple):
    """A delay ``constant + drift t`` for each link, of shape (6,), [s] and [s/s]; and the user's effects on it."""

    constant: Seconds
    drift: Rates
    terms: tuple[_Term, ...]

    def plus(self, other: "OpticalDelay", sign: float = 1.0) -> "OpticalDelay":
        """This delay with another added, or with ``sign`` −1 subtracted."""
        terms = tuple(term._replace(sign=sign * term.sign) for term in other.terms)
        return OpticalDelay(self.constant + sign * other.constant, self.drift + sign * other.drift, self.terms + terms)

    def on(self, link: int, time: Seconds) -> Seconds:
        """One link's delay [s]."""
        effects = sum(term.sign * term.effects.on(term.mosa[link], time) for term in self.terms)
        return self.constant[link] + self.drift[link] * time + effects

    def rate_on(self, link: int, time: Seconds) -> Rates:
        """The time derivative of one link's delay [s/s]."""
        return self.drift[link] + sum(term.sign * term.effects.rate_on(term.mosa[link], time) for term in self.terms)


class CarrierBeats(NamedTuple):
    """The carrier beatnotes of the ISI and of the RFI: shape (6, n) [Hz]."""

    isi: Hertz
    rfi: Hertz


class PathsOnClocks(NamedTuple):
    """The light paths as the clocks at their two ends see them [s], and their rates [s/s]: shape (6, n)."""

    delay: Seconds
    rate: Rates


def _optical_delay(scenario: Scenario, name: str, mosa: Integers) -> OpticalDelay:
    """One of the scenario's on-board delays on the optical bench. Each link takes that of its entry in ``mosa``."""
    entries = scenario.onboard.constituents[name].values()
    effects = Added(scenario, name)
    return OpticalDelay(
        constant=np.array([entry.delay for entry in entries])[mosa],
        drift=np.array([entry.drift for entry in entries])[mosa],
        terms=(_Term(effects, 1.0, mosa),) if effects else (),
    )


class Constellation:
    """One scenario's orbits, clocks and frequency plan.

    The light's path runs from the emitter's beam splitter to the receiver's photoreceiver, less the local beam's way
    there. A beatnote that is formed over this path, and then delayed by the local beam's way, is the real one.

    Attributes
    ----------
    modulation_frequency
        Of each MOSA's clock tone: shape (6,) [Hz].
    locks
        Each laser's kind of lock, in an order in which it comes after its reference.
    plan
        Each MOSA's locking beatnote [Hz], as a function of time.
    arrival_lag
        The far beam's way from the PBS to the photoreceiver, less the local beam's way there from the beam splitter.
    detour
        The light's path less the pseudorange, which runs from PBS to PBS.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.orbits = orbit_table(scenario)
        self.modulation_frequency = nominal_modulation_frequencies()
        self.locks = laser_locks(scenario.instrument.lock)
        self.plan = locking_beatnotes(scenario, self.locks)
        self._clock_polynomials: Any = scenario.instrument.clocks.polynomial()
        self._clock_rate_polynomials: Any = polynomial.polyder(self._clock_polynomials)

        far_beam = _optical_delay(scenario, "pbs_to_qpr", ALL_LINKS)
        local_beam = _optical_delay(scenario, "bs_to_qpr", ALL_LINKS)
        outgoing_beam = _optical_delay(scenario, "bs_to_pbs", DISTANT)
        self.arrival_lag = far_beam.plus(local_beam, sign=-1.0)
        self.detour = outgoing_beam.plus(self.arrival_lag)

    def grid(self, first: int, stop: int) -> SlowGrid:
        """The grid on which the light paths and the beatnotes of the samples ``first`` to ``stop`` are computed."""
        return FineGrid(first, stop) if self.detour.terms else SlowGrid(first, stop)

    def clock(self, spacecraft: Any, time: Seconds) -> Seconds:
        """SCET less proper time [s], for one or more spacecraft; Reinhardt et al. (2024), Eqs. 1, 2 and 59."""
        return polynomial.polyval(time, self._clock_polynomials[:, spacecraft, None], tensor=False)

    def clock_rate(self, spacecraft: Any, time: Seconds) -> Rates:
        """The time derivative of SCET less proper time [s/s], for one or more spacecraft."""
        return polynomial.polyval(time, self._clock_rate_polynomials[:, spacecraft, None], tensor=False)

    def clock_lead(self, spacecraft: Integers, scet: Seconds) -> Seconds:
        """SCET less proper time when the clock reads ``scet`` [s]: the solution of ``lead = clock(scet − lead)``."""
        lead = self.clock(spacecraft, scet)
        for _ in range(_CLOCK_INVERSION_STEPS):
            lead = self.clock(spacecraft, scet - lead)
        return lead

    def link_path(self, link: int, time: Seconds) -> Seconds:
        """One link's light path in proper time [s]: the proper pseudorange plus the detour."""
        return self.orbits.ppr[link](time) + self.detour.on(link, time)

    def link_path_rate(self, link: int, time: Seconds) -> Rates:
        """The time derivative of one link's light path [s/s]."""
        return self.orbits.ppr_rate[link](time) + self.detour.rate_on(link, time)

    def path(self, time: Seconds) -> Seconds:
        """All six light paths in proper time [s]."""
        times = np.broadcast_to(time, (6, time.shape[-1]))
        return np.array([self.link_path(k, times[k]) for k in range(6)])

    def path_rate(self, time: Seconds) -> Rates:
        """The time derivatives of all six light paths [s/s]."""
        times = np.broadcast_to(time, (6, time.shape[-1]))
        return np.array([self.link_path_rate(k, times[k]) for k in range(6)])

    def _laser_offset(self, link: int, time: Seconds) -> Hertz:
        """A laser's offset from the central frequency [Hz]. A lock counts its beatnote with the local clock."""
        kind = self.locks[link]
        if kind == "cavity":
            return np.full(time.shape, CAVITY_OFFSETS_HZ[link])
        if kind == "adjacent":
            reference = self._laser_offset(ADJACENT[link], time)
        else:
            reference = self._received_offset(link, time)
        return reference - self.plan[link](time) * (1 + self.clock_rate(RECEIVER[link], time))

    def _received_offset(self, link: int, time: Seconds) -> Hertz:
        """A received beam's offset from the central frequency ``ν₀``: ``(1 − ḋ) ν_ji(t − d) − ḋ ν₀`` [Hz]."""
        rate = self.link_path_rate(link, time)
        emitted = self._laser_offset(DISTANT[link], time - self.link_path(link, time))
        return (1 - rate) * emitted - rate * LASER_FREQUENCY_HZ

    def carrier_beats(self, scet: Seconds) -> CarrierBeats:
        """The ISI's and the RFI's carrier beatnotes, as each spacecraft's clock counts them [Hz]."""
        time = scet - self.clock_lead(RECEIVER, scet)
        local = np.array([self._laser_offset(k, time[k]) for k in range(6)])
        received = np.array([self._received_offset(k, time[k]) for k in range(6)])
        clock_speed = 1 + self.clock_rate(RECEIVER, time)
        return CarrierBeats(isi=(received - local) / clock_speed, rfi=(local[ADJACENT] - local) / clock_speed)

    def path_on_clocks(self, scet: Seconds) -> PathsOnClocks:
        """The light paths as the two clocks see them [s], and their rates [s/s]: the delays that TDI needs.

        They are the pseudoranges of Reinhardt et al. (2024), Eqs. 4 and 5: ``δτ_i(t) + d(t) − δτ_j(t − d(t))``, for
        the path ``d`` and the clocks' leads ``δτ``. The rate is the derivative by the receiver's SCET.
        """
        lead = self.clock_lead(RECEIVER, scet)
        reception = scet - lead
        path = self.path(reception)
        emission = reception - path
        receiver_rate = self.clock_rate(RECEIVER, reception)
        emitter_rate = self.clock_rate(EMITTER, emission)
        rate_in_proper_time = receiver_rate - emitter_rate + self.path_rate(reception) * (1 + emitter_rate)
        return PathsOnClocks(
            delay=lead + path - self.clock(EMITTER, emission),
            rate=rate_in_proper_time / (1 + receiver_rate),
        )
