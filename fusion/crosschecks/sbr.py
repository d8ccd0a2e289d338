"""Sideband ranging: level the integrated rates on the anchors, then count the whole cycles that they lack."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.interpolate import make_lsq_spline

from fusion.data import Fix, FusionSettings, OffsetBlocks
from fusion.integrity import Budget, LinkNoise, Smoothed, jitter_step_variance, jitter_variance, shape_variance
from fusion.numerics import LINKS, along_line, integrate, resolve_integer, runs, wrap
from fusion.reduction import RangeRates
from fusion.support import Floats, Seconds, Variances, threaded
from fusion.treatment import AnchorRanges

#: The anchors steer the integral over this long [s], far below the science band.
_STEERING, _SHORTEST_STEERING = 4 * 3600.0, 1500.0
#: Anchors that stray from the integral by more than this part of a cycle betray a slip or a jump.
_LARGEST_STRAY = 0.05
CONSISTENT_SIGMAS = 5.0


@dataclass(frozen=True, eq=False)
class Piece:
    """One link's unbroken rates over ``span``, levelled on its anchors.

    ``wrapped`` is the pseudorange but for a whole number of ``period`` [s], and ``variance`` that of its shape [s²].
    A piece is ``steady`` if its anchors agree with each other.
    """

    link: int
    span: slice
    period: float
    wrapped: Seconds
    variance: Variances
    steady: bool


@dataclass(frozen=True)
class SidebandRanges:
    """SBR [s] and its variance [s²], NaN wherever no fix is trusted; and every fix.

    ``floating`` holds pieces without a trusted fix, each with the mean and the variance of its integer.
    """

    value: Seconds
    variance: Variances
    fixes: list[Fix]
    floating: list[tuple[Piece, float, float]] = field(default_factory=list)


def _steer(sample: Floats, residual: Floats, series: Seconds, fs: float) -> tuple[Floats, Floats | float]:
    """Add a slow broken line through the anchors' residuals to a series. Return what it leaves of them, and for how
    long a bias of the rates goes unchecked at each sample [s]."""
    size = series.size
    if (sample[-1] - sample[0]) / fs < _SHORTEST_STEERING:
        series += residual.mean()
        return residual - residual.mean(), (np.arange(size) - sample.mean()) / fs
    pieces = max(1, min(int((sample[-1] - sample[0]) / fs / _STEERING), sample.size // 8))
    knots = np.pad(np.quantile(sample, np.linspace(0, 1, pieces + 1)), 1, mode="edge")
    line = make_lsq_spline(sample, residual, knots, 1)
    corners = np.concatenate([[0], knots[2:-2], [size]])
    for (start, stop), (early, late) in zip(*map(itertools.pairwise, (corners, line(corners))), strict=True):
        low, high = math.ceil(start), math.ceil(stop)
        series[low:high] += early + (np.arange(low, high) - start) * ((late - early) / (stop - start))
    return residual - line(sample), 0.0


def _anchor(anchors: AnchorRanges, rates: RangeRates, k: int, span: slice, noise: LinkNoise, fs: float) -> Piece | None:
    """Level one unbroken piece; None if it holds no anchor."""
    size, period = span.stop - span.start, anchors.period[k]
    sample = anchors.sample[k] - span.start
    inside = (sample >= 0) & (sample <= size - 1) & np.isfinite(anchors.value[k])
    if not inside.any():
        return None
    sample = sample[inside]
    # The anchors carry the same right-handed noise as the uncorrected rates, so it cancels between the two.
    uncorrected = integrate(rates.raw[k, span], fs)
    level = anchors.value[k, inside] - along_line(uncorrected, sample)
    wrapped = integrate(rates.corrected[k, span], fs)
    wrapped += level[0] + np.mean(uncorrected - wrapped)
    stray, unchecked = _steer(sample, wrap(level - level[0], period), wrapped, fs)

    strayed, shared = np.mean(stray**2), noise.slow * jitter_variance(noise.uncorrected, size / fs)
    # An anchor holds the jitter up to the Nyquist frequency, which no rule of integration recovers.
    shared += (strayed + jitter_step_variance(noise.uncorrected, 0.5 / fs)) / sample.size
    shared += max(strayed - jitter_step_variance(noise.uncorrected, 1 / fs), 0)
    variance = shape_variance(rates.has_delta_m[k, span], np.arange(size), noise, fs)
    variance += (noise.rate_bias * unchecked) ** 2 + shared
    return Piece(k, span, period, wrapped, variance, bool(np.abs(stray).max() <= _LARGEST_STRAY * period))


def anchor_pieces(
    anchors: AnchorRanges | None, rates: RangeRates, smoothed: Smoothed, noises: Sequence[LinkNoise], fs: float
) -> list[Piece]:
    """Every piece of all six links that holds an anchor, by link and then in the order of time."""
    if anchors is None:
        return []

    def run(k: int) -> list[Piece | None]:
        usable = np.isfinite(rates.raw[k]) & np.isfinite(smoothed.value[k])
        spans = [slice(low + a, low + b) for low, high in smoothed.sections[k] for a, b in runs(usable[low:high])]
        return [_anchor(anchors, rates, k, span, noises[k], fs) for span in spans]

    return [piece for link in threaded(run, range(6), rates.raw.shape[1]) for piece in link if piece]


def too_unlikely(probability: float, settings: FusionSettings) -> str:
    """Why an integer of this probability is not trusted; nothing if it is."""
    return (
        "" if probability >= settings.min_probability else f"it is right with a probability of only {probability:.3f}"
    )


def _round(piece: Piece, smoothed: Smoothed, doubt: Variances, budget: Budget, settings: FusionSettings) -> Fix:
    k, span = piece.link, piece.span
    coarse = smoothed.value[k, span]
    cycles = (coarse[0] - budget.correction[k] + np.mean(coarse - coarse[0] - piece.wrapped)) / piece.period
    variances = smoothed.variance[k, span], doubt[k, span], piece.variance
    sigma = np.sqrt(sum(each.mean(dtype=float) for each in variances) + budget.fix[k]) / piece.period
    integer, probability, _ = resolve_integer(cycles, sigma)
    if budget.flagged[k] and not (settings.correct_offsets or settings.self_calibration):
        note = "TDIR finds an offset in this link's PRNR"
    else:
        note = too_unlikely(probability, settings) if piece.steady else "its anchors disagree with the integrated rates"
    measured = {"smoother": (float(cycles), float(sigma))}
    return Fix(LINKS[k], span.start, span.stop, integer, probability, not note, measured, note)


def _sigmas_apart(fix: Fix) -> float:
    cycles, sigma = fix.measured["smoother"]
    return abs(cycles - round(cycles)) / sigma


def round_to_smoother(
    pieces: Sequence[Piece], smoothed: Smoothed, doubt: Variances, budget: Budget, settings: FusionSettings
) -> dict[Piece, Fix]:
    """Fix each piece on its own, as the paper does. The pieces of a link share its offset, and so any doubt of it."""
    fixes = {piece: _round(piece, smoothed, doubt, budget, settings) for piece in pieces}
    for k in range(6):
        own = {piece: fix for piece, fix in fixes.items() if piece.link == k}
        apart = max(map(_sigmas_apart, own.values()), default=0.0)
        if apart > CONSISTENT_SIGMAS and (
            settings.correct_offsets or settings.self_calibration or not budget.flagged[k]
        ):
            note = f"PRNR and anchors are {apart:.0f} sigma apart, as if an offset were miscalibrated or had changed"
            fixes |= {piece: replace(fix, trusted=False, note=note) for piece, fix in own.items()}
    return fixes


def doubt_from_anchors(fixes: Mapping[Piece, Fix], offsets: OffsetBlocks | None, budget: Budget) -> Budget:
    """The budget, with the error of each PRNR that the anchors contradict.

    They show it modulo a cycle. Where slow noise cannot account for it, it is an offset that only TDIR bounds.
    """
    doubt, fit = np.zeros(6), offsets and offsets.fit()
    for piece, fix in fixes.items():
        if (apart := _sigmas_apart(fix)) > CONSISTENT_SIGMAS:
            k, miss = piece.link, apart * fix.measured["smoother"][1] * piece.period
            left = fit and (fit.offset[k] - budget.correction[k]) ** 2 + fit.sigma[k] ** 2
            doubt[k] = max(doubt[k], miss**2 + (left if left and apart > 2 * CONSISTENT_SIGMAS else 0.0))
    return replace(budget, prnr=budget.prnr + doubt)


def apply_fixes(fixes: Mapping[Piece, Fix], budget: Budget, size: int) -> SidebandRanges:
    """Add the trusted integers to their pieces."""
    value, variance = np.full((6, size), np.nan), np.full((6, size), np.nan)
    for piece, fix in fixes.items():
        if fix.trusted and fix.integer is not None:
            np.add(fix.integer * piece.period, piece.wrapped, out=value[piece.link, piece.span])
            np.add(piece.variance, budget.sbr[piece.link], out=variance[piece.link, piece.span])
    return SidebandRanges(value, variance, list(fixes.values()))
