"""The default estimator: integrated range rates, levelled on the mean PRNR.

The sidebands beat the PRNR at every frequency that a record of weeks can resolve, so the best linear smoother takes
its shape from them, and from the PRNR only a level and a slope that the rates may be off by. Unlike a causal filter,
it lets no ranging noise into the band.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fusion.integrity import (
    LinkNoise,
    Section,
    Smoothed,
    bridge_variance,
    shape_variance,
    split_at_steps,
    step_variance,
)
from fusion.numerics import bridge, integrate, runs
from fusion.reduction.prnr_lines import REACH, bending_variance, cut_at, fit_lines
from fusion.support import Floats, Integers, Mask, Rates, Seconds, threaded

#: Steps in the PRNR are sought between the means of this many samples.
_STEP_WINDOW = 1024


def _measure_level(index: Integers, residual: Floats, noise: LinkNoise, fs: float, span: slice) -> Section:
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


def smooth_link(
    prnr: Seconds, track: Integers, rate: Rates, has_delta_m: Mask, noise: LinkNoise, fs: float
) -> Smoothed:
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


@dataclass(frozen=True)
class Observables:
    """The unambiguous PRNR [s] with its tracks, and the corrected range rates [s/s]: shape (6, N)."""

    prnr: Seconds
    track: Integers
    rate: Rates
    has_delta_m: Mask
    noises: Sequence[LinkNoise]
    fs: float


def smooth(given: Observables) -> list[Smoothed]:
    """Smooth all six links."""

    def run(k: int) -> Smoothed:
        return smooth_link(
            given.prnr[k], given.track[k], given.rate[k], given.has_delta_m[k], given.noises[k], given.fs
        )

    return threaded(run, range(6), given.prnr.shape[1])


def follow_prnr_drift(smoothed: Smoothed, fs: float) -> Seconds:
    """The smoothed pseudorange with the PRNR's own drift put back: what TDIR compares with the laser noise."""
    value = smoothed.value.copy()
    for section in smoothed.sections:
        value[section.start : section.stop] += (
            section.drift * (np.arange(section.start, section.stop) - section.centre) / fs
        )
    return value
