"""Cross-spectra on a logarithmic grid, measured on data with gaps."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from fusion.numerics import runs
from fusion.support import Floats, Fourier, Hertz

# The width of the band that each estimate is a mean over.

#: It is this part of the estimate's frequency.
_RELATIVE_WIDTH = 0.25
#: It is no more than this [Hz], which resolves X2's nulls.
_WIDEST_HZ = 2e-3
#: Above all, it holds so many bins of the longest span, so that the matrices of XYZ can be inverted.
_FEWEST_BINS = 6

# The spans between gaps.

#: A span speaks for the frequencies from this bin up. Its taper and its detrending bias those below.
LOWEST_BIN = 8
#: The part of a span over which it is faded in and out.
_FADED_SHARE = 0.5


class CrossSpectra(NamedTuple):
    """By frequency: the cross-spectral ``matrix``, and the number of Fourier ``bins`` that it is a mean of."""

    matrix: Fourier
    bins: Floats


def _transform(rows: Floats, fs: float) -> Fourier:
    """The spectra of the tapered rows less their cubics, scaled so that a squared modulus is a one-sided PSD."""
    from scipy.signal.windows import tukey  # importing it takes half a second

    size = rows.shape[1]
    taper = tukey(size, _FADED_SHARE)
    tapered = (rows - rows[:, :1]) * taper
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, size), 3).T * taper
    coefficients = np.linalg.solve(polynomials @ polynomials.T, polynomials @ tapered.T)
    tapered -= coefficients.T @ polynomials
    return fft.rfft(tapered) * np.sqrt(2 / fs / (taper @ taper))


def cross_spectra(rows: Floats, fs: float, frequency: Hertz) -> CrossSpectra:
    """``S_ab(f) = ⟨ã(f) b̃*(f)⟩``, one-sided, from the spans in which no row is NaN: shape (frequency, a, b).

    The matrix is NaN at a frequency that no span resolves.
    """
    spans = runs(np.isfinite(rows.sum(axis=0)))
    longest_duration = max((stop - start for start, stop in spans), default=1) / fs
    width = np.minimum(_RELATIVE_WIDTH * frequency, _WIDEST_HZ)
    width = np.maximum(width, _FEWEST_BINS / longest_duration)

    total = np.zeros((frequency.size, len(rows), len(rows)), complex)
    count = np.zeros(frequency.size)
    for start, stop in spans:
        duration = (stop - start) / fs
        resolved = (frequency * duration >= LOWEST_BIN) & (width * duration >= 1)
        if not resolved.any():
            continue
        transform = _transform(rows[:, start:stop], fs)
        first_bin = np.ceil((frequency - width / 2) * duration).astype(int)
        stop_bin = np.ceil((frequency + width / 2) * duration).astype(int)
        for k in np.flatnonzero(resolved):
            bins = transform[:, first_bin[k] : stop_bin[k]]
            total[k] += bins @ bins.conj().T
            count[k] += bins.shape[1]
    total *= 1 / np.where(count > 0, count, np.nan)[:, None, None]
    return CrossSpectra(total, count)
