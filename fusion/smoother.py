"""The default estimator: integrated range rates, levelled on the mean PRNR.

The sidebands beat the PRNR at every frequency that a record of weeks can resolve, so the best linear smoother takes
its shape from them, and from the PRNR only a level and a slope that the rates may be off by. Unlike a causal filter,
it lets no ranging noise into the band.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fusion.intervals import runs
from fusion.links import Array
from fusion.prnr_lines import REACH, bending_variance, cut_at, fit_lines
from fusion.sidebands import integrate, jitter_step_variance, jitter_variance
from fusion.steps import split_at_steps

#: Gaps in the rates up to this long are bridged [s]. Clock noise then costs about 3 mm.
LONGEST_BRIDGE = 60.0
#: The last rate is carried on this far [s], which covers what stage 1's interpolator loses.
_OVERHANG = 5.0
#: Steps in the PRNR are sought between the means of this many samples.
_STEP_WINDOW = 1024


@dataclass(frozen=True)
class LinkNoise:
    """One link's noise levels.

    Attributes
    ----------
    prnr_rms, prnr_white
        The rms of one PRNR sample, and that of a white series with the same mean [s].
    corrected, uncorrected
        Fractional frequency ASD at 1 Hz of the modulation noise, with and without ΔM.
    clock
        The same for the two clocks together.
    rate_bias
        Standard deviation of a constant error in the rates [s/s].
    """

    prnr_rms: float
    prnr_white: float
    corrected: float
    uncorrected: float
    clock: float
    rate_bias: float


@dataclass(frozen=True)
class Section:
    """Samples that share one level.

    ``level_variance`` is what the PRNR's noise leaves open, and ``wander`` how far it strays from the sidebands [s²].
    Of the PRNR's slope against them, about the sample ``centre``, ``tilt`` is put down to a bias of the rates
    and ``drift`` to the PRNR's offset [s/s].
    """

    start: int
    stop: int
    level_variance: float
    wander: float
    centre: float
    tilt: float
    tilt_variance: float
    drift: float


@dataclass(frozen=True)
class Smoothed:
    """One link's pseudorange [s], its variance [s²] and rate [s/s], with the sections and jumps that were found."""

    value: Array
    variance: Array
    rate: Array
    sections: list[Section]
    jumps: list[tuple[int, int]]


def bridge(rate: Array, fs: float) -> Array:
    """Fill short gaps with a line between the mean rates on either side, and reach a little way into the others."""
    bridged, gaps, overhang = rate.copy(), np.isnan(rate), round(_OVERHANG * fs)
    for start, stop in runs(gaps):
        spanned = start > 0 and stop < rate.size and stop - start <= LONGEST_BRIDGE * fs
        reach = max(stop - start if spanned else 0, overhang)
        sides = [np.arange(max(start - reach, 0), start), np.arange(stop, min(stop + reach, rate.size))]
        if sides := [side[~gaps[side]] for side in sides if side.size]:
            centres, means = [side.mean() for side in sides], [rate[side].mean() for side in sides]
            bridged[start:stop] = np.interp(np.arange(start, stop), centres, means)
            if not spanned:
                bridged[start + overhang * (start > 0) : max(stop - overhang * (stop < rate.size), 0)] = np.nan
    return bridged


def _measure_level(index: Array, residual: Array, noise: LinkNoise, fs: float, span: slice) -> Section:
    """Weigh the PRNR's slope against the rates' prior. A PRNR that strays more than both allow is said to wander."""
    lag, white = (index - index.mean()) / fs, noise.prnr_white**2
    information, prior = float(lag @ lag) / white, noise.rate_bias**2
    slope = float(lag @ residual) / white / information if information else 0.0
    tilt_variance = prior / (1 + prior * information)
    tilt, wander = slope * information * tilt_variance, 0.0
    if index.size >= 80:
        means = np.array([block.mean() for block in np.array_split(residual - tilt * lag, 8)])
        misfit = np.var(means) * index.size / white + tilt**2 / prior
        if misfit > chdtri(7, 1e-5):
            tilt, tilt_variance = 0.0, prior
            wander = float(np.var([block.mean() for block in np.array_split(residual, 8)]))
    drift = slope - tilt if index.size > 1000 else 0.0
    return Section(span.start, span.stop, white / index.size, wander, float(index.mean()), tilt, tilt_variance, drift)


def step_variance(steps: list[tuple[int, int, float]], used: Array, size: int) -> Array:
    """The variance [s²] that unknown steps leave in a series which is levelled on its samples ``used``.

    Each step is given by the start and stop of the stretch that hides it, and by its variance.
    """
    change = np.zeros(size + 1)
    for start, stop, variance in steps:
        later = 1 - np.searchsorted(used, (start + stop) / 2) / used.size
        before, inside, after = variance * later**2, variance * max(later, 1 - later) ** 2, variance * (1 - later) ** 2
        np.add.at(change, [0, start, stop], [before, inside - before, after - inside])
    return np.maximum(np.cumsum(change[:-1]), 0.0)


def shape_variance(has_delta_m: Array, used: Array, noise: LinkNoise, fs: float) -> Array:
    """The variance [s²] of unbroken integrated rates about their mean, from modulation noise."""
    size = has_delta_m.size
    level = noise.corrected if has_delta_m.any() else noise.uncorrected
    variance = np.full(size, jitter_variance(level) - jitter_variance(level, size / fs))
    if has_delta_m.any():
        holes = [(a, b, jitter_step_variance(noise.uncorrected, (b - a) / fs)) for a, b in runs(~has_delta_m)]
        variance += step_variance(holes, used, size)
    return variance


def smooth_link(prnr: Array, track: Array, rate: Array, has_delta_m: Array, noise: LinkNoise, fs: float) -> Smoothed:
    """Fuse one link's unambiguous PRNR [s] and range rates [s/s]; either may have gaps."""
    value, variance = np.full(prnr.size, np.nan), np.full(prnr.size, np.nan)
    bridged, has_prnr, has_rate = bridge(rate, fs), np.isfinite(prnr), np.isfinite(rate)
    sections: list[Section] = []
    jumps = []
    for first, last in runs(np.isfinite(bridged)):
        index = np.flatnonzero(has_prnr[first:last])
        shape = integrate(bridged[first:last], fs)
        residual = prnr[first:last] - shape
        longest = max((b - a for a, b in runs(~has_rate[first:last])), default=0) / fs
        tracks = np.split(index, np.flatnonzero(np.diff(track[first + index])) + 1)
        parts = split_at_steps(
            tracks,
            residual,
            noise.prnr_white,
            _STEP_WINDOW,
            bridge_variance(longest, noise.clock, noise.corrected) ** 0.5,
        )
        for number, part in enumerate(parts):
            low, high = int(part[0]) if number else 0, int(part[-1]) + 1 if number < len(parts) - 1 else last - first
            span, level = slice(first + low, first + high), residual[part[0]]
            deviation = residual[part] - level
            section = _measure_level(first + part, deviation, noise, fs, span)
            bridges = [
                (a, b, bridge_variance((b - a) / fs, noise.clock, noise.corrected)) for a, b in runs(~has_rate[span])
            ]
            lag = (np.arange(span.start, span.stop) - section.centre) / fs
            value[span] = level + (deviation.mean() + section.tilt * lag + shape[low:high])
            variance[span] = (
                section.level_variance
                + step_variance(bridges, part - low, high - low)
                + shape_variance(has_delta_m[span], part - low, noise, fs)
                + section.tilt_variance * lag**2
            )
            if number:
                jumps.append((sections[-1].stop, section.start))
            sections.append(section)
    prnr, track = cut_at(jumps, prnr, track)
    has_prnr, best_line = np.isfinite(prnr), noise.prnr_white**2 / round(REACH * fs) + bending_variance(noise.clock)
    wanted = np.flatnonzero(has_prnr & ~(variance < best_line))
    lines = fit_lines(prnr, track, wanted, noise.prnr_white, noise.clock, fs)
    better = np.isfinite(lines.value) & ~(variance[wanted] <= lines.variance)
    value[wanted[better]], variance[wanted[better]] = lines.value[better], lines.variance[better]
    bridged[wanted] = np.where(np.isnan(bridged[wanted]), lines.rate, bridged[wanted])
    variance += max((section.wander for section in sections), default=0.0)  # the local fits share it
    missing = ~(has_prnr | has_rate) | np.isnan(value)
    value[missing] = variance[missing] = bridged[missing] = np.nan
    return Smoothed(value, variance, bridged, sections, sorted(jumps + lines.jumps))


def bridge_variance(duration: float, clock: float, modulation: float) -> float:
    """What a bridge misses [s²]: the flicker noise of the clocks, and the modulation jitter."""
    return 2 * (clock * duration) ** 2 + 2 * jitter_step_variance(modulation, duration)


def follow_prnr_drift(smoothed: Smoothed, fs: float) -> Array:
    """The smoothed pseudorange with the PRNR's own drift put back: what TDIR compares with the laser noise."""
    value = smoothed.value.copy()
    for section in smoothed.sections:
        value[section.start : section.stop] += (
            section.drift * (np.arange(section.start, section.stop) - section.centre) / fs
        )
    return value
