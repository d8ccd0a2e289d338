"""The default estimator: integrated range rates, levelled on the mean PRNR.

The sidebands beat the PRNR at every frequency that a record of weeks can resolve, so the best linear smoother takes
its shape from them, and from the PRNR only a level and a slope that the rates may be off by. Unlike a causal filter,
it lets no ranging noise into the band.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtri

from fusion.execution import compiled
from fusion.intervals import runs
from fusion.links import Array
from fusion.sidebands import integrate, jitter_step_variance, jitter_variance

#: Gaps in the rates up to this long are bridged [s]. Clock noise then costs about 3 mm.
_LONGEST_BRIDGE = 60.0
#: The last rate is carried on this far [s], which covers what stage 1's interpolator loses.
_OVERHANG = 5.0
#: Without rates, a line is fitted to the PRNR this far to either side [s].
_PRNR_REACH = 30.0
#: The usual size of a pseudorange's second derivative, from orbits and clock drifts [1/s].
_ACCELERATION = 2e-14
_STEP_WINDOW, _STEP_SIGMAS = 1024, 6.5
#: A jump is seen by the spacecraft at the two ends of a link up to this far apart [s].
_JUMP_SPREAD = 20.0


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


def _bridge(rate: Array, fs: float) -> Array:
    """Fill short gaps with a line between the mean rates on either side, and reach a little way into the others."""
    bridged, gaps, overhang = rate.copy(), np.isnan(rate), round(_OVERHANG * fs)
    for start, stop in runs(gaps):
        spanned = start > 0 and stop < rate.size and stop - start <= _LONGEST_BRIDGE * fs
        reach = max(stop - start if spanned else 0, overhang)
        sides = [np.arange(max(start - reach, 0), start), np.arange(stop, min(stop + reach, rate.size))]
        if sides := [side[~gaps[side]] for side in sides if side.size]:
            centres, means = [side.mean() for side in sides], [rate[side].mean() for side in sides]
            bridged[start:stop] = np.interp(np.arange(start, stop), centres, means)
            if not spanned:
                bridged[start + overhang * (start > 0) : max(stop - overhang * (stop < rate.size), 0)] = np.nan
    return bridged


def _find_step(residual: Array, sigma: float) -> tuple[int, float] | None:
    """The place and size of the clearest step in white noise, if any stands out."""
    size = residual.size
    if size < 16:
        return None
    total = np.concatenate([[0.0], np.cumsum(residual - residual[0])])
    at = np.arange(1, size)
    before, after = np.minimum(at, _STEP_WINDOW), np.minimum(size - at, _STEP_WINDOW)
    step = (total[at + after] - total[at]) / after - (total[at] - total[at - before]) / before
    if size > 8 * _STEP_WINDOW:  # a drifting offset is no step
        step /= before + after
        coarse = slice(None, None, _STEP_WINDOW // 8)
        step -= np.interp(at, at[coarse], median_filter(step[coarse], 49, mode="mirror"))
        step *= before + after
    significance = np.abs(step) / np.sqrt(1 / before + 1 / after)
    best = int(np.argmax(significance))
    return (best + 1, float(step[best])) if significance[best] > _STEP_SIGMAS * sigma else None


def _split_at_jumps(index: Array, residual: Array, track: Array, sigma: float, smallest: float) -> list[Array]:
    """Part the PRNR's samples at changes of track and at smaller steps, leaving out those of unclear side.

    Steps below ``smallest`` [s] are no jumps: a bridge may have left them.
    """
    pending, parts = np.split(index, np.flatnonzero(np.diff(track[index])) + 1), []
    while pending:
        part = pending.pop()
        if (found := _find_step(residual[part], sigma)) and abs(found[1]) > smallest:
            at, step = found
            unclear = int(40 * (sigma / step) ** 2)
            pending += [part[: max(at - unclear, 0)], part[at + unclear :]]
        elif part.size:
            parts.append(part)
    return sorted(parts, key=lambda part: part[0])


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


@compiled
def _fit_locally(prnr: Array, track: Array, wanted: Array, reach: int) -> Array:
    """Rows: a local line's value, its variance in units of one sample's, and its slope per sample."""
    result = np.full((3, wanted.size), np.nan)
    for place, k in enumerate(wanted):
        n = sx = sxx = sy = sxy = 0.0
        for j in range(max(k - reach, 0), min(k + reach + 1, prnr.size)):
            if track[j] == track[k] and not np.isnan(prnr[j]):
                x, y = j - k, prnr[j] - prnr[k]
                n, sx, sxx, sy, sxy = n + 1, sx + x, sxx + x * x, sy + y, sxy + x * y
        if n > 2:
            determinant = n * sxx - sx * sx
            result[0, place] = prnr[k] + (sxx * sy - sx * sxy) / determinant
            result[1, place], result[2, place] = sxx / determinant, (n * sxy - sx * sy) / determinant
    return result


def smooth_link(prnr: Array, track: Array, rate: Array, has_delta_m: Array, noise: LinkNoise, fs: float) -> Smoothed:
    """Fuse one link's unambiguous PRNR [s] and range rates [s/s]; either may have gaps."""
    value, variance = np.full(prnr.size, np.nan), np.full(prnr.size, np.nan)
    bridged, has_prnr, has_rate = _bridge(rate, fs), np.isfinite(prnr), np.isfinite(rate)
    sections: list[Section] = []
    jumps, track = [], track.copy()
    for first, last in runs(np.isfinite(bridged)):
        index = np.flatnonzero(has_prnr[first:last])
        shape = integrate(bridged[first:last], fs)
        residual = prnr[first:last] - shape
        longest = max((b - a for a, b in runs(~has_rate[first:last])), default=0) / fs
        smallest = _STEP_SIGMAS * np.sqrt(_bridge_variance(longest, noise))
        parts = _split_at_jumps(index, residual, track[first:last], noise.prnr_white, smallest)
        for number, part in enumerate(parts):
            low, high = int(part[0]) if number else 0, int(part[-1]) + 1 if number < len(parts) - 1 else last - first
            span, level = slice(first + low, first + high), residual[part[0]]
            deviation = residual[part] - level
            section = _measure_level(first + part, deviation, noise, fs, span)
            bridges = [(a, b, _bridge_variance((b - a) / fs, noise)) for a, b in runs(~has_rate[span])]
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
    for start, stop in jumps:  # keep the local fits below from reaching across a step
        has_prnr[start:stop] = False
        track[stop:] += 1
    reach = round(_PRNR_REACH * fs)
    bending = (_ACCELERATION * _PRNR_REACH**2 / 6) ** 2 + (noise.clock * _PRNR_REACH) ** 2 / 3  # what a line misses
    wanted = np.flatnonzero(has_prnr & ~(variance < noise.prnr_white**2 / reach + bending))
    local, factor, slope = _fit_locally(np.where(has_prnr, prnr, np.nan), track, wanted, reach)
    local_variance = factor * noise.prnr_white**2 + bending
    better = np.isfinite(local) & ~(variance[wanted] <= local_variance)
    value[wanted[better]], variance[wanted[better]] = local[better], local_variance[better]
    bridged[wanted] = np.where(np.isnan(bridged[wanted]), slope * fs, bridged[wanted])
    variance += max((section.wander for section in sections), default=0.0)  # the local fits share it
    missing = ~(has_prnr | has_rate) | np.isnan(value)
    value[missing] = variance[missing] = bridged[missing] = np.nan
    return Smoothed(value, variance, bridged, sections, jumps)


def _bridge_variance(duration: float, noise: LinkNoise) -> float:
    """What a bridge misses [s²]: the flicker noise of the clocks, and the modulation jitter."""
    return 2 * (noise.clock * duration) ** 2 + 2 * jitter_step_variance(noise.corrected, duration)


def drop_unchecked_ends(smoothed: Smoothed, prnr: Array, jumps: list[tuple[int, int]], fs: float) -> None:
    """Blank what only rates carry past a jump on another link, in place: the same clock may have jumped here."""
    spread = round(_JUMP_SPREAD * fs)
    for section in smoothed.sections:
        seen = section.start + np.flatnonzero(np.isfinite(prnr[section.start : section.stop]))
        for start, stop in jumps:
            if start - spread < section.stop and stop + spread > seen[-1]:
                smoothed.value[max(start - spread, seen[-1] + 1) : section.stop] = np.nan
            if stop + spread > section.start and start - spread < seen[0]:
                smoothed.value[section.start : min(stop + spread, seen[0])] = np.nan


def follow_prnr_drift(smoothed: Smoothed, fs: float) -> Array:
    """The smoothed pseudorange with the PRNR's own drift put back: what TDIR compares with the laser noise."""
    value = smoothed.value.copy()
    for section in smoothed.sections:
        value[section.start : section.stop] += (
            section.drift * (np.arange(section.start, section.stop) - section.centre) / fs
        )
    return value
