"""One link's receiver at the level of its chips: run it for some seconds, and hold what it finds against the truth."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

from fusion.support import Floats, Hertz, InputError, Progress, Seconds, silent
from sim.randomness import generator
from sim.receiver.beatnote import Phasemeter, Sender
from sim.receiver.design import Design, as_signs
from sim.receiver.dll import Dll, Replica, acquire

#: A chip has at least so many samples, and so has the span between the early and the late correlator.
_SAMPLES_PER_CHIP = 16
_SAMPLES_PER_SPACING = 8
#: So many samples are made at a time, which sets the memory.
_BLOCK = 2**16
#: Acquisition gives up before it would need more samples than this.
_MOST_ACQUIRED = 2**22
#: A series is kept as the means over at most so many bins of time.
_BINS = 4096
#: Fewer updates of the DLL than this would measure its noise no better than to 10 %.
_FEWEST_UPDATES = 50
#: The local code slides by at most this many chips during a bit, so that it disturbs each as if it stood still.
_LARGEST_SLIDE = 0.02
#: One core takes about this long for a sample [s], and a simulation that would take longer than the second is refused.
_COST_PER_SAMPLE_S = 7e-8
_LONGEST_COMPUTATION_S = 2 * 3600.0
#: The DLL has lost lock once its replica lies so many chips from the code, where no correlation is left.
_LOST_CHIPS = 1.0
#: A delay can only be measured if the discriminator's slope exceeds so many of its sigmas.
_SLOPE_SIGMAS = 3.0
#: The discriminator's curve is measured with the replica late by each of these [chips].
_CURVE_LAGS = np.linspace(-1.5, 1.5, 61)


@dataclass(frozen=True)
class Measured:
    """A ``value`` with its standard uncertainty."""

    value: float
    sigma: float


class _Bins:
    """The means of a series of about ``count`` values, ``step`` apart [s], over a bounded number of bins."""

    def __init__(self, count: float, step: float) -> None:
        self._length = math.ceil(count / _BINS)
        self._sums = np.zeros(_BINS + 1)
        self._count = 0
        self.step = self._length * step

    def add(self, value: float) -> None:
        self._sums[min(self._count // self._length, _BINS)] += value
        self._count += 1

    @property
    def means(self) -> Floats:
        """Those of the bins that are full."""
        return self._sums[: min(self._count // self._length, _BINS)] / self._length


def _mean(values: Floats) -> Measured:
    """The mean of a series whose noise is white."""
    return Measured(float(values.mean()), float(values.std(ddof=1) / np.sqrt(values.size)))


def _white_level(values: Floats, step: float, scale_error: float = 0.0) -> Measured:
    """The one-sided ASD ``σ √(2 Δt)`` of a series of means over a ``step`` [s], whose scale has a relative error.

    Its own uncertainty comes from the scatter of the squares, since the level may vary.
    """
    squares = _mean((values - values.mean()) ** 2)
    level = float(np.sqrt(2 * step * squares.value * values.size / (values.size - 1)))
    own_error = squares.sigma / squares.value / 2 if level else 0.0
    return Measured(level, level * float(np.hypot(own_error, scale_error)))


@dataclass(frozen=True)
class Tracking:
    """What a simulation has measured while it was in lock.

    Attributes
    ----------
    bias, noise
        The mean [s] and the white level [s/√Hz] of the measured delay's error.
    carrier_noise
        The white level of the DPLL's phase [rad/√Hz].
    bits, wrong_bits
        How many bits were decoded, and how many of them wrongly.
    step, measured_error, tracked_error
        The length of a bin of time [s], and in each the error of the measured delay and of the loop's replica [s].
    lag, discriminator
        The discriminator's mean over the first bits, relative to the far code's size, with the replica so late [chips].
    frequency, error_signal_psd
        The one-sided PSD of the DPLL's error signal at the start [Hz], [rad²/Hz].
    """

    bias: Measured
    noise: Measured
    carrier_noise: Measured
    bits: int
    wrong_bits: int
    step: float
    measured_error: Seconds
    tracked_error: Seconds
    lag: Floats
    discriminator: Floats
    frequency: Hertz
    error_signal_psd: Floats


class LostLockError(Exception):
    """A simulated receiver has not kept the code. The message says what has happened, and when."""


def _samples_per_chip(design: Design) -> int:
    """An even number, so that both halves of a Manchester chip can begin on a sample."""
    return max(_SAMPLES_PER_CHIP, 2 * math.ceil(_SAMPLES_PER_SPACING / design.correlator_spacing / 2))


def _code(given: str | None, design: Design, rng: np.random.Generator) -> Floats:
    """A code's chips as −1 and 1: those that are ``given``, or random ones."""
    return rng.choice([-1.0, 1.0], design.chips) if given is None else as_signs(given)


def _replica(design: Design, chips: Floats) -> Replica:
    return Replica(chips, np.array(design.pulse), design.chips_per_bit, _samples_per_chip(design))


def require_sensible_duration(design: Design, duration: float) -> None:
    """Refuse to simulate for too short a ``duration`` [s] to measure anything, or for an absurdly long one."""
    replica = _replica(design, np.ones(design.chips))
    least = (
        replica.acquired_chips + _FEWEST_UPDATES * replica.bits_per_update * design.chips_per_bit
    ) / design.chip_rate
    if not duration >= least:
        raise InputError(
            f"A simulation of {duration:g} s is too short to measure this receiver. Give {least:.2g} s or more."
        )
    cost = duration * design.chip_rate * replica.samples_per_chip * _COST_PER_SAMPLE_S
    if cost > _LONGEST_COMPUTATION_S:
        raise InputError(
            f"A simulation of {duration:g} s would take about {cost / 3600:.3g} h, and the limit is "
            f"{_LONGEST_COMPUTATION_S / 3600:g} h. Two seconds measure the noise to 2 %."
        )


def _senders(design: Design, duration: float, seed: int, offset: float | None) -> tuple[Sender, Sender]:
    """The far code at a random delay, and the local one: sliding through the code, or ahead by a fixed ``offset``."""
    rng = generator(seed, "receiver's codes")
    period = max(design.chips, design.chips_per_bit)
    samples = _samples_per_chip(design)
    # On a whole sample, since the samples' width would else blur the far code as a front end does.
    delay = round(rng.uniform(2 * _LOST_CHIPS, period - 2 * _LOST_CHIPS) * samples) / samples
    far = Sender(design, _code(design.far_code, design, rng), delay, 0.0, seed, "far data")
    slide = min(design.chips / (duration * design.chip_rate), _LARGEST_SLIDE / design.chips_per_bit)
    timing = (0.0, slide) if offset is None else (delay - offset, 0.0)
    return far, Sender(design, _code(design.local_code, design, rng), *timing, seed, "local data")


def _acquire(next_signal: Callable[[], Floats], replica: Replica, fs: float) -> tuple[Floats, float]:
    """The signal that acquisition has taken, and the delay that it has found. Each failed try doubles the signal."""
    blocks: list[Floats] = []
    wanted = replica.acquired_samples
    while True:
        blocks += [next_signal() for _ in range(math.ceil(wanted / _BLOCK) - len(blocks))]
        signal = np.concatenate(blocks)
        if (delay := acquire(signal, replica)) is not None:
            return signal, delay
        wanted = 2 * signal.size
        if wanted > _MOST_ACQUIRED:
            raise LostLockError(f"The DLL never had lock: acquisition found no code in {signal.size / fs:.3g} s.")


def simulate_receiver(
    design: Design, duration: float, seed: int, *, offset: float | None = None, progress: Progress = silent
) -> Tracking:
    """Run a receiver for a ``duration`` [s]. Raises :class:`LostLockError` if it does not keep the code that long.

    The local code slides through all its offsets from the far one, unless an ``offset`` [chips] holds it.
    """
    require_sensible_duration(design, duration)
    far, local = _senders(design, duration, seed, offset)
    replica = _replica(design, far.chips)
    chip = 1 / design.chip_rate
    fs = design.chip_rate * replica.samples_per_chip
    phasemeter = Phasemeter(far, local, _samples_per_chip(design), generator(seed, "shot noise"))
    phase = _Bins(duration * fs / _BLOCK, _BLOCK / fs)

    def next_signal() -> Floats:
        block = phasemeter.next_block(_BLOCK)
        if block.slipped is not None:
            raise LostLockError(f"The DPLL lost lock after {block.slipped / fs:.3g} s.")
        phase.add(block.mean_phase)
        return block.error

    start, delay = _acquire(next_signal, replica, fs)
    dll = Dll(replica, design.correlator_spacing, design.dll_bandwidth * chip, delay)
    dll.take(start)
    dll.pull_in()
    curve = np.array([dll.discriminate(lag, dll.bits_at_hand)[1] for lag in _CURVE_LAGS]) / np.tan(design.far_index)
    curve_lag = _CURVE_LAGS + dll.delay - far.delay

    update_time = replica.bits_per_update * design.chips_per_bit * chip
    tracked, discriminator, slopes = (_Bins(duration / update_time, update_time) for _ in range(3))
    bits = wrong_bits = 0
    while True:
        for update in dll.updates():
            if abs(update.tracked - far.delay) > _LOST_CHIPS:
                raise LostLockError(f"The DLL lost lock after {bits * design.chips_per_bit * chip:.3g} s.")
            discriminator.add(update.discriminator)
            slopes.add(update.slope)
            tracked.add((update.tracked - far.delay) * chip)
            bits += update.bits.size
            wrong_bits += int(np.sum(update.bits != far.bits(update.first_bit, update.first_bit + update.bits.size)))
        if phasemeter.samples_done >= duration * fs:
            break
        progress("Chip-level simulation", phasemeter.samples_done / (duration * fs))
        dll.take(next_signal())

    slope = _mean(slopes.means)
    if not slope.value > _SLOPE_SIGMAS * slope.sigma:
        raise LostLockError(f"The DLL never had lock: its discriminator has shown no slope in {duration:.3g} s.")
    measured = tracked.means - discriminator.means / slope.value * chip
    frequency, psd = welch(start, fs, nperseg=256 * _samples_per_chip(design))
    return Tracking(
        bias=_mean(measured),
        noise=_white_level(measured, tracked.step, slope.sigma / slope.value),
        carrier_noise=_white_level(phase.means, phase.step),
        bits=bits,
        wrong_bits=wrong_bits,
        step=tracked.step,
        measured_error=measured,
        tracked_error=tracked.means,
        lag=curve_lag,
        discriminator=curve,
        frequency=frequency[1:],
        error_signal_psd=psd[1:],
    )
