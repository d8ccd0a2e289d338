"""The phase-modulated beatnote, sample by sample, and the DPLL that tracks it.

The beatnote is a complex envelope about its nominal frequency, of unit amplitude.
"""

import math
from dataclasses import dataclass

import numpy as np

from fusion.numerics import running_sum
from fusion.support import Floats, compiled
from sim.randomness import endless_noise
from sim.receiver.design import PHOTON_J, Design


@compiled
def _average_levels(sums: Floats, start: float, step: float, averages: Floats) -> None:
    """Fill ``averages`` with the means of a staircase over consecutive spans of length ``step``, from ``start`` on.

    ``sums`` is its running sum. An edge is so averaged within its sample, or the code could only move by whole samples.
    """
    before = 0.0
    for n in range(-1, averages.size):
        place = start + (n + 1) * step
        whole = np.uint64(place)
        integral = sums[whole] + (place - whole) * (sums[whole + np.uint64(1)] - sums[whole])
        if n >= 0:
            averages[n] = (integral - before) / step
        before = integral


@dataclass(frozen=True)
class Sender:
    """One code with its data bits, which are drawn from a ``seed`` and a ``name``. Times are in the receiver's chips.

    Its first chip arrives at the time ``delay``, and it slips behind the receiver's clock by ``slide`` in each chip.
    """

    design: Design
    chips: Floats
    delay: float
    slide: float
    seed: int
    name: str

    def bits(self, first: int, stop: int) -> Floats:
        """The data bits ``first`` to ``stop``, as −1 and 1."""
        return endless_noise(self.seed, self.name, first, stop, lambda rng, size: rng.choice([-1.0, 1.0], (1, size)))[0]

    def levels(self, start: float, step: float, count: int) -> Floats:
        """The code's mean level in each of ``count`` samples of length ``step``, from the time ``start`` on."""
        per_bit = self.design.chips_per_bit
        begin = (start - self.delay) * (1 - self.slide)
        pace = step * (1 - self.slide)
        numbers = np.arange(math.floor(begin), math.floor(begin + count * pace) + 2)
        bits = self.bits(numbers[0] // per_bit, numbers[-1] // per_bit + 1)
        signs = self.chips[numbers % self.chips.size] * bits[numbers // per_bit - numbers[0] // per_bit]
        parts = len(self.design.pulse)
        averages = np.empty(count)
        sums = running_sum(np.outer(signs, self.design.pulse).ravel())
        _average_levels(sums, (begin - numbers[0]) * parts, pace * parts, averages)
        return averages


@compiled
def _beat(far: Floats, local: Floats, indices: tuple[float, float], noise: Floats, sigma: float, beat: Floats) -> None:
    """Fill ``beat`` with ``exp(i m_far c_far) exp(−i m_local c_local)`` and the shot noise, as pairs of I and Q.

    For ``c = ±1``, ``exp(i m c) = cos m + i c sin m``. That is linear in ``c``, so it also holds for a sample's mean.
    """
    far_cos = math.cos(indices[0])
    far_sin = math.sin(indices[0])
    local_cos = math.cos(indices[1])
    local_sin = math.sin(indices[1])
    for n in range(far.size):
        envelope = complex(far_cos, far_sin * far[n]) * complex(local_cos, -local_sin * local[n])
        beat[n, 0] = envelope.real + sigma * noise[n, 0]
        beat[n, 1] = envelope.imag + sigma * noise[n, 1]


@compiled
def _low_pass(beat: Floats, time_constant: float, memory: Floats) -> None:
    """Pass I and Q through a first-order filter in place, by the trapezoidal rule. Its time constant is in samples."""
    passed = 1 / (1 + 2 * time_constant)
    kept = (2 * time_constant - 1) * passed
    for n in range(len(beat)):
        for part in range(2):
            output = passed * beat[n, part] + memory[part]
            memory[part] = passed * beat[n, part] + kept * output
            beat[n, part] = output


@compiled
def _track(beat: Floats, gains: tuple[float, float], carrier: float, state: Floats, error: Floats) -> tuple[float, int]:
    """Run the DPLL, and fill ``error`` with its error signal: the beatnote's quadrature against the loop's oscillator.

    ``state`` holds that oscillator's phase [rad] and frequency [rad/sample]. Returns its mean phase, and the first
    sample at which it has slipped by half a cycle, or −1.
    """
    proportional, integral = gains
    phase = state[0]
    frequency = state[1]
    total = 0.0
    slipped = -1
    for n in range(error.size):
        quadrature = (beat[n, 1] * math.cos(phase) - beat[n, 0] * math.sin(phase)) / carrier
        error[n] = quadrature
        total += phase
        frequency += integral * quadrature
        phase += proportional * quadrature + frequency
        if slipped < 0 and abs(phase) > math.pi:
            slipped = n
    state[0] = phase
    state[1] = frequency
    return total / error.size, slipped


@dataclass(frozen=True)
class Block:
    """The DPLL's ``error`` signal and its ``mean_phase`` [rad] in some samples, and where it has ``slipped``."""

    error: Floats
    mean_phase: float
    slipped: int | None


class Phasemeter:
    """The photoreceiver and the DPLL, at so many ``samples_per_chip``. ``rng`` draws the shot noise."""

    def __init__(self, far: Sender, local: Sender, samples_per_chip: int, rng: np.random.Generator) -> None:
        self._far = far
        self._local = local
        self._samples_per_chip = samples_per_chip
        self._rng = rng
        self._filter_memory = np.zeros(2)
        self._oscillator = np.zeros(2)
        self.samples_done = 0

    def next_block(self, count: int) -> Block:
        """Detect and track the next ``count`` samples. ``N`` photons in one give I and Q the variance ``1 / 2N``."""
        design = self._far.design
        fs = design.chip_rate * self._samples_per_chip
        span = (self.samples_done / self._samples_per_chip, 1 / self._samples_per_chip, count)
        photons = design.power / PHOTON_J / fs
        noise = self._rng.standard_normal((count, 2), np.float32)
        beat = np.empty((count, 2))
        indices = (design.far_index, design.local_index)
        _beat(self._far.levels(*span), self._local.levels(*span), indices, noise, (2 * photons) ** -0.5, beat)
        if design.front_end_bandwidth:
            _low_pass(beat, fs / (2 * np.pi * design.front_end_bandwidth), self._filter_memory)

        proportional = 2 * np.pi * design.dpll_bandwidth / fs
        gains = (proportional, proportional * 2 * np.pi * design.dpll_corner / fs)
        error = np.empty(count)
        mean_phase, slipped = _track(beat, gains, design.carrier, self._oscillator, error)
        block = Block(error, mean_phase, None if slipped < 0 else self.samples_done + slipped)
        self.samples_done += count
        return block
