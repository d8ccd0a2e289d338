"""The noise of X2, Y2 and Z2 by frequency, and the weights that follow from it.

The delays tell where the nulls lie. Dividing that shape out leaves a nearly flat spectrum, which can be averaged over
many bins even where the data are too short to resolve a null.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import gammainccinv

from fusion.crosschecks.tdir.variables import Variables
from fusion.numerics import michelson_response
from fusion.support import Floats, Fourier, Hertz, Integers, Mask, Seconds

#: The noise matrix is constant within cells of this width [Hz], a hundredth of the distance between nulls.
_CELL_HZ = 3e-4
#: Bins that each matrix averages; inverting a 3×3 matrix from n of them costs about 3/n in variance.
_AVERAGES = 256
#: The weights stop rising at this many times the leak into a null: the leak repeats what other bins hold.
_LEAK_MARGIN = 3.0
#: The chance that a cell of plain noise is taken for a line, and the factor allowed for an imperfect shape.
_FALSE_LINE, _SHAPE_ERROR = 1e-6, 2.0


@dataclass(frozen=True)
class NoiseMatrices:
    """By cell: its lowest frequency [Hz], its number of bins, the cross-spectral matrix, and the whitening matrix."""

    start: Hertz
    bins: Integers
    matrix: Fourier
    whitener: Fourier
    has_tones: bool

    def whitened(self, spectra: Fourier) -> Fourier:
        """Weight spectra of shape (..., XYZ, bin)."""
        weights = np.repeat(self.whitener.transpose(1, 2, 0).astype(spectra.dtype), self.bins, axis=2)
        result = weights[:, 0] * spectra[..., :1, :]
        for column in range(1, len(weights)):  # they form a lower triangle
            result[..., column:, :] += weights[column:, column] * spectra[..., column : column + 1, :]
        return result

    def cell(self, frequency: Hertz) -> Integers:
        """The cell of each frequency."""
        return np.maximum(np.searchsorted(self.start, frequency, side="right") - 1, 0)


def transformed(transform: Fourier | Floats, matrix: Fourier | Floats) -> Fourier:
    """``T M Tᴴ`` for stacks of matrices."""
    return np.asarray(transform @ matrix @ transform.conj().swapaxes(-1, -2), dtype=complex)


def _trace(matrix: Fourier) -> Floats:
    return np.einsum("cii->c", matrix).real


def _shape(frequency: Hertz, delays: Seconds, variables: Variables) -> Fourier:
    """The cross-spectral matrix for equal white noise in the six η, averaged over some sets of delays."""
    responses = np.concatenate([michelson_response(each, frequency) for each in np.nan_to_num(delays.T)], axis=2)
    responses = responses[:, list(variables)]
    return responses @ responses.conj().swapaxes(1, 2) / delays.shape[1]


def _lines(power: Floats, bins: Integers, reach: int) -> Mask:
    """The cells whose power per bin stands out from that of the cells around them."""
    usual = median_filter(power, 2 * min(reach, 32) + 1, mode="mirror")
    return power > _SHAPE_ERROR * usual * gammainccinv(2 * bins, _FALSE_LINE) / (2 * bins)


def estimate_noise_matrices(
    frequency: Hertz,
    residual: Fourier,
    variables: Variables,
    signal: Floats,
    delays: Seconds,
    leak: float,
    filled: float,
) -> NoiseMatrices:
    """Estimate the matrices from one stretch's residual spectra of some ``variables``, of shape (XYZ, bin).

    ``signal`` is each bin's power in the derivatives, ``delays`` a few columns of the six delays [s], ``leak`` the
    share of the power that the stretch's ends spread into the nulls, and ``filled`` the share of the transform that
    holds data.
    """
    _, first, bins = np.unique((frequency / _CELL_HZ).astype(int), return_index=True, return_counts=True)
    centre, reach = np.add.reduceat(frequency, first) / bins, max(4, round(_AVERAGES / 2 / bins.mean()))
    shape, unit = _shape(centre, delays, variables), np.eye(len(variables))
    spread = leak * _trace(shape).mean() / len(unit) * unit
    root: Any = np.linalg.cholesky(shape + spread) * centre[:, None, None]  # readout noise is white in phase
    cross = np.add.reduceat(residual[:, None] * residual.conj(), first, axis=2).transpose(2, 0, 1) / filled
    flat = transformed(np.linalg.inv(root), cross)

    # At a tone the residual holds the delays' own small errors, which are what is to be measured.
    signal = np.add.reduceat(signal, first) / centre**2
    tone = signal > max(30 * np.median(signal), 1e-3 * signal.sum())
    line = _lines(_trace(flat) / bins, bins, reach) & ~tone
    plain = ~(tone | line)
    sums, count = flat * plain[:, None, None], bins * plain * 1.0
    overall = sums.sum(axis=0) / count.sum()
    # A cell's matrix comes from its neighbours alone: weights that knew their own noise would flatter the fit.
    sums, count = (
        uniform_filter1d(x, 2 * reach + 1, axis=0, mode="constant") * (2 * reach + 1) - x for x in (sums, count)
    )
    level = (sums + overall) / (count + 1)[:, None, None]
    level += (1e-9 * _trace(level) + 1e-60)[:, None, None] * unit
    matrix = transformed(root, level) + cross * line[:, None, None]
    floor = (_LEAK_MARGIN * _trace(level) / len(unit) * centre**2)[:, None, None] * spread
    floor += 1e-12 * _trace(matrix)[:, None, None] * unit
    whitener: Any = np.linalg.inv(np.linalg.cholesky(matrix + floor))
    return NoiseMatrices(frequency[first], bins, matrix, whitener, bool(tone.any()))
