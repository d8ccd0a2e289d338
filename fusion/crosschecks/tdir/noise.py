"""The noise of X2, Y2 and Z2 by frequency, and the weights that follow from it.

The delays tell where the nulls lie. Dividing that shape out leaves a nearly flat spectrum, which can be averaged over
many bins even where the data are too short to resolve a null. The noise is taken to be constant within narrow *groups*
of neighbouring bins.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import gammainccinv

from fusion.crosschecks.tdir.spans import FadedSpan
from fusion.crosschecks.tdir.variables import Spectra, Variables
from fusion.numerics import michelson_response
from fusion.support import Floats, Fourier, Hertz, Integers, Mask, Seconds

# The averaging.

#: The width of a group of bins [Hz], a hundredth of the distance between nulls.
_GROUP_HZ = 3e-4
#: Bins that each matrix averages; inverting a 3×3 matrix from n of them costs about 3/n in variance.
_AVERAGED_BINS = 256
#: The average reaches over at least this many groups to either side.
_LEAST_REACH = 4
#: The weights stop rising at this many times the leak into a null: the leak repeats what other bins hold.
_LEAK_MARGIN = 3.0

# Lines in the residual.

#: The chance that a group of plain noise is taken for a line.
_FALSE_LINE = 1e-6
#: That threshold is raised by this factor, to allow for an imperfect shape.
_SHAPE_ERROR = 2.0
#: A group is compared with the median of at most this many groups to either side.
_LINE_REACH = 32

# Tones on the lasers.

#: A group holds a tone if its power in the derivatives exceeds both this multiple of the median and this share of all.
_TONE_OVER_MEDIAN = 30
_TONE_SHARE = 1e-3


@dataclass(frozen=True)
class NoiseMatrices:
    """The noise of a span's Michelson variables.

    Attributes
    ----------
    lowest_frequency
        That of each group of bins [Hz].
    matrix
        Each group's cross-spectral matrix: shape (group, variable, variable).
    has_tones
        Whether the lasers carry tones.
    """

    lowest_frequency: Hertz
    matrix: Fourier
    has_tones: bool

    def at(self, frequency: Hertz) -> Fourier:
        """The cross-spectral matrix at each of some frequencies [Hz]."""
        group = np.searchsorted(self.lowest_frequency, frequency, side="right") - 1
        return self.matrix[np.maximum(group, 0)]


@dataclass(frozen=True)
class Whitener:
    """The default method's weights: by group, its number of ``bins``, and the lower triangular ``matrix`` for them."""

    bins: Integers
    matrix: Fourier

    def whiten_spectra(self, spectra: Spectra) -> Spectra:
        """Weight the residual and its derivatives."""
        return Spectra(spectra.frequency, self._whitened(spectra.residual), self._whitened(spectra.jacobian))

    def whiten_noise(self, noise: NoiseMatrices) -> NoiseMatrices:
        """The noise of the weighted spectra. It is the unit matrix, but for the nulls, where the weights are capped."""
        return replace(noise, matrix=_transformed(self.matrix, noise.matrix))

    def _whitened(self, values: Fourier) -> Fourier:
        """Multiply each bin of ``values``, of shape (..., variable, bin), by its group's matrix."""
        weights = np.repeat(self.matrix.transpose(1, 2, 0).astype(values.dtype), self.bins, axis=2)
        result = weights[:, 0] * values[..., :1, :]
        for column in range(1, len(weights)):
            result[..., column:, :] += weights[column:, column] * values[..., column : column + 1, :]
        return result


def _transformed(transform: Fourier | Floats, matrix: Fourier | Floats) -> Fourier:
    """``T M Tᴴ`` for stacks of matrices."""
    return np.asarray(transform @ matrix @ transform.conj().swapaxes(-1, -2), dtype=complex)


def _trace(matrix: Fourier) -> Floats:
    return np.einsum("gii->g", matrix).real


def _three_sets_of_delays(span: FadedSpan, delay: Seconds) -> Seconds:
    """The six delays in the middle of each third of a span: shape (6, 3) [s]."""
    every_third = slice(span.size // 6, None, span.size // 3)
    return delay[:, span.samples][:, every_third][:, :3]


def _shape(frequency: Hertz, delays: Seconds, variables: Variables) -> Fourier:
    """The cross-spectral matrix for equal white noise in the six η, averaged over the columns of ``delays`` [s]."""
    responses = np.concatenate([michelson_response(column, frequency) for column in np.nan_to_num(delays.T)], axis=2)
    responses = responses[:, list(variables)]
    return responses @ responses.conj().swapaxes(1, 2) / delays.shape[1]


def _find_tones(jacobian: Fourier, first_bin: Integers, centre: Hertz) -> Mask:
    """The groups in which the derivatives, as phases, stand out from the laser noise."""
    by_bin = np.sum(jacobian.real**2 + jacobian.imag**2, axis=(0, 1), dtype=float)
    power = np.add.reduceat(by_bin, first_bin) / centre**2
    return power > max(_TONE_OVER_MEDIAN * np.median(power), _TONE_SHARE * power.sum())


def _find_lines(power: Floats, bins: Integers, reach: int) -> Mask:
    """The groups whose ``power`` per bin stands out from that of the groups around them."""
    usual = median_filter(power, 2 * min(reach, _LINE_REACH) + 1, mode="mirror")
    return power > _SHAPE_ERROR * usual * gammainccinv(2 * bins, _FALSE_LINE) / (2 * bins)


def _sum_of_neighbours(values: Any, reach: int) -> Any:
    """For each group, the sum over ``reach`` groups to either side, without the group itself."""
    width = 2 * reach + 1
    return uniform_filter1d(values, width, axis=0, mode="constant") * width - values


def _noise_level(flattened: Fourier, bins: Integers, is_plain: Mask, reach: int) -> Fourier:
    """Each group's flattened noise matrix per bin, as the mean of the plain groups around it.

    A group's own data are left out: weights that knew their own noise would flatter the fit. The mean of the whole
    band counts as one more bin, for a group without plain neighbours.
    """
    sums = np.where(is_plain[:, None, None], flattened, 0.0)
    count = np.where(is_plain, bins, 0.0)
    overall = sums.sum(axis=0) / count.sum()
    level = (_sum_of_neighbours(sums, reach) + overall) / (_sum_of_neighbours(count, reach) + 1)[:, None, None]
    keeps_it_definite = (1e-9 * _trace(level) + 1e-60)[:, None, None] * np.eye(len(overall))
    return level + keeps_it_definite


def estimate_noise(span: FadedSpan, spectra: Spectra, step: Seconds, delay: Seconds) -> tuple[NoiseMatrices, Whitener]:
    """Estimate the noise from what a ``step`` of the offsets [s] leaves of one span's spectra, and find its weights.

    ``delay`` holds the window's six delays [s]. The noise matrix is ``root @ level @ rootᴴ``, where ``root`` gives the
    known shape with its nulls, and ``level`` is measured. A line adds its own power to its group.
    """
    frequency = spectra.frequency
    _, first_bin, bins = np.unique((frequency / _GROUP_HZ).astype(int), return_index=True, return_counts=True)
    centre = np.add.reduceat(frequency, first_bin) / bins
    reach = max(_LEAST_REACH, round(_AVERAGED_BINS / 2 / bins.mean()))
    # At a tone the residual holds the delays' own small errors, which are what is to be measured.
    is_tone = _find_tones(spectra.jacobian, first_bin, centre)

    delays = _three_sets_of_delays(span, delay)
    shape = _shape(centre, delays, span.variables)
    unit = np.eye(len(span.variables))
    leak = span.leak(4 * np.nanmean(delays)) * _trace(shape).mean() / len(unit) * unit
    root: Any = np.linalg.cholesky(shape + leak) * centre[:, None, None]  # readout noise is white in phase

    residual = spectra.residual + np.tensordot(step.astype(np.float32), spectra.jacobian, 1)
    measured = np.add.reduceat(residual[:, None] * residual.conj(), first_bin, axis=2).transpose(2, 0, 1) / span.filled
    flattened = _transformed(np.linalg.inv(root), measured)
    is_line = _find_lines(_trace(flattened) / bins, bins, reach) & ~is_tone
    level = _noise_level(flattened, bins, ~(is_tone | is_line), reach)
    matrix = _transformed(root, level)
    matrix[is_line] += measured[is_line]

    floor = (_LEAK_MARGIN * _trace(level) / len(unit) * centre**2)[:, None, None] * leak
    floor += 1e-12 * _trace(matrix)[:, None, None] * unit
    weights: Any = np.linalg.inv(np.linalg.cholesky(matrix + floor))
    return NoiseMatrices(frequency[first_bin], matrix, bool(is_tone.any())), Whitener(bins, weights)
