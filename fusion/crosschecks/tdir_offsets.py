"""TDI ranging on long data: the offsets that are left in the PRNR.

X2, Y2 and Z2 are nearly linear in offsets of up to kilometres. One evaluation gives them, a coarse one their
derivatives, and a third checks the step. Tones need no treatment of their own: they are bins of great weight.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fusion.crosschecks.tdir_band import CleanBand, find_clean_band, paper_band
from fusion.crosschecks.tdir_noise import estimate_noise_matrices, transformed
from fusion.crosschecks.tdir_stretch import Stretch, Sums, shortest_fade
from fusion.data import OffsetBlocks
from fusion.numerics import (
    DEFAULT_INTERPOLATION,
    delay_operators,
    michelson,
    michelson_slopes,
    rounding_variance,
    runs,
    widened,
)
from fusion.support import Fourier, Hertz, Mask, Progress, Rates, Seconds, silent, threaded

SHORTEST_S = 600.0

#: The laser noise must exceed what is left by this much, in amplitude, or secondary noise would bias the fit.
_LEAST_SUPPRESSION = 3000.0
#: A longer step [s] is followed by another, since the derivatives are good to 4e-4.
_LINEAR_RANGE = 1e-8
#: After a step up to this size [s] the derivatives still hold.
_SAME_SLOPE = 3e-5
#: A block whose noise exceeds the median by more than this factor, as with a glitch, loses weight in proportion.
_NOISY_BLOCK = 2.0

_TOO_WEAK = "the laser noise is too weak, or no offsets cancel it"


class NotDeterminedError(Exception):
    """The data do not determine the offsets; the message says why."""


@dataclass(frozen=True)
class _Linearised:
    """A stretch's spectra of X, Y, Z and of their derivatives in the offsets: (XYZ, bin) and (link, XYZ, bin)."""

    stretch: Stretch
    residual: Fourier
    jacobian: Fourier


def _require_enough(duration: float, fs: float) -> None:
    if duration < (shortest := max(SHORTEST_S, 2 * shortest_fade(fs))):
        raise NotDeterminedError(
            f"it needs {shortest / 60:.0f} minutes of X, Y and Z, from six links with trusted integers"
        )


def _find_stretches(missing: Mask, first_sample: int, fs: float) -> list[Stretch]:
    valid = ~widened(missing, 2)  # a step can move the edge of a gap
    fade = shortest_fade(fs)
    stretches = [Stretch(start, stop, first_sample, fs) for start, stop in runs(valid) if stop - start >= 3 * fade * fs]
    _require_enough(sum(stretch.duration.sum() for stretch in stretches), fs)
    return stretches


def _jacobian(stretch: Stretch, slopes: Mapping[tuple[int, int], Hertz]) -> Fourier:
    """Single precision is ample for derivatives, and halves the cost of all that follows."""
    jacobian = np.zeros((6, 3, stretch.frequency.size), np.complex64)

    def transform(place: tuple[int, int]) -> None:
        jacobian[place] = stretch.spectrum(slopes[place], derivative=True)

    threaded(transform, slopes, stretch.size)
    return jacobian


def _converge(
    beatnotes: Mapping[str, Hertz], delay: Seconds, rate: Rates, fs: float, first_sample: int, interpolation: str
) -> tuple[Seconds, CleanBand, list[_Linearised]]:
    """Gauss-Newton. Returns the offsets [s] at which the spectra were last taken, the band, and those spectra."""
    offset, step = np.zeros(6), np.full(6, np.inf)
    for _ in range(8):
        combinations = michelson(beatnotes, delay_operators(delay, rate, fs, interpolation, -offset))
        if np.abs(step).max() > _SAME_SLOPE:
            slopes = michelson_slopes(beatnotes, delay - offset[:, None] if offset.any() else delay, fs)
            missing = functools.reduce(np.logical_or, map(np.isnan, (*slopes.values(), *combinations)))
            stretches = _find_stretches(missing, first_sample, fs)
            jacobians = [_jacobian(stretch, slopes) for stretch in stretches]
            del slopes
        spectra = [
            _Linearised(s, np.array([s.spectrum(row) for row in combinations]), j)
            for s, j in zip(stretches, jacobians, strict=True)
        ]
        del combinations
        band = find_clean_band(
            [(each.stretch.frequency, each.residual, each.jacobian) for each in spectra], fs, interpolation
        )
        if band is None or np.abs(step := band.step).max() > 0.05:
            raise NotDeterminedError(_TOO_WEAK)
        if np.abs(step).max() < _LINEAR_RANGE:
            return offset, band, spectra
        offset = offset + step
    raise NotDeterminedError("no offsets cancel the laser noise")


def _both_methods(given: _Linearised, band: CleanBand, delay: Seconds, fs: float) -> list[list[Sums]]:
    """A stretch's blocks, with the default weights and with the paper's."""
    stretch = given.stretch
    clean = slice(0, int(np.searchsorted(stretch.frequency, band.edge)))
    low, high = np.searchsorted(stretch.frequency[clean], paper_band(fs))
    paper = slice(low, high) if high - low > clean.stop / 8 else clean
    frequency, residual, jacobian = stretch.frequency[clean], given.residual[:, clean], given.jacobian[..., clean]
    some = delay[:, stretch.span][:, stretch.size // 6 :: stretch.size // 3][:, :3]
    noise = estimate_noise_matrices(
        frequency,
        residual + np.tensordot(band.step.astype(np.float32), jacobian, 1),
        np.sum(jacobian.real**2 + jacobian.imag**2, axis=(0, 1), dtype=float),
        some,
        stretch.leak(4 * some.mean()),
        stretch.filled,
    )
    white = transformed(noise.whitener, noise.matrix)
    methods = (
        (clean, noise.whitened(residual), noise.whitened(jacobian), lambda f: white[noise.cell(f)]),
        (paper, residual[:, paper], jacobian[..., paper], lambda f: noise.matrix[noise.cell(f)]),
    )
    return [stretch.sums(*method, band, noise.has_tones) for method in methods]


def _calmed(blocks: list[Sums]) -> list[Sums]:
    """Take weight from the blocks that are much noisier than their stretch."""
    noise = np.array([np.trace(np.linalg.pinv(each.normal, hermitian=True) @ each.scatter) for each in blocks])
    weights = np.minimum(1.0, _NOISY_BLOCK * np.quantile(noise, 0.5, method="lower") / noise)
    return [
        replace(each, normal=each.normal * weight, moment=each.moment * weight, scatter=each.scatter * weight**2)
        for each, weight in zip(blocks, weights, strict=True)
    ]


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
    noise cross-spectrum, from 0.02 Hz up. Both end where the laser noise stops cancelling. Raises
    :class:`NotDeterminedError`.
    """
    progress("TDI ranging", 0.0)
    _require_enough(delay.shape[1] / fs, fs)
    offset, band, spectra = _converge(beatnotes, delay, rate, fs, first_sample, interpolation)
    laser = sum(np.sum(np.abs(each.jacobian[..., ::16]) ** 2, axis=(1, 2), dtype=float) for each in spectra)
    rounding = rounding_variance(beatnotes) * sum(np.sum((2 * np.pi * e.stretch.frequency[::16]) ** 2) for e in spectra)
    if band.suppression < _LEAST_SUPPRESSION or np.min(laser) < _LEAST_SUPPRESSION**2 * rounding:
        raise NotDeterminedError(_TOO_WEAK)
    progress("TDI ranging", 0.6)
    blocks: list[tuple[Sums, Sums]] = []
    for each in spectra:
        default, paper = _both_methods(each, band, delay, fs)
        blocks += zip(_calmed(default), paper, strict=True)
    normal, moment, scatter, systematic = (
        np.array([[vars(sums)[name] for sums in both] for both in blocks]) for name in vars(blocks[0][0])
    )
    return OffsetBlocks(
        np.concatenate([each.stretch.time for each in spectra]),
        np.concatenate([each.stretch.duration for each in spectra]),
        normal,
        moment + normal @ offset,
        scatter,
        systematic=systematic,
    )
