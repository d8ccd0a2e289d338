"""The normal equations of the six offsets from one block of half an hour, and their errors.

With the weighted spectra ``r`` and their derivatives ``J``, the step ``x`` that minimises ``|r + J x|²`` solves
``Re(JᴴJ) x = −Re(Jᴴr)``. The covariance of the right-hand side is measured from the bins' shares in it, which holds
even where the weights are poor.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from fusion.crosschecks.tdir.noise import NoiseMatrices
from fusion.crosschecks.tdir.spans import Block
from fusion.crosschecks.tdir.systematics import Systematics
from fusion.data import UNSEEN
from fusion.support import Floats, Fourier, Integers, Variances, compiled

#: A bin is a tone's, and the fit absorbs its noise, if it has more leverage than this, of a block's six.
_HEAVY_LEVERAGE = 0.05
#: It must also have this many times the mean leverage of a bin.
_HEAVY_OVER_MEAN = 10
#: The noise at a tone is scaled to that of this many bins to either side.
_BINS_BESIDE = 64
#: Tones disagree if their χ² exceeds, by the factor that follows, the value that noise exceeds with this chance.
_FALSE_MISFIT = 1e-6
_MISFIT_MARGIN = 2
#: If they disagree, the systematic variance grows by the statistical variance times their χ² over this number.
_MISFIT_PER_VARIANCE = 3


@dataclass(frozen=True)
class NormalEquations:
    """One block's equations ``normal @ step = right_side`` for a step of the six offsets [s].

    Attributes
    ----------
    normal, right_side
        The normal matrix and the right-hand side: shapes (6, 6) and (6,).
    covariance
        The covariance of the right-hand side: shape (6, 6).
    systematic
        By link, the variance of the errors that will not average out [s²].
    """

    normal: Floats
    right_side: Floats
    covariance: Floats
    systematic: Variances

    def weighted(self, weight: float) -> Self:
        """The equations multiplied by a weight. That changes their share in a sum of blocks, and not their solution."""
        return replace(
            self,
            normal=self.normal * weight,
            right_side=self.right_side * weight,
            covariance=self.covariance * weight**2,
        )


def pseudo_inverse(normal: Floats) -> Floats:
    """The inverse of a normal matrix, within the combinations of offsets that it has seen."""
    return np.asarray(np.linalg.pinv(normal, UNSEEN, hermitian=True), dtype=float)


@compiled
def _by_bin(jacobian: Floats, solved: Floats, post_fit: Floats) -> tuple[Floats, Floats]:
    """Each bin's leverage ``Jᴴ N⁻¹ J``, and its six shares ``Re(Jᴴr)`` in the right-hand side after the fit.

    ``solved`` is ``N⁻¹ J``, for the normal matrix ``N``. Real and imaginary parts alternate along the last axes.
    """
    bins = post_fit.shape[1] // 2
    leverage = np.zeros(bins)
    shares = np.zeros((6, bins))
    for link in range(6):
        for variable in range(len(post_fit)):
            j = jacobian[link, variable]
            s = solved[link, variable]
            r = post_fit[variable]
            for k in range(bins):
                leverage[k] += j[2 * k] * s[2 * k] + j[2 * k + 1] * s[2 * k + 1]
                shares[link, k] += j[2 * k] * r[2 * k] + j[2 * k + 1] * r[2 * k + 1]
    return leverage, shares


def _noise_at_tones(block: Block, post_fit: Fourier, tones: Integers, noise: NoiseMatrices) -> Fourier:
    """The span's noise matrices at the bins ``tones``, scaled to the power that this block has beside each of them."""
    frequency = block.spectra.frequency
    expected = np.einsum("bii->b", noise.at(frequency)).real
    squares = np.sum(post_fit.view(float) ** 2, axis=0)
    power = squares.reshape(-1, 2).sum(axis=1) * block.tied_bins
    power[tones] = expected[tones]

    beside = np.clip(tones[:, None] + np.arange(-_BINS_BESIDE, _BINS_BESIDE + 1), 0, power.size - 1)
    scale = power[beside].sum(axis=1) / expected[beside].sum(axis=1)
    return noise.at(frequency[tones]) * scale[:, None, None]


def _disagreement(misses: Fourier, tone_noise: Fourier) -> float:
    """The χ² of what the fit ``misses`` at the tones, or zero if their noise explains it.

    Tones that disagree with each other are disturbed by something that keeps step with them.
    """
    weights = np.linalg.pinv(tone_noise, hermitian=True)
    misfit = 2 * np.einsum("cb,bcd,db->", misses.conj(), weights, misses).real
    freedom = 2 * misses.size
    return misfit if misfit > _MISFIT_MARGIN * chdtri(freedom, _FALSE_MISFIT) else 0.0


def normal_equations(block: Block, noise: NoiseMatrices, systematics: Systematics) -> NormalEquations:
    """Sum one block's normal equations, and find their statistical and systematic errors.

    ``noise`` is that of the block's spectra as they are weighted. It gives the covariance at the tones, whose few bins
    cannot show their own.
    """
    spectra = block.spectra
    # As real arrays in which real and imaginary parts alternate, a plain product is the real part of the complex one.
    jacobian = spectra.jacobian.view(float)
    residual = spectra.residual.view(float)
    design = jacobian.reshape(6, -1)
    normal = design @ design.T
    right_side = -design @ residual.ravel()

    inverse = pseudo_inverse(normal)
    step = inverse @ right_side
    post_fit = residual + (step @ design).reshape(residual.shape)
    leverage, shares = _by_bin(jacobian, (inverse @ design).reshape(jacobian.shape), post_fit)
    tones = np.flatnonzero(leverage > max(_HEAVY_LEVERAGE, _HEAVY_OVER_MEAN * 6 / leverage.size))

    shares[:, tones] = 0.0
    covariance = shares @ shares.T * block.tied_bins
    bias = systematics.bias(spectra.frequency, leverage / leverage.sum(), tones)
    systematic = np.full(6, bias**2)
    if tones.size:
        misses = post_fit.view(complex)
        tone_noise = _noise_at_tones(block, misses, tones, noise)
        at_tones = spectra.jacobian[..., tones]
        covariance += np.einsum("lcb,bcd,mdb->lm", at_tones.conj(), tone_noise, at_tones).real / 2
        # Without tones a bin is heavy by chance, and its misfit shows only how rough the noise matrix is.
        if noise.has_tones:
            statistical = np.diag(inverse @ covariance @ inverse)
            systematic += _disagreement(misses[:, tones], tone_noise) / _MISFIT_PER_VARIANCE * statistical
    return NormalEquations(normal, right_side, covariance, systematic)
