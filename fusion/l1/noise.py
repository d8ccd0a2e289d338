"""Cross-spectra on a logarithmic grid, measured on data with gaps."""

import numpy as np
from scipy import fft

from fusion.numerics import runs
from fusion.support import Floats, Fourier, Hertz

#: Each estimate is a mean over this part of its frequency, but over no more than this [Hz], which resolves X2's nulls.
_RELATIVE_WIDTH, _WIDEST_HZ = 0.25, 2e-3
#: And over at least so many bins of the longest stretch, so that the matrices of XYZ can be inverted.
_FEWEST_BINS = 6
#: A stretch speaks for the frequencies from this bin up. Its taper and its detrending bias those below.
LOWEST_BIN = 8
#: The part of a stretch over which it is faded in and out.
_FADED = 0.5


def _transform(rows: Floats, fs: float) -> Fourier:
    """The rows less their cubics, tapered, and scaled so that a squared modulus is a one-sided PSD."""
    from scipy.signal.windows import tukey  # importing it takes half a second

    taper, time = tukey(rows.shape[1], _FADED), np.linspace(-1, 1, rows.shape[1])
    powers, rows = np.polynomial.legendre.legvander(time, 3).T * taper, (rows - rows[:, :1]) * taper
    rows -= np.linalg.solve(powers @ powers.T, powers @ rows.T).T @ powers
    return fft.rfft(rows) * np.sqrt(2 / fs / (taper @ taper))


def cross_spectra(rows: Floats, fs: float, frequency: Hertz) -> tuple[Fourier, Floats]:
    """``S_ab(f) = ⟨ã(f) b̃*(f)⟩``, one-sided, from the stretches in which no row is NaN: shape (frequency, a, b).

    Also returns how many Fourier bins each is a mean of. It is NaN where there is none.
    """
    total, count = np.zeros((frequency.size, len(rows), len(rows)), complex), np.zeros(frequency.size)
    stretches = runs(np.isfinite(rows.sum(axis=0)))
    longest = max((stop - start for start, stop in stretches), default=1) / fs
    width = np.maximum(np.minimum(_RELATIVE_WIDTH * frequency, _WIDEST_HZ), _FEWEST_BINS / longest)
    for start, stop in stretches:
        duration = (stop - start) / fs
        if (resolved := (frequency * duration >= LOWEST_BIN) & (width * duration >= 1)).any():
            transform = _transform(rows[:, start:stop], fs)
            low, high = (np.ceil((frequency + side * width / 2) * duration).astype(int) for side in (-1, 1))
            for k in np.flatnonzero(resolved):
                bins = transform[:, low[k] : high[k]]
                total[k] += bins @ bins.conj().T
                count[k] += bins.shape[1]
    total *= 1 / np.where(count > 0, count, np.nan)[:, None, None]
    return total, count
