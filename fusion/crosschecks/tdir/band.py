"""The band in which the laser noise really cancels, found from the data.

Aliasing and interpolation leave a residual that is coherent with the laser noise, so it biases TDIR long before it
shows above the secondary noise. It rises steeply with frequency. Where it does show, its slope is measured, and the
band ends where that slope has taken it far below the noise. Our own interpolator's share is known, and needs no
extrapolation.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusion.numerics import PAPER_BAND, PASS_BAND, interpolation_error, median, quantile
from fusion.support import Floats, Fourier, Hertz, Integers, Seconds

#: Sub-bands up to the Nyquist frequency.
_PARTS = 48
#: The residual's slope is taken between these multiples of the noise, and followed down to the last.
_KNEE, _SHOULDER, _NEGLIGIBLE = 3.0, 30.0, 0.01
#: Limits on the width over which it rises tenfold, as parts of the sampling rate.
_DECADE = (0.005, 0.04)
#: A knee is our interpolator's own if that alone leaves this share of it.
_OWN = 0.1
#: After a longer step [s] the curvature would pass for a knee, so the usual band serves.
_LINEAR = 1e-4
#: A bin with more than this many times the median laser power holds a tone.
_TONE = 8.0
#: Deeper in a null than this, the bias was found to grow no further.
_DEEPEST_NULL = 0.125


def slowness(fs: float) -> float:
    """How much longer every length is, and lower every band, than at 4 Hz: interpolators count in samples."""
    return max(1.0, 4.0 / fs)


def paper_band(fs: float) -> tuple[float, float]:
    """The paper's pass band [Hz], moved down for rates under 4 Hz."""
    return PAPER_BAND[0] / slowness(fs), PAPER_BAND[1] / slowness(fs)


@dataclass(frozen=True)
class CleanBand:
    """Where TDIR may look.

    Attributes
    ----------
    edge
        The highest frequency to use [Hz].
    frequency, own, other
        On a grid of frequencies [Hz], what is left of the laser noise, as an error of the delays [s]: by our
        interpolator, for several fractions of a sample, and by whatever else.
    step
        A first fit within the band, which a loud line cannot pull [s].
    suppression
        The amplitude of the laser noise over what is left, for the combination of delays that shows least.
    flexing, round_trips
        The difference of paths that the arms' accelerations leave in X2, and the arms' round trips [s].
    """

    edge: float
    frequency: Hertz
    own: Fourier
    other: Seconds
    step: Seconds
    suppression: float
    flexing: float = 0.0
    round_trips: tuple[float, ...] = ()

    def bias(self, frequency: Hertz, weight: Floats, tones: Integers) -> float:
        """The size of a fit's systematic error [s], from each bin's share of its weight.

        The interpolator's ripple averages out across a band, but not between tones, which weigh on different links.
        So does the flexing. Near a null of an arm, X2 shows it in full while a delay's error and the noise both vanish
        with ``2 sin(π f × round trip)``, so a tone there takes it for an error larger by that factor.
        """
        place = np.searchsorted(self.frequency, frequency)
        total, sharp = (np.bincount(place[bins], weight[bins], self.frequency.size) for bins in (slice(None), tones))
        ripple = _rms((total - sharp) @ self.own) + sharp @ _rms(self.own) + total @ self.other
        gain = np.abs(2 * np.sin(np.pi * np.outer(frequency[tones], self.round_trips))).min(axis=1, initial=2.0)
        return float(np.hypot(ripple, self.flexing * weight[tones] @ (1 / np.maximum(gain, _DEEPEST_NULL))))


def _rms(error: Fourier) -> Floats:
    return np.sqrt(np.mean(np.abs(error) ** 2, axis=-1))


@functools.cache
def _own_residual(interpolation: str, fs: float) -> tuple[Hertz, Fourier, Seconds]:
    frequency = np.linspace(0, fs / 2, 401)[1:]
    error = interpolation_error(interpolation, frequency / fs) / (2 * np.pi * frequency[:, None])
    return frequency, error, _rms(error)


def _extrapolate(centre: Hertz, ratio: Seconds, fs: float, interpolation: str) -> tuple[float, Seconds]:
    """From what each sub-band holds, as an error of the delays [s]: the band's edge, and the others' residual."""
    quiet = quantile(ratio[centre <= max(PASS_BAND * min(fs, 4.0), centre[0])], 0.3)  # a fit absorbs a tone's noise
    noise = median(ratio[ratio <= 4 * quiet])
    lasting = np.log(np.minimum.accumulate(ratio[::-1])[::-1] / noise)  # a line is no knee
    knee, shoulder = np.interp(np.log([_KNEE, _SHOULDER]), lasting, centre, right=fs)
    frequency, _, own = _own_residual(interpolation, fs)
    other = np.zeros(own.size)
    if np.interp(knee, frequency, own) < _OWN * _KNEE * noise:
        decade = np.clip(shoulder - knee, _DECADE[0] * fs, _DECADE[1] * fs)
        other = _KNEE * noise * 10 ** ((frequency - knee) / decade)
    # The interpolator's ripple is highest at the lowest frequencies, and must not close a band without noise.
    clean = (own + other <= max(_NEGLIGIBLE * noise, own[:20].max())) & (frequency <= PASS_BAND * fs * (1 + 1e-9))
    return float(frequency[clean].max(initial=0.0)), other


def _add_grams(frequency: Hertz, residual: Fourier, jacobian: Fourier, borders: Integers, gram: Floats) -> Floats:
    """Add each sub-band's products of the derivatives and the residual, as phases. Return the derivatives' power."""
    phases = np.empty((len(residual), 7, frequency.size), complex)
    np.divide(jacobian.swapaxes(0, 1), frequency, out=phases[:, :6])
    np.divide(residual, frequency, out=phases[:, 6])
    parts = phases.view(float)  # real and imaginary parts alternate
    for number, (low, high) in enumerate(itertools.pairwise(2 * borders)):
        band = parts[..., low:high]
        gram[number] += np.sum(band @ band.swapaxes(1, 2), axis=0)
    power = np.einsum("vlk,vlk->k", parts[:, :6], parts[:, :6])
    return power[::2] + power[1::2]


def _left_after(gram: Floats, step: Seconds) -> Floats:
    """Each sub-band's power after a step, but no less than the sum's rounding."""
    vector = np.append(step, 1.0)
    return np.maximum(gram @ vector @ vector, 1e-13 * gram[:, 6, 6] + 1e-100)


def _weighted_sum(gram: Floats, weight: Floats) -> Floats:
    return (weight @ gram.reshape(-1, 49)).reshape(7, 7)


def find_clean_band(
    spectra: Sequence[tuple[Hertz, Fourier, Fourier]], fs: float, interpolation: str, basis: Floats
) -> CleanBand | None:
    """Find the band from each stretch's frequencies, X, Y, Z and their derivatives, up to the Nyquist frequency.

    The shapes are (bin,), (XYZ, bin) and (link, XYZ, bin). The columns of ``basis`` are the combinations of delays
    that these variables show. Returns None if there is no such band.
    """
    gram, laser, omega = np.zeros((_PARTS, 7, 7)), np.zeros(_PARTS), np.zeros(_PARTS)
    centre = (np.arange(_PARTS) + 0.5) * fs / 2 / _PARTS
    for frequency, residual, jacobian in spectra:
        borders = np.searchsorted(frequency, np.linspace(0, fs / 2, _PARTS + 1))
        power = _add_grams(frequency, residual, jacobian, borders, gram)
        power = np.minimum(power, _TONE * median(power[frequency < PASS_BAND * min(fs, 4.0)]))
        parts, bins = np.flatnonzero(np.diff(borders)), slice(borders[-1])
        laser[parts] += np.add.reduceat(power[bins], borders[parts])
        omega[parts] = 2 * np.pi * np.add.reduceat(frequency[bins], borders[parts]) / np.diff(borders)[parts]
    gram, centre, omega, laser = (rows[laser > 0] for rows in (gram, centre, omega, laser))
    step: Seconds = np.zeros(6)
    edge = PASS_BAND * min(fs, 4.0) / 2
    grid, own, _ = _own_residual(interpolation, fs)
    other = np.zeros(grid.size)
    for attempt in range(5):
        left = _left_after(gram, step)
        if attempt and np.abs(step).max() < _LINEAR:
            edge, other = _extrapolate(centre, np.sqrt(left / laser), fs, interpolation)
        elif attempt:
            edge = PASS_BAND * min(fs, 4.0)
        if np.count_nonzero(inside := centre < edge) < 2:
            return None
        total = _weighted_sum(gram, inside / left)
        step = -basis @ np.linalg.lstsq(basis.T @ total[:6, :6] @ basis, basis.T @ total[:6, 6], rcond=1e-13)[0]
    shown = basis.T @ _weighted_sum(gram, inside / (left * omega**2))[:6, :6] @ basis / inside.sum()
    return CleanBand(edge, grid, own, other, step, float(np.sqrt(max(np.linalg.eigvalsh(shown)[0], 0.0))))
