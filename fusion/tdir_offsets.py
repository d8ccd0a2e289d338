"""TDI ranging on long data: the offsets that are left in the PRNR.

X2, Y2 and Z2 are linear in offsets of up to kilometres. Seven evaluations give them and their derivatives; the
rest is algebra on the spectra of half-hour blocks.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq
from scipy.ndimage import convolve1d
from scipy.signal.windows import kaiser

from fusion.execution import Progress, silent
from fusion.intervals import runs
from fusion.kernel import DEFAULT_INTERPOLATION, Delay
from fusion.links import Array
from fusion.offsets import OffsetBlocks
from fusion.tdi import PAPER_BAND, clean_band_edge, delay_operators, detrended, michelson
from fusion.tdir_ambiguity import PROBE

BLOCK_S = 1800.0
SHORTEST_S = 600.0

#: Neighbouring blocks fade into each other over this long [s], smoothly enough to hold back what lies above the band.
_FADE_S = 60.0
_SHORTEST_BLOCK_S = 180.0
_LOWEST_HZ = 0.02
#: Periodograms that each noise matrix averages; inverting a 3×3 matrix from n of them costs about 3/n in variance.
_AVERAGES = 64
#: The laser noise must exceed what is left by this much, in amplitude, or secondary noise would bias the fit.
_LEAST_SUPPRESSION = 3000.0
#: Offsets beyond this [s] are fitted again from where the first fit ended: the curvature then costs millimetres.
_LINEAR_RANGE = 1.5e-6


class NotDeterminedError(Exception):
    """The data do not determine the offsets; the message says why."""


@dataclass(frozen=True)
class _Blocks:
    """Tapered stretches of the samples on which the combinations exist."""

    starts: list[int]
    windows: list[Array]
    length: int
    band: Array
    frequency: Array

    def spectra(self, combinations: Array) -> Array:
        """Shape (block, frequency, XYZ)."""
        padded = np.zeros((len(self.starts), 3, self.length))
        for target, start, window in zip(padded, self.starts, self.windows, strict=True):
            target[:, : window.size] = detrended(combinations[:, start : start + window.size]) * window
        return rfft(padded)[..., self.band].transpose(0, 2, 1)

    def moment(self, power: int) -> Array:
        return np.array([np.sum(window**power) for window in self.windows])


def _cut_blocks(valid: Array, first_sample: int, fs: float) -> _Blocks:
    """Cut on a grid that counts from the epoch; a short remainder joins its neighbour."""
    block, half, shortest = round(BLOCK_S * fs), round(_FADE_S * fs / 2), round(_SHORTEST_BLOCK_S * fs)
    bell = kaiser(2 * half + 1, 18.0)
    rise = np.cumsum(bell)[:-1] / bell.sum()
    starts, windows = [], []
    for first, last in runs(valid):
        if last - first < shortest:
            continue
        grid = range(first + (-first_sample - first) % block, last, block)
        cuts = [first + half, *(cut for cut in grid if first + shortest < cut < last - shortest), last - half]
        for low, high in itertools.pairwise(cuts):
            starts.append(low - half)
            windows.append(np.concatenate([rise, np.ones(high - low - 2 * half), rise[::-1]]))
    if sum(window.sum() for window in windows) < SHORTEST_S * fs:
        raise NotDeterminedError(f"it needs {SHORTEST_S / 60:.0f} minutes of X, Y and Z, from all six links")
    length = next_fast_len(max(window.size for window in windows), real=True)
    frequency = rfftfreq(length, 1 / fs)
    band = (frequency >= _LOWEST_HZ) & (frequency <= clean_band_edge(fs))
    return _Blocks(starts, windows, length, band, frequency[band])


def _inverse_noise(residual: Array, blocks: _Blocks) -> Array:
    """The inverse cross-spectral matrix of X, Y, Z at each frequency.

    It averages over blocks and neighbouring bins, but leaves out the bin itself: a weight that knew its own noise
    would make the fit look better than it is.
    """
    energy = blocks.moment(2).sum()
    reach = max(2, int(np.ceil(_AVERAGES / 2 * blocks.length / energy)))
    kernel = np.ones(2 * reach + 1)
    kernel[reach] = 0
    cross = np.einsum("bfc,bfd->fcd", residual, residual.conj())
    counts = convolve1d(np.ones(len(cross)), kernel, mode="constant")
    matrix = convolve1d(cross, kernel, axis=0, mode="constant") / (counts * energy)[:, None, None]
    ridge = 1e-9 * np.trace(matrix, axis1=1, axis2=2).real + 1e-60
    return np.linalg.inv(matrix + ridge[:, None, None] * np.eye(3))


def _normal_equations(weighted: Array, jacobian: Array, residual: Array) -> tuple[Array, Array]:
    """Per block; ``weighted`` is the Jacobian's adjoint times the weights, with axes (block, link, bin and XYZ)."""
    count = len(residual)
    return (weighted @ jacobian.reshape(count, -1, 6)).real, -(weighted @ residual.reshape(count, -1, 1)).real[..., 0]


def _adjoint(jacobian: Array) -> Array:
    return np.ascontiguousarray(jacobian.reshape(len(jacobian), -1, 6).conj().transpose(0, 2, 1))


def _fit_each(weighted: Array, jacobian: Array, residual: Array) -> tuple[Array, Array, Array]:
    """Each block's normal matrix and moment, and the residual that its own best offsets leave."""
    normal, moment = _normal_equations(weighted, jacobian, residual)
    own = np.linalg.pinv(normal, hermitian=True) @ moment[..., None]
    return normal, moment, residual + (jacobian.reshape(len(own), -1, 6) @ own).reshape(residual.shape)


def _scatter(weighted: Array, noise: Array, blocks: _Blocks) -> Array:
    """The covariance of each block's moment, from the spread of the bins' contributions to it."""
    scores = (weighted * noise.reshape(len(noise), 1, -1)).real.reshape(len(noise), 6, -1, 3).sum(axis=3)
    tied = blocks.length * blocks.moment(4) / blocks.moment(2) ** 2  # bins per independent bin
    return scores @ scores.transpose(0, 2, 1) * tied[:, None, None]


def estimate_offsets(
    beatnotes: Mapping[str, Array],
    delay: Array,
    rate: Array,
    fs: float,
    first_sample: int = 0,
    interpolation: str = DEFAULT_INTERPOLATION,
    progress: Progress = silent,
) -> OffsetBlocks:
    """Fit the offsets ``O`` for which the delays ``delay - O`` [s] cancel the laser noise, by both methods.

    The paper's method minimises the power of X2, Y2, Z2 from 0.1 to 1 Hz. The default weights them by their inverse
    noise cross-spectrum, from 0.02 to 1.1 Hz. Raises :class:`NotDeterminedError`.
    """
    offset = np.zeros(6)
    for _ in range(6):
        operators = delay_operators(delay - offset[:, None], rate, fs, interpolation)
        combinations = michelson(beatnotes, operators)
        valid = np.isfinite(combinations).all(axis=0)
        valid[:-1] &= valid[1:]  # a probe can move the edge of a gap by one sample
        valid[1:] &= valid[:-1].copy()
        blocks = _cut_blocks(valid, first_sample, fs)
        residual = blocks.spectra(combinations)
        jacobian = np.empty((*residual.shape, 6), dtype=complex)
        for link in range(6):
            progress("TDI ranging", (link + 1) / 8)
            probe = Delay(delay[link] - (offset[link] + PROBE), fs, rate[link], interpolation)
            moved = michelson(beatnotes, [*operators[:link], probe, *operators[link + 1 :]])
            jacobian[..., link] = blocks.spectra(np.nan_to_num(moved - combinations, copy=False)) / PROBE
        passed = (blocks.frequency >= PAPER_BAND[0]) & (blocks.frequency <= PAPER_BAND[1])
        flat = _adjoint(jacobian * passed[:, None, None])
        normal, moment, noise = _fit_each(flat, jacobian, residual)
        total = normal.sum(axis=0)
        weakest = np.linalg.eigvalsh(total)[0]
        if not weakest > 1e-9 * np.trace(total):
            raise NotDeterminedError("the beatnotes hold too little laser noise to show all six delays")
        step = np.linalg.solve(total, moment.sum(axis=0))
        left = np.sum(np.abs(noise * (2 * np.pi * blocks.frequency * passed)[:, None]) ** 2)
        converged = np.abs(step).max() < _LINEAR_RANGE
        if weakest < (_LEAST_SUPPRESSION if converged else 3.0) ** 2 * left:
            raise NotDeterminedError("the laser noise is too weak, or no offsets cancel it")
        if converged:
            break
        offset += step
    else:
        raise NotDeterminedError("the fit did not converge")

    paper = normal, moment + normal @ offset, _scatter(flat, noise, blocks)
    for _ in range(2):  # the second round takes the noise from the residual of the better fit
        weighted = _adjoint(_inverse_noise(noise, blocks) @ jacobian)
        normal, moment, noise = _fit_each(weighted, jacobian, residual)
    scale = 2 / blocks.length  # makes `normal` the Fisher information, so that any stretches can be joined
    default = scale * normal, scale * (moment + normal @ offset), scale**2 * _scatter(weighted, noise, blocks)
    paper = scale * paper[0], scale * paper[1], scale**2 * paper[2]
    centres = [start + (window.size - 1) / 2 for start, window in zip(blocks.starts, blocks.windows, strict=True)]
    return OffsetBlocks(
        (first_sample + np.array(centres)) / fs,
        blocks.moment(1) / fs,
        *(np.stack(pair, axis=1) for pair in zip(default, paper, strict=True)),
    )
