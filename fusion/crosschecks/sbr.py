"""Sideband ranging: fix each anchor's whole cycles from the smoother, then integrate the rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_lsq_spline

from fusion.data import Fix, FusionSettings
from fusion.integrity import Budget, LinkNoise, Smoothed, jitter_step_variance, jitter_variance, shape_variance
from fusion.numerics import LINKS, integrate, resolve_integer, runs, wrap
from fusion.reduction import RangeRates
from fusion.support import Floats, Mask, Rates, Seconds, Variances, threaded
from fusion.treatment import AnchorRanges

#: The anchors steer the integral over this long [s], far below the science band.
_STEERING, _SHORTEST_STEERING = 4 * 3600.0, 1500.0
#: Anchors that stray from the integral by more than this part of a cycle betray a slip or a jump.
_LARGEST_STRAY = 0.05
_CONSISTENT_SIGMAS = 5.0


@dataclass(frozen=True)
class SbrInput:
    """What one link's sideband ranging needs.

    Attributes
    ----------
    anchor_sample, anchor_range
        Each anchor's place in samples, and its pseudorange modulo ``period`` [s].
    rate, has_delta_m
        The rates before the ΔM correction [s/s], and where that correction exists.
    doubt
        Per sample, the variance [s²] of the smoother against the anchors that calibration and offsets add.
    veto
        A reason to trust no fix on this link, or nothing.
    """

    link: str
    period: float
    anchor_sample: Floats
    anchor_range: Seconds
    rate: Rates
    has_delta_m: Mask
    doubt: Variances
    veto: str


def _steer(sample: Floats, residual: Floats, size: int, fs: float) -> tuple[Floats, Floats, Floats]:
    """A slow broken line through the anchors' residuals, at every sample; what it leaves of them; and for how long
    a bias of the rates goes unchecked at each sample [s]."""
    if (sample[-1] - sample[0]) / fs < _SHORTEST_STEERING:
        return np.full(size, residual.mean()), residual - residual.mean(), (np.arange(size) - sample.mean()) / fs
    pieces = max(1, min(int((sample[-1] - sample[0]) / fs / _STEERING), sample.size // 8))
    knots = np.pad(np.quantile(sample, np.linspace(0, 1, pieces + 1)), 1, mode="edge")
    line = make_lsq_spline(sample, residual, knots, 1)
    return line(np.arange(size)), residual - line(sample), np.zeros(size)


def _range_piece(
    given: SbrInput, smoothed: Smoothed, span: slice, noise: LinkNoise, fs: float, min_probability: float
) -> tuple[Fix, Floats, Floats] | None:
    """Fix one unbroken piece; return the fix with the pseudorange and its variance, or None without anchors."""
    size = span.stop - span.start
    sample = given.anchor_sample - span.start
    inside = (sample >= 0) & (sample <= size - 1) & np.isfinite(given.anchor_range)
    if not inside.any():
        return None
    sample = sample[inside]
    # The anchors carry the same right-handed noise as the uncorrected rates, so it cancels between the two.
    uncorrected = integrate(given.rate[span], fs)
    level = given.anchor_range[inside] - np.interp(sample, np.arange(size), uncorrected)
    steering, stray, unchecked = _steer(sample, wrap(level - level[0], given.period), size, fs)
    corrected = integrate(smoothed.rate[span], fs)
    wrapped = level[0] + steering + corrected + np.mean(uncorrected - corrected)

    has_delta_m = given.has_delta_m[span]
    variance = shape_variance(has_delta_m, np.arange(size), noise, fs) + jitter_variance(noise.uncorrected, size / fs)
    # An anchor holds the jitter up to the Nyquist frequency, which no rule of integration recovers.
    variance += (np.mean(stray**2) + jitter_step_variance(noise.uncorrected, 0.5 / fs)) / sample.size
    variance += (noise.rate_bias * unchecked) ** 2 + max(
        np.mean(stray**2) - jitter_step_variance(noise.uncorrected, 1 / fs), 0
    )
    origin = smoothed.value[span.start]
    cycles = (origin + np.mean(smoothed.value[span] - origin - wrapped)) / given.period
    sigma = np.sqrt(np.mean(smoothed.variance[span] + given.doubt[span] + variance)) / given.period
    integer, probability, _ = resolve_integer(cycles, sigma)
    if given.veto:
        note = given.veto
    elif np.abs(stray).max() > _LARGEST_STRAY * given.period:
        note = "its anchors disagree with the integrated rates"
    elif abs(cycles - integer) > _CONSISTENT_SIGMAS * sigma:
        note = f"PRNR and anchors are {abs(cycles - integer) / sigma:.0f} sigma apart, so an offset is miscalibrated"
    else:
        note = "" if probability >= min_probability else f"it is right with a probability of only {probability:.3f}"
    measured = {"smoother": (float(cycles), float(sigma))}
    fix = Fix(given.link, span.start, span.stop, integer, probability, not note, measured, note)
    return fix, integer * given.period + wrapped, variance


def sideband_ranging(
    given: SbrInput, smoothed: Smoothed, noise: LinkNoise, fs: float, min_probability: float
) -> tuple[Floats, Floats, list[Fix]]:
    """One link's SBR [s] and its variance [s²], NaN wherever no fix is trusted; and every fix."""
    value, variance, fixes = np.full(given.rate.size, np.nan), np.full(given.rate.size, np.nan), []
    usable = np.isfinite(given.rate) & np.isfinite(smoothed.value)
    for section in smoothed.sections:
        for start, stop in runs(usable[section.start : section.stop]):
            span = slice(section.start + start, section.start + stop)
            if piece := _range_piece(given, smoothed, span, noise, fs, min_probability):
                fixes.append(piece[0])
                if piece[0].trusted:
                    value[span], variance[span] = piece[1:]
    return value, variance, fixes


@dataclass(frozen=True)
class SidebandRanges:
    """SBR [s] and its variance [s²], NaN wherever no fix is trusted; and every fix."""

    value: Seconds
    variance: Variances
    fixes: list[Fix]


def range_by_sidebands(
    anchors: AnchorRanges | None,
    rates: RangeRates,
    smoothed: Sequence[Smoothed],
    doubt: Variances,
    noises: Sequence[LinkNoise],
    budget: Budget,
    fs: float,
    settings: FusionSettings,
) -> SidebandRanges:
    """Range all six links."""
    if anchors is None:
        return SidebandRanges(np.full(doubt.shape, np.nan), np.full(doubt.shape, np.nan), [])

    def run(k: int) -> tuple[Seconds, Variances, list[Fix]]:
        vetoed = budget.flagged[k] and not settings.correct_offsets
        given = SbrInput(
            link=LINKS[k],
            period=anchors.period[k],
            anchor_sample=anchors.sample[k],
            anchor_range=anchors.value[k],
            rate=rates.raw[k],
            has_delta_m=rates.has_delta_m[k],
            doubt=doubt[k] + budget.fix[k],
            veto="TDIR finds an offset in this link's PRNR" if vetoed else "",
        )
        corrected = replace(smoothed[k], value=smoothed[k].value - budget.correction[k])
        return sideband_ranging(given, corrected, noises[k], fs, settings.min_probability)

    values, variances, fixes = zip(*threaded(run, range(6), doubt.shape[1]), strict=True)
    return SidebandRanges(
        np.array(values), np.array(variances) + budget.sbr[:, None], [fix for link in fixes for fix in link]
    )
