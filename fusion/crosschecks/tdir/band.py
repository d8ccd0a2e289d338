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

from fusion.crosschecks.tdir.variables import Spectra
from fusion.data import Table
from fusion.numerics import PAPER_BAND, PASS_BAND, clean_band_edge, interpolation_error, median, quantile
from fusion.support import Floats, Fourier, Hertz, Integers, Seconds

# The sub-bands.

#: The number of equal sub-bands up to the Nyquist frequency.
_SUB_BANDS = 48
#: A bin with more than this many times the median laser power holds a tone, and counts with only that much.
_TONE_POWER = 8.0

# The secondary noise.

#: This quantile of the sub-bands' amplitudes counts as quiet. It is not the least, since a fit absorbs a tone's noise.
_QUIET_QUANTILE = 0.3
#: A sub-band holds only secondary noise if its amplitude is at most this many times a quiet one's.
_PLAIN_NOISE = 4.0

# The rise of the residual laser noise.

#: Its slope is taken between the knee and the shoulder, where its amplitude is these multiples of the noise.
_KNEE = 3.0
_SHOULDER = 30.0
#: The band ends where that slope has taken it down to this multiple of the noise.
_NEGLIGIBLE = 0.01
#: Limits on the width over which it rises tenfold, as parts of the sampling rate.
_NARROWEST_DECADE = 0.005
_WIDEST_DECADE = 0.04
#: A knee is our interpolator's own if that alone leaves this share of it.
_OWN_SHARE = 0.1

# The fit that goes with the band.

#: How often the band and the fit within it are renewed in turn.
_ROUNDS = 5
#: After a longer step [s] the curvature would pass for a knee, so the usual band serves.
_LINEAR_STEP_S = 1e-4


def slowness(fs: float) -> float:
    """How much longer every length is, and lower every band, than at 4 Hz: interpolators count in samples."""
    return max(1.0, 4.0 / fs)


def paper_band(fs: float) -> tuple[float, float]:
    """The paper's pass band [Hz], moved down for rates under 4 Hz."""
    lowest, highest = PAPER_BAND
    return lowest / slowness(fs), highest / slowness(fs)


@dataclass(frozen=True)
class InterpolatorError:
    """The laser noise that our interpolator leaves, as an error of the delays, on a grid of frequencies.

    Attributes
    ----------
    frequency
        The grid, up to the Nyquist frequency [Hz].
    by_fraction
        The complex error for several fractions of a sample: shape (frequency, fraction) [s].
    rms
        Its rms over those fractions [s].
    """

    frequency: Hertz
    by_fraction: Fourier
    rms: Seconds


@dataclass(frozen=True)
class CleanBand:
    """The frequencies that TDIR may use, and how well the laser noise cancels at them.

    Attributes
    ----------
    edge
        The highest frequency to use [Hz].
    own_error
        What our interpolator leaves of the laser noise.
    other_error
        What anything else leaves of it, as an error of the delays, on the grid of ``own_error`` [s].
    step
        A first fit of the six delays within the band, which a loud line cannot pull [s].
    suppression
        The amplitude of the laser noise over what is left, for the combination of delays that shows least.
    """

    edge: float
    own_error: InterpolatorError
    other_error: Seconds
    step: Seconds
    suppression: float


@dataclass(frozen=True)
class _SubBands(Table):
    """The spectra, divided by their frequencies to give phases, and summed over each sub-band.

    Attributes
    ----------
    centre, omega
        The middle of a sub-band [Hz], and the mean angular frequency of its bins [rad/s].
    gram
        ``Re([J r]ᴴ [J r])`` for the six derivatives ``J`` and the residual ``r``: shape (sub-band, 7, 7).
    laser_power
        The power of the derivatives, with the tones cut down.
    """

    centre: Hertz
    omega: Floats
    gram: Floats
    laser_power: Floats

    def power_after(self, step: Seconds) -> Floats:
        """Each sub-band's ``|r + J step|²``, but no less than the rounding of that sum."""
        coefficients = np.append(step, 1.0)
        rounding = 1e-13 * self.gram[:, 6, 6] + 1e-100
        return np.maximum(self.gram @ coefficients @ coefficients, rounding)

    def normal_equations(self, weight: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """``JᴴJ`` and ``Jᴴr`` with a weight for each sub-band, for the combinations of delays in ``basis``."""
        total = (weight @ self.gram.reshape(-1, 49)).reshape(7, 7)
        return basis.T @ total[:6, :6] @ basis, basis.T @ total[:6, 6]


def rms_over_fractions(error: Fourier) -> Floats:
    """The rms of an interpolator's complex error over the fractions of a sample, which lie on its last axis."""
    return np.sqrt(np.mean(np.abs(error) ** 2, axis=-1))


@functools.cache
def _interpolator_error(interpolation: str, fs: float) -> InterpolatorError:
    """A filter's relative error ``ε`` acts like an error ``ε / 2πf`` of the delay [s]."""
    frequency = np.linspace(0, fs / 2, 401)[1:]
    error = interpolation_error(interpolation, frequency / fs) / (2 * np.pi * frequency[:, None])
    return InterpolatorError(frequency, error, rms_over_fractions(error))


def _products(spectra: Spectra, borders: Integers) -> tuple[Floats, Floats]:
    """One span's Gram matrices of the phases, between each two ``borders``, and each bin's power in the derivatives."""
    phases = np.empty((len(spectra.residual), 7, spectra.frequency.size), complex)
    np.divide(spectra.jacobian.swapaxes(0, 1), spectra.frequency, out=phases[:, :6])
    np.divide(spectra.residual, spectra.frequency, out=phases[:, 6])
    parts = phases.view(float)  # real and imaginary parts alternate

    gram = np.empty((_SUB_BANDS, 7, 7))
    for number, (low, high) in enumerate(itertools.pairwise(2 * borders)):
        sub_band = parts[..., low:high]
        gram[number] = np.sum(sub_band @ sub_band.swapaxes(1, 2), axis=0)
    squares = np.einsum("vlk,vlk->k", parts[:, :6], parts[:, :6])
    return gram, squares[::2] + squares[1::2]


def _sum_sub_bands(spans: Sequence[Spectra], fs: float) -> _SubBands:
    """Sum the spectra of all spans by sub-band. Sub-bands without laser noise are left out."""
    centre = (np.arange(_SUB_BANDS) + 0.5) * fs / 2 / _SUB_BANDS
    omega = np.zeros(_SUB_BANDS)
    gram = np.zeros((_SUB_BANDS, 7, 7))
    laser_power = np.zeros(_SUB_BANDS)
    for spectra in spans:
        frequency = spectra.frequency
        borders = np.searchsorted(frequency, np.linspace(0, fs / 2, _SUB_BANDS + 1))
        span_gram, power = _products(spectra, borders)
        gram += span_gram

        usual_power = median(power[frequency < clean_band_edge(fs)])
        power = np.minimum(power, _TONE_POWER * usual_power)
        counts = np.diff(borders)
        occupied = np.flatnonzero(counts)
        bins = slice(borders[-1])
        laser_power[occupied] += np.add.reduceat(power[bins], borders[occupied])
        omega[occupied] = 2 * np.pi * np.add.reduceat(frequency[bins], borders[occupied]) / counts[occupied]
    return _SubBands(centre, omega, gram, laser_power)[laser_power > 0]


def _extrapolate(centre: Hertz, amplitude: Seconds, own: InterpolatorError, fs: float) -> tuple[float, Seconds]:
    """Follow the residual laser noise from where it shows down to where it is negligible.

    ``amplitude`` is what the sub-bands at ``centre`` [Hz] hold, as an error of the delays [s]. Returns the band's edge
    [Hz], and on the grid of ``own`` the residual that is not our interpolator's [s].
    """
    in_usual_band = centre <= max(clean_band_edge(fs), centre[0])
    quiet = quantile(amplitude[in_usual_band], _QUIET_QUANTILE)
    noise = median(amplitude[amplitude <= _PLAIN_NOISE * quiet])

    # A rise counts only if it lasts up to the Nyquist frequency, so that a line is no knee.
    lasting = np.minimum.accumulate(amplitude[::-1])[::-1]
    knee, shoulder = np.interp(np.log([_KNEE, _SHOULDER]), np.log(lasting / noise), centre, right=fs)
    other = np.zeros(own.frequency.size)
    if np.interp(knee, own.frequency, own.rms) < _OWN_SHARE * _KNEE * noise:
        decade = np.clip(shoulder - knee, _NARROWEST_DECADE * fs, _WIDEST_DECADE * fs)
        other = _KNEE * noise * 10 ** ((own.frequency - knee) / decade)

    # The interpolator's ripple is highest at the lowest frequencies, and must not close a band without noise.
    ripple = own.rms[:20].max()
    is_negligible = own.rms + other <= max(_NEGLIGIBLE * noise, ripple)
    in_pass_band = own.frequency <= PASS_BAND * fs * (1 + 1e-9)
    edge = own.frequency[is_negligible & in_pass_band].max(initial=0.0)
    return float(edge), other


def find_clean_band(spans: Sequence[Spectra], fs: float, interpolation: str, basis: Floats) -> CleanBand | None:
    """Find the band from each span's spectra, which reach up to the Nyquist frequency.

    The band and a fit of the delays within it are renewed in turn, from the lower half of the usual band. The fit
    weights each sub-band by the inverse of the power that is left in it. The columns of ``basis`` are the combinations
    of delays that the spectra show. Returns None if under two sub-bands are clean.
    """
    sub_bands = _sum_sub_bands(spans, fs)
    own_error = _interpolator_error(interpolation, fs)
    other_error = np.zeros(own_error.frequency.size)
    step: Seconds = np.zeros(6)
    for number in range(_ROUNDS):
        power_left = sub_bands.power_after(step)
        if number == 0:
            edge = clean_band_edge(fs) / 2
        elif np.abs(step).max() < _LINEAR_STEP_S:
            amplitude = np.sqrt(power_left / sub_bands.laser_power)
            edge, other_error = _extrapolate(sub_bands.centre, amplitude, own_error, fs)
        else:
            edge = clean_band_edge(fs)
        inside = sub_bands.centre < edge
        if np.count_nonzero(inside) < 2:
            return None
        weight = np.where(inside, 1 / power_left, 0.0)
        normal, gradient = sub_bands.normal_equations(weight, basis)
        step = -basis @ np.linalg.lstsq(normal, gradient, rcond=1e-13)[0]

    # A derivative in a delay is ω times the laser noise.
    laser_over_left, _ = sub_bands.normal_equations(weight / sub_bands.omega**2, basis)
    weakest = np.linalg.eigvalsh(laser_over_left / inside.sum())[0]
    suppression = float(np.sqrt(max(weakest, 0.0)))
    return CleanBand(edge, own_error, other_error, step, suppression)
