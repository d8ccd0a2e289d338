"""Acquisition, an early-late DLL and the decoding of the bits, for any real signal that holds a code with unknown data.

Times are in chips since the signal's first sample. The code's *delay* is the time at which its bit number 0 begins.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.numerics import robust_sigma, running_sum
from fusion.support import Floats, compiled, compiled_step, compiled_sums

#: Acquisition tries so many delays in each chip. A Manchester chip's peak is a third of a chip wide at half its height.
_TRIALS_PER_CHIP = 4
#: It takes at least so many chips, and so many bits.
_ACQUIRED_CHIPS = 8192
_ACQUIRED_BITS = 10
#: The best delay must stand out of the others by so many of their sigmas.
_DETECTION_SIGMAS = 7.0
#: The loop is updated about once in so many chips.
_CHIPS_PER_UPDATE = 1000
#: In a code of up to so many chips, an update takes whole periods, so that the chips' pattern is the same in each.
_LONGEST_WHOLE_PERIOD = 4096
#: The discriminator's slope is measured by two more DLLs, which lie this share of the correlators' spacing to either
#: side, but at most so many chips. Further out, they would decode more bits wrongly.
_PROBE_SHARE = 1 / 8
_LARGEST_PROBE = 1 / 32
#: The first slope rests on few bits, so its probes lie further out: at this share of the discriminator's straight part.
_FIRST_PROBE_SHARE = 1 / 4
#: The signal is kept for so many chips around what the replicas need, so that they can move.
_MARGIN_CHIPS = 4


@dataclass(frozen=True)
class Replica:
    """The code as the receiver knows it: its ``chips`` as ±1, the signs of a ``pulse``'s parts, and its timing."""

    chips: Floats
    pulse: Floats
    chips_per_bit: int
    samples_per_chip: float

    @property
    def bits_per_update(self) -> int:
        """The bits that the DLL takes in between two corrections."""
        unit = (
            max(self.chips.size, self.chips_per_bit) if self.chips.size <= _LONGEST_WHOLE_PERIOD else self.chips_per_bit
        )
        return math.ceil(_CHIPS_PER_UPDATE / unit) * unit // self.chips_per_bit

    @property
    def acquired_chips(self) -> int:
        """The fewest chips that acquisition correlates with each delay."""
        return max(math.ceil(_ACQUIRED_CHIPS / self.chips_per_bit), _ACQUIRED_BITS) * self.chips_per_bit

    @property
    def acquired_samples(self) -> int:
        """The fewest samples that acquisition needs."""
        return math.ceil((self.acquired_chips + 2 * self.chips_per_bit + 2 * _MARGIN_CHIPS) * self.samples_per_chip)


@compiled_step
def _integral_to(sums: Floats, sample: float) -> float:
    """The integral of a signal up to a place between its samples, from its running ``sums``."""
    whole = np.uint64(sample)
    return sums[whole] + (sample - whole) * (sums[whole + np.uint64(1)] - sums[whole])


@compiled
def _match_pulses(sums: Floats, start: float, samples_per_chip: float, pulse: Floats, outputs: Floats) -> None:
    """Fill ``outputs`` with the signal's mean product with consecutive pulses, from the sample ``start`` on."""
    step = samples_per_chip / pulse.size
    before = _integral_to(sums, start)
    for chip in range(outputs.size):
        total = 0.0
        for part in range(pulse.size):
            after = _integral_to(sums, start + (chip * pulse.size + part + 1) * step)
            total += pulse[part] * (after - before)
            before = after
        outputs[chip] = total / samples_per_chip


@compiled_sums
def _search(outputs: Floats, periods: Floats, span: int, spans: int, powers: Floats) -> None:
    """Fill ``powers`` with the sum of the squared correlations over ``spans`` of ``span`` chips, for each whole delay.

    ``periods`` holds the code twice. Each span begins where a bit or a period does, so that no data bit changes in it.
    """
    for delay in range(powers.size):
        first = delay % span
        power = 0.0
        for number in range(spans):
            own = outputs[first + number * span :]
            chips = periods[(first + number * span - delay) % powers.size :]
            total = 0.0
            for chip in range(span):
                total += own[chip] * chips[chip]
            power += total**2
        powers[delay] = power


def _first_bit_edge(outputs: Floats, replica: Replica) -> int:
    """For a bit of several periods: how many periods after the first of some pulse ``outputs`` a bit begins."""
    per_bit = replica.chips_per_bit // replica.chips.size
    by_period = outputs[: outputs.size // replica.chips.size * replica.chips.size].reshape(-1, replica.chips.size)
    correlations = by_period @ replica.chips
    bits = correlations.size // per_bit - 1
    sums = [correlations[edge : edge + bits * per_bit].reshape(bits, per_bit).sum(axis=1) for edge in range(per_bit)]
    return int(np.argmax(np.sum(np.square(sums), axis=1)))


def acquire(signal: Floats, replica: Replica) -> float | None:
    """The code's delay [chips] to a quarter of a chip, from all of a short signal; None if no delay stands out."""
    sums = running_sum(signal)
    bits = int((signal.size / replica.samples_per_chip - _MARGIN_CHIPS) // replica.chips_per_bit)
    span = min(replica.chips_per_bit, replica.chips.size)
    outputs = np.empty((_TRIALS_PER_CHIP, bits * replica.chips_per_bit))
    powers = np.empty((_TRIALS_PER_CHIP, replica.chips.size))
    for trial in range(_TRIALS_PER_CHIP):
        start = trial / _TRIALS_PER_CHIP * replica.samples_per_chip
        _match_pulses(sums, start, replica.samples_per_chip, replica.pulse, outputs[trial])
        _search(outputs[trial], np.tile(replica.chips, 2), span, outputs.shape[1] // span - 1, powers[trial])
    excess = powers - np.median(powers)
    if not excess.max() > _DETECTION_SIGMAS * robust_sigma(excess.ravel()):
        return None
    trial, whole = divmod(int(np.argmax(powers)), replica.chips.size)
    if replica.chips_per_bit > replica.chips.size:
        whole += replica.chips.size * _first_bit_edge(outputs[trial, whole:], replica)
    return whole + trial / _TRIALS_PER_CHIP


class Update(NamedTuple):
    """One step of the DLL.

    Attributes
    ----------
    first_bit, bits
        The number of its first bit, and the decoded bits as −1 and 1.
    tracked
        The delay of the loop's replica [chips].
    discriminator, slope
        The early correlator less the late one, and its change per chip of delay. ``tracked − discriminator / slope``,
        with the mean of many slopes, measures the delay with the loop's noise but without its bandwidth.
    """

    first_bit: int
    bits: Floats
    tracked: float
    discriminator: float
    slope: float


class Dll:
    """A first-order loop that starts from an acquired ``delay``. Its ``bandwidth`` is in cycles per chip.

    It decodes each bit from the prompt correlator, and takes that bit out of the early correlator less the late one.
    It measures the slope of this discriminator itself, so it needs to know neither the signal's size nor its filters.
    """

    def __init__(self, replica: Replica, spacing: float, bandwidth: float, delay: float) -> None:
        self._replica = replica
        self._spacing = spacing
        self._gain = -math.expm1(-2 * np.pi * bandwidth * replica.bits_per_update * replica.chips_per_bit)
        self.delay = delay
        self._next_bit = math.ceil((_MARGIN_CHIPS - delay) / replica.chips_per_bit)
        self._slopes = 0.0
        self._slope_count = 0
        self._sums = np.zeros(1)
        self._first_sample = 0

    def _correlate(self, delay: float, count: int) -> Floats:
        """The mean product of the signal with each of the next ``count`` bits of a replica that has this delay."""
        replica = self._replica
        first_chip = self._next_bit * replica.chips_per_bit
        outputs = np.empty(count * replica.chips_per_bit)
        start = (delay + first_chip) * replica.samples_per_chip - self._first_sample
        _match_pulses(self._sums, start, replica.samples_per_chip, replica.pulse, outputs)
        chips = replica.chips[np.arange(first_chip, first_chip + outputs.size) % replica.chips.size]
        return (outputs * chips).reshape(count, -1).sum(axis=1) / replica.chips_per_bit

    def discriminate(self, late_by: float, count: int) -> tuple[Floats, float]:
        """The next ``count`` bits and the discriminator's mean over them, with the replica ``late_by`` some chips."""
        delay = self.delay + late_by
        bits = np.copysign(1.0, self._correlate(delay, count))
        early = self._correlate(delay - self._spacing / 2, count)
        late = self._correlate(delay + self._spacing / 2, count)
        return bits, float(bits @ (early - late) / count)

    def _measure_slope(self, count: int, probe: float) -> float:
        """The discriminator's slope within ±``probe`` chips over the next ``count`` bits. It joins the mean so far."""
        slope = (self.discriminate(probe, count)[1] - self.discriminate(-probe, count)[1]) / (2 * probe)
        self._slopes += count * slope
        self._slope_count += count
        return slope

    def _error(self, discriminator: float) -> float:
        """By how many chips the replica is late, by the discriminator's mean slope; one at the most."""
        error = discriminator * self._slope_count / self._slopes if self._slopes > 0 else 0.0
        return min(max(error, -1.0), 1.0)

    @property
    def bits_at_hand(self) -> int:
        """How many further bits the signal so far holds."""
        end = (self._first_sample + self._sums.size - 2) / self._replica.samples_per_chip
        return math.floor((end - _MARGIN_CHIPS - self.delay) / self._replica.chips_per_bit) - self._next_bit

    def take(self, signal: Floats) -> None:
        """Add the next samples of the signal, and forget those that no replica can reach any more."""
        next_chip = self.delay + self._next_bit * self._replica.chips_per_bit
        needed = math.floor((next_chip - _MARGIN_CHIPS) * self._replica.samples_per_chip)
        done = min(max(needed - self._first_sample, 0), self._sums.size - 1)
        kept = self._sums[done:] - self._sums[-1]
        self._sums = np.concatenate([kept[:-1], running_sum(signal)])
        self._first_sample += done

    def pull_in(self) -> None:
        """Move the replica from acquisition's coarse grid to the prompt's peak, and on to the discriminator's zero."""
        count = self.bits_at_hand
        lags = np.linspace(-1, 1, 17) / _TRIALS_PER_CHIP
        self.delay += lags[np.argmax([np.sum(self._correlate(self.delay + lag, count) ** 2) for lag in lags])]
        reach = _FIRST_PROBE_SHARE * min(self._spacing, 1 / self._replica.pulse.size)
        self._measure_slope(count, reach)
        self.delay -= min(max(self._error(self.discriminate(0.0, count)[1]), -reach), reach)

    def updates(self) -> Iterator[Update]:
        """Track the code through the signal so far."""
        count = self._replica.bits_per_update
        probe = min(_PROBE_SHARE * self._spacing, _LARGEST_PROBE)
        while self.bits_at_hand >= count:
            bits, discriminator = self.discriminate(0.0, count)
            update = Update(self._next_bit, bits, self.delay, discriminator, self._measure_slope(count, probe))
            self.delay -= self._gain * self._error(discriminator)
            self._next_bit += count
            yield update
