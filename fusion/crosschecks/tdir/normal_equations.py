"""One unbroken stretch of X2, Y2 and Z2: its spectra, and the normal equations of its half hours.

A stretch is filtered whole, and only then cut into blocks: a cut before the weighting would leak into the nulls of X2,
where the weights would take the leak for independent information.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fusion.crosschecks.tdir.band import CleanBand
from fusion.data import UNSEEN
from fusion.support import Floats, Fourier, Hertz, compiled

#: A bin with more leverage than this, of a block's six, is a tone's: the fit absorbs its noise.
_HEAVY = 0.05
#: The noise at a tone is scaled to that of this many bins to either side.
_BESIDE = 64
_FALSE_MISFIT = 1e-6

#: The cross-spectral matrix of the weighted X, Y and Z at given frequencies.
Noise = Callable[[Hertz], Fourier]


@dataclass(frozen=True)
class Sums:
    """Per block: the normal equations, the covariance of their right-hand side, and what will not average out [s²]."""

    normal: Floats
    moment: Floats
    scatter: Floats
    systematic: Floats


@compiled
def _by_bin(jacobian: Floats, solved: Floats, left: Floats) -> tuple[Floats, Floats]:
    """Each bin's leverage and its six shares of the moment. Real and imaginary parts alternate along the last axis."""
    leverage, shares = np.zeros(left.shape[1] // 2), np.zeros((6, left.shape[1] // 2))
    for link in range(6):
        for variable in range(len(left)):
            j, s, r = jacobian[link, variable], solved[link, variable], left[variable]
            for k in range(leverage.size):
                leverage[k] += j[2 * k] * s[2 * k] + j[2 * k + 1] * s[2 * k + 1]
                shares[link, k] += j[2 * k] * r[2 * k] + j[2 * k + 1] * r[2 * k + 1]
    return leverage, shares


def _block_sums(
    frequency: Hertz, residual: Fourier, jacobian: Fourier, noise: Noise, tied: float, clean: CleanBand, has_tones: bool
) -> Sums:
    """The scatter is that of the bins' shares, which holds even where the weights are poor. A tone's few bins cannot
    show their own scatter, so theirs comes from ``noise``."""
    j, r = jacobian.view(float), residual.view(float)
    rows = j.reshape(6, -1)
    normal, moment = rows @ rows.T, -rows @ r.ravel()
    inverse = np.linalg.pinv(normal, UNSEEN, hermitian=True)
    left = r + (inverse @ moment @ rows).reshape(r.shape)
    leverage, shares = _by_bin(j, (inverse @ rows).reshape(j.shape), left)
    heavy = np.flatnonzero(leverage > max(_HEAVY, 60 / leverage.size))
    shares[:, heavy] = 0.0
    scatter, systematic = (
        shares @ shares.T * tied,
        np.full(6, clean.bias(frequency, leverage / leverage.sum(), heavy) ** 2),
    )
    if heavy.size:
        power = np.sum(left**2, axis=0).reshape(-1, 2).sum(axis=1) * tied
        expected = np.einsum("bii->b", noise(frequency)).real
        power[heavy] = expected[heavy]
        beside = np.clip(heavy[:, None] + np.arange(-_BESIDE, _BESIDE + 1), 0, power.size - 1)
        matrix = noise(frequency[heavy]) * (power[beside].sum(axis=1) / expected[beside].sum(axis=1))[:, None, None]
        tones, misses = jacobian[..., heavy], left.view(complex)[:, heavy]
        scatter += np.einsum("lcb,bcd,mdb->lm", tones.conj(), matrix, tones).real / 2
        # Tones that disagree with each other are disturbed by something that keeps step with them.
        misfit = 2 * np.einsum("cb,bcd,db->", misses.conj(), np.linalg.pinv(matrix, hermitian=True), misses).real
        # Without tones a bin is heavy by chance, and its misfit shows only how rough the noise matrix is.
        if has_tones and misfit > 2 * chdtri(2 * misses.size, _FALSE_MISFIT):
            systematic += misfit / 3 * np.diag(inverse @ scatter @ inverse)
    return Sums(normal, moment, scatter, systematic)
