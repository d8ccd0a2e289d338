"""Sideband ranging: fix each anchor's whole cycles from the smoother, then integrate the rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_lsq_spline

from fusion.data import Fix, FusionSettings, OffsetBlocks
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
    rate, corrected_rate, has_delta_m
        The rates before and after the ΔM correction [s/s], and where that correction exists.
    coarse, variance, sections
        The smoother's pseudorange [s], its whole variance against the anchors [s²], and its sections.
    veto
        A reason to trust no fix on this link, or nothing.
    """

    link: str
    period: float
    anchor_sample: Floats
    anchor_range: Seconds
    rate: Rates
    corrected_rate: Rates
    has_delta_m: Mask
    coarse: Seconds
    variance: Variances
    sections: Sequence[tuple[int, int]]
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
    given: SbrInput, span: slice, noise: LinkNoise, fs: float, min_probability: float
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
    corrected = integrate(given.corrected_rate[span], fs)
    wrapped = level[0] + steering + corrected + np.mean(uncorrected - corrected)

    has_delta_m = given.has_delta_m[span]
    variance = shape_variance(has_delta_m, np.arange(size), noise, fs) + noise.slow * jitter_variance(
        noise.uncorrected, size / fs
    )
    # An anchor holds the jitter up to the Nyquist frequency, which no rule of integration recovers.
    variance += (np.mean(stray**2) + jitter_step_variance(noise.uncorrected, 0.5 / fs)) / sample.size
    variance += (noise.rate_bias * unchecked) ** 2 + max(
        np.mean(stray**2) - jitter_step_variance(noise.uncorrected, 1 / fs), 0
    )
    origin = given.coarse[span.start]
    cycles = (origin + np.mean(given.coarse[span] - origin - wrapped)) / given.period
    sigma = np.sqrt(np.mean(given.variance[span] + variance)) / given.period
    integer, probability, _ = resolve_integer(cycles, sigma)
    if given.veto:
        note = given.veto
    elif np.abs(stray).max() > _LARGEST_STRAY * given.period:
        note = "its anchors disagree with the integrated rates"
    else:
        note = "" if probability >= min_probability else f"it is right with a probability of only {probability:.3f}"
    measured = {"smoother": (float(cycles), float(sigma))}
    fix = Fix(given.link, span.start, span.stop, integer, probability, not note, measured, note)
    return fix, integer * given.period + wrapped, variance


def _sigmas_apart(fix: Fix) -> float:
    cycles, sigma = fix.measured["smoother"]
    return abs(cycles - round(cycles)) / sigma


def doubt_from_anchors(
    fixes: Sequence[Fix], anchors: AnchorRanges | None, offsets: OffsetBlocks | None, budget: Budget
) -> Budget:
    """The budget, with the error of each PRNR that the anchors contradict.

    They show it modulo a cycle. Where slow noise cannot account for it, it is an offset that only TDIR bounds.
    """
    doubt, fit = np.zeros(6), offsets and offsets.fit()
    for fix in fixes if anchors else []:
        if (apart := _sigmas_apart(fix)) > _CONSISTENT_SIGMAS:
            k = LINKS.index(fix.link)
            miss = apart * fix.measured["smoother"][1] * anchors.period[k]  # type: ignore[union-attr]
            bound = fit.offset[k] ** 2 + fit.sigma[k] ** 2 if fit and apart > 2 * _CONSISTENT_SIGMAS else 0.0
            doubt[k] = max(doubt[k], miss**2 + bound)
    return replace(budget, prnr=budget.prnr + doubt)


def sideband_ranging(
    given: SbrInput, noise: LinkNoise, fs: float, min_probability: float
) -> tuple[Floats, Floats, list[Fix]]:
    """One link's SBR [s] and its variance [s²], NaN wherever no fix is trusted; and every fix."""
    value, variance, fixes = np.full(given.rate.size, np.nan), np.full(given.rate.size, np.nan), []
    usable = np.isfinite(given.rate) & np.isfinite(given.coarse)
    for low, high in given.sections:
        for start, stop in runs(usable[low:high]):
            span = slice(low + start, low + stop)
            if piece := _range_piece(given, span, noise, fs, min_probability):
                fixes.append(piece[0])
                if piece[0].trusted:
                    value[span], variance[span] = piece[1:]
    apart = max((_sigmas_apart(fix) for fix in fixes), default=0.0)
    if apart > _CONSISTENT_SIGMAS and not given.veto:  # the pieces share the PRNR's offset, so all are in doubt
        note = f"PRNR and anchors are {apart:.0f} sigma apart, as if an offset were miscalibrated or had changed"
        fixes, value[:] = [replace(fix, trusted=False, note=note) for fix in fixes], np.nan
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
    smoothed: Smoothed,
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
            corrected_rate=rates.corrected[k],
            coarse=smoothed.value[k] - budget.correction[k],
            variance=smoothed.variance[k] + doubt[k] + budget.fix[k],
            sections=smoothed.sections[k],
            veto="TDIR finds an offset in this link's PRNR" if vetoed else "",
        )
        return sideband_ranging(given, noises[k], fs, settings.min_probability)

    values, variances, fixes = zip(*threaded(run, range(6), doubt.shape[1]), strict=True)
    return SidebandRanges(
        np.array(values), np.array(variances) + budget.sbr[:, None], [fix for link in fixes for fix in link]
    )
