"""TDI ranging on long data: the offsets that are left in the PRNR.

X2, Y2 and Z2 are nearly linear in offsets of up to kilometres. Seven evaluations give them and their derivatives, and
an eighth checks the step. Each unbroken stretch is filtered whole, and only then cut into blocks: a cut before the
weighting would leak into the nulls of X2, where the weights would take the leak for independent information.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import convolve1d
from scipy.signal.windows import kaiser

from fusion.crosschecks.tdir_ambiguity import PROBE, shows_all_delays
from fusion.data import OffsetBlocks
from fusion.numerics import (
    DEFAULT_INTERPOLATION,
    PAPER_BAND,
    Delay,
    clean_band_edge,
    delay_operators,
    michelson,
    rounding_variance,
    runs,
    widened,
)
from fusion.support import Floats, Fourier, Hertz, Progress, Rates, Seconds, silent, threaded

BLOCK_S = 1800.0
SHORTEST_S = 600.0

#: A stretch fades in and out over this share of its length, within these limits [s]. The shortest fade holds back the
#: aliased laser noise above the band; the share keeps the ends' leak below what the noise matrix can resolve.
_FADE_SHARE, _SHORTEST_FADE_S, _LONGEST_FADE_S = 1 / 20, 60.0, 2400.0
_SHORTEST_BLOCK_S = 300.0
_LOWEST_HZ = 0.02
#: Bins that each noise matrix averages; inverting a 3×3 matrix from n of them costs about 3/n in variance.
_AVERAGES = 48
#: The noise matrix is estimated in cells of at least this width [Hz], each from four more to either side.
_NARROWEST_CELL, _NEIGHBOURS = 2.5e-4, np.array([1.0, 1, 1, 1, 0, 1, 1, 1, 1])
#: The laser noise must exceed what is left by this much, in amplitude, or secondary noise would bias the fit.
_LEAST_SUPPRESSION = 3000.0
#: A longer step [s] is followed by another, since the curvature would show.
_LINEAR_RANGE = 3e-7
#: After a step up to this size [s] the derivatives still hold.
_SAME_SLOPE = 3e-5


class NotDeterminedError(Exception):
    """The data do not determine the offsets; the message says why."""


@dataclass(frozen=True)
class _Sums:
    """Per block: the normal equations, and the covariance of their right-hand side."""

    normal: Floats
    moment: Floats
    scatter: Floats


class _Stretch:
    """Samples without a gap, cut on a grid that counts from the epoch; a short remainder joins its neighbour."""

    def __init__(self, start: int, stop: int, first_sample: int, fs: float) -> None:
        self.span, self.size = slice(start, stop), stop - start
        fade = round(np.clip(_FADE_SHARE * self.size, _SHORTEST_FADE_S * fs, _LONGEST_FADE_S * fs))
        block, shortest = round(BLOCK_S * fs), _SHORTEST_BLOCK_S * fs + fade / 2
        grid = range((-first_sample - start) % block, self.size, block)
        self.cuts = np.array([0, *(cut for cut in grid if shortest < cut < self.size - shortest), self.size])
        bell = kaiser(fade + 1, 18.0)
        self._rise, self._length = np.cumsum(bell)[:-1] / bell.sum(), fft.next_fast_len(self.size, real=True)
        frequency = fft.rfftfreq(self._length, 1 / fs)
        self._band = slice(*np.searchsorted(frequency, [_LOWEST_HZ, clean_band_edge(fs)]))
        self.frequency = frequency[self._band]
        self._gain = np.sqrt(2 / self._length) / (2 * np.sin(np.pi * self.frequency / fs)) ** 2
        self.in_paper_band = (self.frequency >= PAPER_BAND[0]) & (self.frequency <= PAPER_BAND[1])

        used = np.clip(self.cuts, self._rise.size / 2, self.size - self._rise.size / 2)
        self.time, self.duration = (first_sample + start + (used[1:] + used[:-1]) / 2) / fs, np.diff(used) / fs
        self.filled = float(used[-1] - used[0]) / self._length

    def spectrum(self, series: Floats) -> Fourier:
        """The band of each row, scaled so that its squares add up like the samples'.

        Two differences, undone afterwards, keep the large slow trend of total frequencies from leaking into it.
        """
        curvature = np.diff(series, 2)
        curvature[..., : self._rise.size] *= self._rise
        curvature[..., -self._rise.size :] *= self._rise[::-1]
        return fft.rfft(curvature, self._length)[..., self._band] * self._gain

    def sums(self, residual: Fourier, jacobian: Fourier) -> _Sums:
        """From filtered spectra of shapes (XYZ, bin) and (link, XYZ, bin). The scatter is that of the bins' shares."""
        count = fft.next_fast_len(self.frequency.size)
        residual, jacobian = fft.ifft(residual, count, norm="ortho"), fft.ifft(jacobian, count, norm="ortho")
        cuts, blocks = np.append(self.cuts[:-1] * count // self._length, count), []
        for (low, high), duration in zip(itertools.pairwise(cuts), self.duration, strict=True):
            size = fft.next_fast_len(high - low)
            r, j = (fft.fft(series[..., low:high], size, norm="ortho").view(float) for series in (residual, jacobian))
            rows = j.reshape(6, -1)
            normal, moment = rows @ rows.T, -rows @ r.ravel()
            left = r + (np.linalg.pinv(normal, hermitian=True) @ moment @ rows).reshape(r.shape)
            shares = np.einsum("lcb,cb->lb", j, left)
            shares = shares[:, ::2] + shares[:, 1::2]
            # Padding, and the fades, tie neighbouring bins together.
            tied = size / count / self.filled * self.duration.sum() / duration
            blocks.append((normal, moment, shares @ shares.T * tied))
        return _Sums(*map(np.array, zip(*blocks, strict=True)))


def _joined(parts: list[_Sums]) -> _Sums:
    return _Sums(*(np.concatenate(rows) for rows in zip(*(vars(part).values() for part in parts), strict=True)))


def _whitener(stretch: _Stretch, noise: Fourier) -> Fourier:
    """Per bin, the inverse Cholesky factor of the cross-spectral matrix of X, Y, Z.

    A cell's matrix comes from its neighbours alone: weights that knew their own noise would flatter the fit.
    """
    width = max(_NARROWEST_CELL, _AVERAGES / _NEIGHBOURS.sum() / stretch.duration.sum())
    cells = ((stretch.frequency - _LOWEST_HZ) / width).astype(int)
    _, first, bins = np.unique(cells, return_index=True, return_counts=True)
    cross = np.add.reduceat(noise[:, None] * noise.conj(), first, axis=2)
    matrix = convolve1d(cross, _NEIGHBOURS, mode="constant") / convolve1d(
        bins * stretch.filled, _NEIGHBOURS, mode="constant"
    )
    matrix = matrix.transpose(2, 0, 1) + (1e-9 * np.trace(matrix).real + 1e-60)[:, None, None] * np.eye(3)
    return np.repeat(np.linalg.inv(np.linalg.cholesky(matrix)).transpose(1, 2, 0), bins, axis=2)


def _whitened(whitener: Fourier, spectra: Fourier) -> Fourier:
    result = np.empty_like(spectra)
    for row in range(3):
        result[..., row, :] = sum(whitener[row, column] * spectra[..., column, :] for column in range(row + 1))
    return result


def _find_stretches(combinations: Hertz, first_sample: int, fs: float) -> list[_Stretch]:
    valid = ~widened(np.isnan(combinations.sum(axis=0)), 2)  # a probe can move the edge of a gap
    stretches = [
        _Stretch(start, stop, first_sample, fs)
        for start, stop in runs(valid)
        if stop - start >= 3 * _SHORTEST_FADE_S * fs
    ]
    if sum(stretch.duration.sum() for stretch in stretches) < SHORTEST_S:
        raise NotDeterminedError(
            f"it needs {SHORTEST_S / 60:.0f} minutes of X, Y and Z, from six links with trusted integers"
        )
    return stretches


def _noise_spectrum(stretch: _Stretch, sums: _Sums, combinations: Hertz, slopes: Floats) -> Fourier:
    """What is left when each block takes its own best offsets, so that a drift does not count as noise."""
    noise = combinations[:, stretch.span].copy()
    offsets = (np.linalg.pinv(sums.normal, hermitian=True) @ sums.moment[..., None])[..., 0]
    centres, sample = (stretch.cuts[1:] + stretch.cuts[:-1]) / 2, np.arange(stretch.size)
    for offset, slope in zip(offsets.T, slopes[..., stretch.span], strict=True):
        noise += np.interp(sample, centres, offset) * slope
    return stretch.spectrum(noise)


def estimate_offsets(
    beatnotes: Mapping[str, Hertz],
    delay: Seconds,
    rate: Rates,
    fs: float,
    first_sample: int = 0,
    interpolation: str = DEFAULT_INTERPOLATION,
    progress: Progress = silent,
) -> OffsetBlocks:
    """Fit the offsets ``O`` for which the delays ``delay - O`` [s] cancel the laser noise, by both methods.

    The paper's method minimises the power of X2, Y2, Z2 from 0.1 to 1 Hz. The default weights them by their inverse
    noise cross-spectrum, from 0.02 to 1.1 Hz. Raises :class:`NotDeterminedError`.
    """
    offset, step, size = np.zeros(6), np.full(6, np.inf), delay.shape[1]
    slopes = np.empty((6, 3, size))
    for _ in range(8):
        operators = delay_operators(delay - offset[:, None], rate, fs, interpolation)
        combinations = michelson(beatnotes, operators)
        if fresh := np.abs(step).max() > _SAME_SLOPE:
            stretches = _find_stretches(combinations, first_sample, fs)
            for link in range(6):
                progress("TDI ranging", link / 6)
                probe = Delay(delay[link] - (offset[link] + PROBE), fs, rate[link], interpolation)
                np.subtract(
                    michelson(beatnotes, [*operators[:link], probe, *operators[link + 1 :]]),
                    combinations,
                    out=slopes[link],
                )
            slopes /= PROBE
            jacobians = [np.array(threaded(s.spectrum, slopes[..., s.span], s.size)) for s in stretches]
            total = np.sum(list(map(_normal_in_paper_band, stretches, jacobians)), axis=0)
            if not shows_all_delays(
                total, 3 * rounding_variance(beatnotes) * sum(s.in_paper_band.sum() for s in stretches)
            ):
                raise NotDeterminedError("the beatnotes hold too little laser noise to show all six delays")
        residuals = [stretch.spectrum(combinations[:, stretch.span]) for stretch in stretches]
        moment = -sum(
            j.view(float).reshape(6, -1) @ (r * s.in_paper_band).view(float).ravel()
            for s, j, r in zip(stretches, jacobians, residuals, strict=True)
        )
        step = np.linalg.solve(total, moment)
        if np.abs(step).max() < _LINEAR_RANGE and not fresh:  # a fresh residual shares its rounding with the slopes
            break
        if np.abs(step).max() > 0.05:
            raise NotDeterminedError("no offsets cancel the laser noise")
        offset += step
    else:
        raise NotDeterminedError("the fit did not converge")

    spectra = list(zip(stretches, residuals, jacobians, strict=True))
    paper = [s.sums(r * s.in_paper_band, j * s.in_paper_band) for s, r, j in spectra]
    noises = [_noise_spectrum(s, sums, combinations, slopes) for s, sums in zip(stretches, paper, strict=True)]
    left = sum(
        np.sum(np.abs(n * 2 * np.pi * s.frequency * s.in_paper_band) ** 2)
        for s, n in zip(stretches, noises, strict=True)
    )
    if np.linalg.eigvalsh(total)[0] < _LEAST_SUPPRESSION**2 * left:
        raise NotDeterminedError("the laser noise is too weak, or no offsets cancel it")
    whiteners = map(_whitener, stretches, noises)
    default = [s.sums(_whitened(w, r), _whitened(w, j)) for w, (s, r, j) in zip(whiteners, spectra, strict=True)]
    both = _joined(default), _joined(paper)
    return OffsetBlocks(
        np.concatenate([stretch.time for stretch in stretches]),
        np.concatenate([stretch.duration for stretch in stretches]),
        np.stack([sums.normal for sums in both], axis=1),
        np.stack([sums.moment + sums.normal @ offset for sums in both], axis=1),
        np.stack([sums.scatter for sums in both], axis=1),
    )


def _normal_in_paper_band(stretch: _Stretch, jacobian: Fourier) -> Floats:
    rows = (jacobian * stretch.in_paper_band).view(float).reshape(6, -1)
    return rows @ rows.T
