"""Each link's noise, and the variances that follow from it."""

import functools
from dataclasses import dataclass

import numpy as np

from fusion.data import NoiseLevels
from fusion.integrity.noise.spectrum import Spectrum
from fusion.numerics import ADJACENT, DISTANT, EMITTER, LEFT_HANDED, OVERHANG, RECEIVER, runs
from fusion.support import C_M_PER_S, Floats, Hertz, Integers, Mask, Seconds, Variances

#: Modulation noise is white in phase below this frequency [Hz]. It gives the paper's rms, and is lisainstrument's.
MODULATION_SATURATION_HZ = 5e-5
#: Noise-free data are treated as if they had this much noise, which covers rounding: PRNR [s], modulation [1/√Hz].
LEAST_PRNR_NOISE, LEAST_MODULATION_NOISE = 1e-3 / C_M_PER_S, 5e-15
_LEAST_RATE_BIAS = 1e-18


def modulation_levels(modulation: Floats, corrected: bool) -> Floats:
    """The fractional frequency ASD at 1 Hz of each link's modulation noise, with or without the ΔM correction."""
    own = np.where(LEFT_HANDED, modulation, modulation[ADJACENT]) if corrected else modulation
    return np.hypot(own, own[DISTANT])


def jitter_psd(frequency: Hertz) -> Floats:
    """The PSD [s²/Hz] of a timing jitter whose fractional frequency ASD is 1 at 1 Hz."""
    return np.hypot(frequency, MODULATION_SATURATION_HZ) ** (-4 / 3) / (2 * np.pi) ** 2


@functools.cache
def _jitter_spectrum() -> tuple[Floats, Floats]:
    """Frequencies, and the variance that each holds of that jitter."""
    edges = np.geomspace(1e-9, 2.0, 2001)
    frequency = np.sqrt(edges[1:] * edges[:-1])
    return frequency, np.diff(edges) * jitter_psd(frequency)


@functools.lru_cache(maxsize=256)
def _unit_variances(duration: float) -> tuple[float, float]:
    """Of that jitter: the variance of its mean over a duration [s], and of its change over it."""
    frequency, variance = _jitter_spectrum()
    return float(variance @ np.sinc(frequency * duration) ** 2), float(
        variance @ (4 * np.sin(np.pi * frequency * duration) ** 2)
    )


def jitter_variance(level: float, averaged_over: float = 0.0) -> float:
    """The variance [s²] of the modulation jitter, or of its mean over a duration [s]."""
    return level**2 * _unit_variances(averaged_over)[0]


def jitter_step_variance(level: float, lag: float) -> float:
    """The variance [s²] of the jitter's change over a lag [s]."""
    return level**2 * _unit_variances(lag)[1]


@dataclass(frozen=True)
class LinkNoise:
    """One link's noise levels.

    Attributes
    ----------
    spectrum, prnr_rms
        The PRNR's spectrum, and the rms error of one sample [s]. Both hold for samples of weight 1.
    corrected, uncorrected
        Fractional frequency ASD at 1 Hz of the modulation noise, with and without ΔM.
    clock
        The same for the two clocks together.
    rate_bias
        Standard deviation of a constant error in the rates [s/s].
    slow
        By how much the power of the slowest modulation noise exceeds what its level at 1 Hz implies.
    clipped
        About how far the rejection of outliers has moved the mean of a PRNR whose noise is skewed [s].
    """

    spectrum: Spectrum
    prnr_rms: float
    corrected: float
    uncorrected: float
    clock: float
    rate_bias: float
    slow: float = 1.0
    clipped: float = 0.0

    @property
    def overhang_variance(self) -> float:
        """What the rates miss [s²] where they are carried on a few seconds beyond their end."""
        return bridge_variance(OVERHANG, self.clock, self.uncorrected)


def step_variance(steps: list[tuple[int, int, float]], used: Integers, size: int) -> Variances:
    """The variance [s²] that unknown steps leave in a series which is levelled on its samples ``used``.

    Each step is given by the start and stop of the stretch that hides it, and by its variance.
    """
    places, changes = [0], [0.0]
    for start, stop, variance in steps:
        later = 1 - np.searchsorted(used, (start + stop + 1) // 2) / used.size
        before, inside, after = variance * later**2, variance * max(later, 1 - later) ** 2, variance * (1 - later) ** 2
        places += [0, start, stop]
        changes += [before, inside - before, after - inside]
    order = np.argsort(places, kind="stable")
    levels = np.maximum(np.cumsum(np.take(changes, order)), 0.0)
    return np.repeat(levels, np.diff(np.take(places, order), append=size))


def shape_variance(has_delta_m: Mask, used: Integers, noise: LinkNoise, fs: float) -> Variances:
    """The variance [s²] of unbroken integrated rates about their mean, from modulation noise."""
    size = has_delta_m.size
    level = noise.corrected if has_delta_m.any() else noise.uncorrected
    variance = np.full(size, jitter_variance(level) - jitter_variance(level, size / fs))
    if has_delta_m.any() and not has_delta_m.all():
        holes = [(a, b, jitter_step_variance(noise.uncorrected, (b - a) / fs)) for a, b in runs(~has_delta_m)]
        variance += step_variance(holes, used, size)
    return variance


def bridge_variance(duration: float, clock: float, modulation: float) -> float:
    """What a bridge misses [s²]: the flicker noise of the clocks, and the modulation jitter."""
    return 2 * (clock * duration) ** 2 + 2 * jitter_step_variance(modulation, duration)


def stated_noises(noise: NoiseLevels, prnr_rms: Seconds, fs: float) -> list[LinkNoise]:
    """Each link's noise as the instrument's specification has it, with the PRNR's scatter from sample to sample [s]."""
    white = np.maximum(noise.ranging**2 * fs / 2, LEAST_PRNR_NOISE**2)
    modulation = np.maximum(noise.modulation, LEAST_MODULATION_NOISE)
    levels = (
        np.maximum(prnr_rms, LEAST_PRNR_NOISE),
        modulation_levels(modulation, corrected=True),
        modulation_levels(modulation, corrected=False),
        np.hypot(noise.clock[RECEIVER], noise.clock[EMITTER]),
        np.maximum(noise.rate_bias, _LEAST_RATE_BIAS),
    )
    return [LinkNoise(Spectrum(np.zeros(1), white[[k]]), *(float(each[k]) for each in levels)) for k in range(6)]
