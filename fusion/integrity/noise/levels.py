"""Each link's noise, and the variances that follow from it.

A *level* of the modulation or of the clocks is a fractional frequency ASD at 1 Hz [1/√Hz]. The *jitter* is the
modulation noise as an error of the range [s].
"""

import functools
from dataclasses import dataclass, field

import numpy as np

from fusion.data import NoiseLevels
from fusion.integrity.noise.readout import Readout
from fusion.integrity.noise.spectrum import Spectrum
from fusion.numerics import ADJACENT, DISTANT, EMITTER, LEFT_HANDED, OVERHANG, RECEIVER, runs
from fusion.support import C_M_PER_S, Floats, Hertz, Integers, Mask, Seconds, Variances

#: A knee below this one leaves jitter that is slower than the phase arcs of a record, and that they all share [Hz].
_USUAL_KNEE_HZ = NoiseLevels.modulation_knee

# Noise-free data are treated as if they had this much noise, which covers rounding.
#: The least rms of a PRNR [s].
LEAST_PRNR_NOISE = 1e-3 / C_M_PER_S
#: The least level of modulation noise [1/√Hz].
LEAST_MODULATION_NOISE = 5e-15
#: The least standard deviation of a constant error in the rates [s/s].
_LEAST_RATE_BIAS = 1e-18


def modulation_levels(modulation: Floats, corrected: bool) -> Floats:
    """Each link's level of modulation noise, from each MOSA's [1/√Hz].

    The link's two MOSAs add in quadrature. The ΔM correction replaces a right-handed MOSA's noise by that of the
    left-handed one beside it.
    """
    own = np.where(LEFT_HANDED, modulation, modulation[ADJACENT]) if corrected else modulation
    return np.hypot(own, own[DISTANT])


def jitter_psd(frequency: Hertz, knee: float) -> Floats:
    """The PSD [s²/Hz] of a jitter of level 1: ``f^(-4/3) / (2π)²``, but flat below the ``knee`` [Hz].

    The power law is that of Reinhardt et al. (2024), Eqs. 25 and 26.
    """
    return np.hypot(frequency, knee) ** (-4 / 3) / (2 * np.pi) ** 2


@functools.lru_cache(maxsize=16)
def _jitter_bands(knee: float) -> tuple[Hertz, Variances]:
    """The centres of narrow bands [Hz], and the variance that each holds of a jitter of level 1."""
    edges = np.geomspace(min(1e-9, knee / 1000), 2.0, 2001)
    frequency = np.sqrt(edges[1:] * edges[:-1])
    return frequency, np.diff(edges) * jitter_psd(frequency, knee)


@functools.lru_cache(maxsize=256)
def _unit_mean_variance(duration: float, knee: float) -> float:
    """The variance of the mean over a duration T [s] of a jitter of level 1: ``∫ S(f) sinc²(f T) df``."""
    frequency, variance = _jitter_bands(knee)
    return float(variance @ np.sinc(frequency * duration) ** 2)


@functools.lru_cache(maxsize=256)
def _unit_step_variance(lag: float, knee: float) -> float:
    """The variance of the change over a lag T [s] of a jitter of level 1: ``∫ S(f) 4 sin²(π f T) df``."""
    frequency, variance = _jitter_bands(knee)
    return float(variance @ (4 * np.sin(np.pi * frequency * lag) ** 2))


def jitter_variance(level: float, knee: float, averaged_over: float = 0.0) -> float:
    """The variance [s²] of the modulation jitter with a ``knee`` [Hz], or of its mean over a duration [s]."""
    return level**2 * _unit_mean_variance(averaged_over, knee)


def shared_jitter_variance(level: float, knee: float, duration: float) -> float:
    """The variance [s²] that a low ``knee`` [Hz] adds to the jitter's mean over a whole record of a ``duration`` [s].

    All phase arcs of the record share that part of their own means, so averaging over them does not reduce it.
    """
    return max(jitter_variance(level, knee, duration) - jitter_variance(level, _USUAL_KNEE_HZ, duration), 0.0)


def jitter_step_variance(level: float, knee: float, lag: float) -> float:
    """The variance [s²] of the change over a lag [s] of the jitter with a ``knee`` [Hz]."""
    return level**2 * _unit_step_variance(lag, knee)


def bridge_variance(duration: float, clock: float, modulation: float, knee: float) -> float:
    """What a bridge over a gap of ``duration`` [s] in the rates misses [s²], given the two noise levels [1/√Hz].

    The clocks' flicker noise gives ``2 (clock × duration)²``, and the jitter twice the variance of its change.
    """
    return 2 * (clock * duration) ** 2 + 2 * jitter_step_variance(modulation, knee, duration)


@dataclass(frozen=True)
class LinkNoise:
    """One link's noise levels.

    Attributes
    ----------
    spectrum, prnr_rms
        The PRNR's spectrum, and the rms error of one sample [s]. Both hold for samples of weight 1.
    corrected, uncorrected
        Fractional frequency ASD at 1 Hz of the modulation noise, with and without ΔM [1/√Hz].
    clock
        Fractional frequency ASD at 1 Hz of the link's two clocks together [1/√Hz].
    rate_bias
        Standard deviation of a constant error in the rates [s/s].
    slow
        The factor by which the power of the slowest modulation noise exceeds what its level at 1 Hz implies.
    clipped
        About how far the rejection of outliers has moved the mean of a PRNR whose noise is skewed [s].
    knee
        Below this frequency, the modulation noise is white in phase [Hz].
    isi_readout, delta_m_readout
        The readout noise that the ISI puts into the integrated rates, and that which the ΔM correction adds.
    """

    spectrum: Spectrum
    prnr_rms: float
    corrected: float
    uncorrected: float
    clock: float
    rate_bias: float
    slow: float = 1.0
    clipped: float = 0.0
    knee: float = _USUAL_KNEE_HZ
    isi_readout: Readout = field(default_factory=Readout)
    delta_m_readout: Readout = field(default_factory=Readout)

    def anchor_variance(self, fs: float) -> float:
        """What one anchor holds beyond the integrated rates [s²]: the phase noise that is too fast for their samples.

        That is the jitter's change over half a sample, and the clocks' flicker noise above ``f = fs / 4``, which is
        ``clock² / (8 π² f²)``.
        """
        return jitter_step_variance(self.uncorrected, self.knee, 0.5 / fs) + 2 * (self.clock / (np.pi * fs)) ** 2

    @property
    def overhang_variance(self) -> float:
        """What the rates miss [s²] where they are carried on a few seconds beyond their end."""
        return bridge_variance(OVERHANG, self.clock, self.uncorrected, self.knee)


def power_from_rates(
    noise: LinkNoise, frequency: Floats, *, weight: float, duration: float, gap_variance: float, fs: float
) -> Variances:
    """The power [s²] that the integrated rates, and not the PRNR, may put into the cosine transform of a residual.

    ``frequency`` [cycles per sample] is that of the coefficients ``n = 1, 2, ...`` of one span, which has a total
    ``weight`` and a ``duration`` [s]. Beside the jitter and the readout noise, the rates' bias is a ramp that gives
    ``8 weight (bias × duration)² / (π n)⁴``. Their gaps leave steps with a total ``gap_variance`` [s²], which give
    ``2 weight × gap_variance / (π n)²``.
    """
    hertz = frequency * fs
    readout = noise.isi_readout.psd(hertz) + noise.delta_m_readout.psd(hertz)
    jitter = (noise.uncorrected**2 * jitter_psd(hertz, noise.knee) + readout) * fs / 2
    phase = np.pi * np.arange(1, frequency.size + 1)
    ramp = 8 * (noise.rate_bias * duration) ** 2 / phase**4
    gaps = 2 * gap_variance / phase**2
    return jitter + weight * (ramp + gaps)


def step_variance(steps: list[tuple[int, int, float]], used: Integers, size: int) -> Variances:
    """The variance [s²] that unknown steps leave in a series whose integration constant is a mean over ``used``.

    Each step is given by the start and stop of the span that hides it, and by its variance ``V`` [s²]. If a share
    ``p`` of the used samples comes after it, it leaves ``V p²`` before, ``V (1 - p)²`` after, and the larger within.
    """
    places = [0]
    changes = [0.0]
    for start, stop, variance in steps:
        middle = (start + stop + 1) // 2
        later = 1 - np.searchsorted(used, middle) / used.size
        before = variance * later**2
        after = variance * (1 - later) ** 2
        inside = max(before, after)
        places += [0, start, stop]
        changes += [before, inside - before, after - inside]
    order = np.argsort(places, kind="stable")
    variances = np.maximum(np.cumsum(np.take(changes, order)), 0.0)
    lengths = np.diff(np.take(places, order), append=size)
    return np.repeat(variances, lengths)


def shape_variance(has_delta_m: Mask, used: Integers, noise: LinkNoise, fs: float) -> Variances:
    """The variance [s²] that modulation noise gives unbroken integrated rates about their mean over ``used``.

    Where ΔM is missing for a while, the uncorrected jitter's change over that time is an unknown step.
    """
    size = has_delta_m.size
    level = noise.corrected if has_delta_m.any() else noise.uncorrected
    variance = np.full(size, jitter_variance(level, noise.knee) - jitter_variance(level, noise.knee, size / fs))
    if has_delta_m.any() and not has_delta_m.all():
        steps = [
            (start, stop, jitter_step_variance(noise.uncorrected, noise.knee, (stop - start) / fs))
            for start, stop in runs(~has_delta_m)
        ]
        variance += step_variance(steps, used, size)
    return variance


def stated_noises(noise: NoiseLevels, prnr_rms: Seconds, fs: float) -> list[LinkNoise]:
    """Each link's noise as the instrument's specification has it, with the PRNR's scatter from sample to sample [s]."""
    white = np.maximum(noise.ranging**2 * fs / 2, LEAST_PRNR_NOISE**2)
    rms = np.maximum(prnr_rms, LEAST_PRNR_NOISE)
    modulation = np.maximum(noise.modulation, LEAST_MODULATION_NOISE)
    corrected = modulation_levels(modulation, corrected=True)
    uncorrected = modulation_levels(modulation, corrected=False)
    clock = np.hypot(noise.clock[RECEIVER], noise.clock[EMITTER])
    rate_bias = np.maximum(noise.rate_bias, _LEAST_RATE_BIAS)
    # ΔM is the mean of a spacecraft's two RFIs. A left-handed link takes the emitter's, and the others the receiver's.
    of_delta_m = np.hypot(noise.rfi_readout, noise.rfi_readout[ADJACENT]) / 2
    delta_m_readout = np.where(LEFT_HANDED, of_delta_m[DISTANT], of_delta_m)
    return [
        LinkNoise(
            spectrum=Spectrum.flat(white[k]),
            prnr_rms=float(rms[k]),
            corrected=float(corrected[k]),
            uncorrected=float(uncorrected[k]),
            clock=float(clock[k]),
            rate_bias=float(rate_bias[k]),
            knee=noise.modulation_knee,
            isi_readout=Readout(float(noise.isi_readout[k]), noise.readout_knee, noise.readout_cutoff),
            delta_m_readout=Readout(float(delta_m_readout[k]), noise.readout_knee, noise.readout_cutoff),
        )
        for k in range(6)
    ]
