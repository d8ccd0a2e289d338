"""TDI ranging on long data: the offsets that are left in the PRNR.

X2, Y2 and Z2 are nearly linear in offsets of up to kilometres. One evaluation gives them, a coarse one their
derivatives, and a third checks the step. Tones need no treatment of their own: they are bins of great weight.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fusion.crosschecks.tdir.band import CleanBand, paper_band
from fusion.crosschecks.tdir.gauss_newton import _TOO_WEAK, NotDeterminedError, _converge, _Linearised, _require_enough
from fusion.crosschecks.tdir.noise import estimate_noise_matrices, transformed
from fusion.crosschecks.tdir.normal_equations import Sums
from fusion.crosschecks.tdir.systematics import flexing_residual
from fusion.crosschecks.tdir.variables import with_both_rfis
from fusion.data import UNSEEN, OffsetBlocks
from fusion.numerics import (
    DEFAULT_INTERPOLATION,
    rounding_variance,
)
from fusion.support import Hertz, Progress, Rates, Seconds, silent

SHORTEST_S = 600.0

#: The laser noise must exceed what is left by this much, in amplitude, or secondary noise would bias the fit.
_LEAST_SUPPRESSION = 3000.0
#: A block whose noise exceeds the median by more than this factor, as with a glitch, loses weight in proportion.
_NOISY_BLOCK = 2.0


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
        stretch.variables,
        np.sum(jacobian.real**2 + jacobian.imag**2, axis=(0, 1), dtype=float),
        some,
        stretch.leak(4 * np.nanmean(some)),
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
    noise = np.array([np.trace(np.linalg.pinv(each.normal, UNSEEN, hermitian=True) @ each.scatter) for each in blocks])
    weights = np.minimum(1.0, _NOISY_BLOCK * np.quantile(noise, 0.5, method="lower") / noise)
    return [
        replace(each, normal=each.normal * weight, moment=each.moment * weight, scatter=each.scatter * weight**2)
        for each, weight in zip(blocks, weights, strict=True)
    ]


def _pooled(blocks: list[Sums]) -> list[Sums]:
    """A fragment has too few bins to show its own scatter, so all share one ratio to their whitened normal matrix."""
    ratios = [np.linalg.pinv(each.normal, UNSEEN, hermitian=True) @ (each.scatter, each.normal) for each in blocks]
    own = np.array([np.trace(scatter) / np.trace(unit) for scatter, unit in ratios])
    usual = own[own <= _NOISY_BLOCK * np.median(own)].mean()
    levels = np.where(own > _NOISY_BLOCK * usual, own, usual)
    return [replace(each, scatter=each.normal * level) for each, level in zip(blocks, levels, strict=True)]


def estimate_offsets(
    beatnotes: Mapping[str, Hertz],
    delay: Seconds,
    rate: Rates,
    fs: float,
    first_sample: int = 0,
    interpolation: str = DEFAULT_INTERPOLATION,
    progress: Progress = silent,
    shortest: float = SHORTEST_S,
) -> OffsetBlocks:
    """Fit the offsets ``O`` for which the delays ``delay - O`` [s] cancel the laser noise, by both methods.

    The paper's method minimises the power of X2, Y2, Z2 from 0.1 to 1 Hz. The default weights them by their inverse
    noise cross-spectrum, from 0.02 Hz up. Both end where the laser noise stops cancelling. Where links are missing,
    they take the one variable that remains. Raises :class:`NotDeterminedError`, also with under ``shortest`` seconds.
    """
    progress("TDI ranging", 0.0)
    _require_enough(delay.shape[1] / fs, shortest, fs)
    beatnotes = with_both_rfis(beatnotes)
    offset, band, spectra, basis = _converge(beatnotes, delay, rate, fs, first_sample, interpolation, shortest)
    laser = sum(np.sum(np.abs(each.jacobian[..., ::16]) ** 2, axis=(1, 2), dtype=float) for each in spectra)
    rounding = rounding_variance(beatnotes) * sum(np.sum((2 * np.pi * e.stretch.frequency[::16]) ** 2) for e in spectra)
    weakest = np.asarray(laser)[np.sum(basis**2, axis=1) > 0.1].min()
    if band.suppression < _LEAST_SUPPRESSION or weakest < _LEAST_SUPPRESSION**2 * rounding:
        raise NotDeterminedError(_TOO_WEAK)
    progress("TDI ranging", 0.6)
    flexing, round_trips = flexing_residual(delay, rate, fs)
    band = replace(band, flexing=flexing, round_trips=tuple(round_trips))
    blocks: list[tuple[Sums, Sums]] = []
    for each in spectra:
        default, paper = _both_methods(each, band, delay, fs)
        blocks += zip(_calmed(default), paper, strict=True)
    fragments = np.flatnonzero([each.stretch.is_fragment for each in spectra for _ in each.stretch.time])
    for number, sums in zip(
        fragments, _pooled([blocks[n][0] for n in fragments]) if fragments.size else [], strict=True
    ):
        blocks[number] = sums, blocks[number][1]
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
