"""Unwrapping of the PRNR, by a tracker that gaps and outliers do not derail.

Each sample is compared, modulo the code length, with a prediction from the samples before it. One that misses is an
outlier, unless those after it agree with it: then the range has jumped, and a new *track* begins. All samples of a
track lack the same whole number of code lengths.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from fusion.numerics import (
    ACCELERATION_PRIOR,
    JERK,
    filled,
    observe_range,
    plateaus,
    predict,
    robust_sigma,
    sampling_stride,
    wrap,
)
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Rates, Seconds, compiled, threaded

NO_TRACK = -1
#: Stands for the code length of a PRNR that is not wrapped [s].
_NO_PERIOD = 1e9

#: The gate narrows after two rejections in a row, or it would now and then admit a sample from beyond a small jump.
_GATE_SIGMAS, _NARROW_SIGMAS = 6.0, 3.5
#: The log-likelihood ratio from which a sample is sure to lie before a jump.
_SURE = 12.5
#: A track starts where this many of the next samples lie on a line, so shorter runs of outliers start none.
_LOOK_AHEAD, _QUORUM = 80, 48
#: Samples to either side in which rejections are counted.
_AMID = 24
#: The gate never closes below this, even on noise-free data [s].
_SMALLEST_SIGMA = 0.01 / C_M_PER_S


@dataclass(frozen=True)
class WrappedPrnr:
    """The PRNR as it was measured.

    Attributes
    ----------
    prnr : numpy.ndarray
        Shape (6, N) [s]. NaN marks a gap.
    fs : float
        The sampling rate [Hz].
    code_length : float or None
        At which it wraps [s]; None if it does not.
    clock : float
        The stated fractional frequency ASD at 1 Hz of the noisiest clock [1/√Hz].
    """

    prnr: Seconds
    fs: float
    code_length: float | None
    clock: float

    @functools.cached_property
    def rms(self) -> Seconds:
        """The measured noise of one sample, by link [s]."""
        lag = max(1, round(4 * self.fs))  # beyond the memory of the anti-aliasing filter
        stride = sampling_stride(self.prnr.shape[1] - 2 * lag)
        late, middle, early = (self.prnr[:, a:b:stride] for a, b in ((2 * lag, None), (lag, -lag), (0, -2 * lag)))
        with np.errstate(invalid="ignore"):
            curvatures = wrap(late - 2 * middle + early, self.code_length or _NO_PERIOD)
        return np.array([robust_sigma(row) for row in curvatures]) / np.sqrt(6)


@dataclass(frozen=True)
class Tracks:
    """The unwrapped PRNR, in code arcs. All samples of an arc lack the same whole number of code lengths.

    Attributes
    ----------
    prnr, rate : numpy.ndarray
        Shape (6, N): [s] and [s/s]. NaN where a sample is missing or rejected.
    number : numpy.ndarray
        Of each sample's code arc, counted upwards from 0 on each link: shape (6, N).
    """

    prnr: Seconds
    rate: Rates
    number: Integers

    @classmethod
    def from_series(cls, prnr: Seconds, fs: float) -> Self:
        """One track for each link, with rates from a running parabola through a minute of the series."""
        from scipy.signal import savgol_filter  # importing it takes a third of a second

        prnr = np.asarray(prnr, dtype=float)
        rate, width = np.full(prnr.shape, np.nan), 2 * round(30 * fs) + 1
        for row, slope in zip(prnr, rate, strict=True):
            if (known := np.isfinite(row)).sum() > 3:
                span = slice(known.argmax(), row.size - known[::-1].argmax())
                series = filled(row[span] - row[span.start])
                slope[span] = savgol_filter(series, min(width, series.size), 2, deriv=1, delta=1 / fs)
        return cls(prnr, rate, np.zeros(prnr.shape, np.int32))


def tracks_of_unwrapped(prnr: Seconds, fs: float) -> Tracks:
    """One code arc for each link of an unwrapped PRNR [s], with the mean slope of the minute around each sample.

    Only neighbouring samples give a slope, so whole code lengths that a gap hides do not enter it.
    """
    steps = np.diff(prnr, append=np.nan)
    known = np.isfinite(steps)
    width = 2 * round(30 * fs) + 1
    mean_step = uniform_filter1d(np.where(known, steps, 0.0), width, mode="constant")
    share_known = uniform_filter1d(known.astype(float), width, mode="constant")
    rate = np.divide(mean_step * fs, share_known, out=np.zeros(prnr.shape), where=share_known > 0.5 / width)
    return Tracks(prnr, rate, np.zeros(prnr.shape, np.int32))


_wrap = compiled(wrap)


@compiled
def _starting_rate(ahead: Seconds, dt: float, period: float, sigma: float) -> float:
    """The slope of a line that the first sample and most others lie on; NaN if there is none."""
    if np.isfinite(ahead).sum() < _QUORUM or 4 * _GATE_SIGMAS * sigma > period:
        return np.nan
    time = np.arange(ahead.size) * dt
    rate = np.nanmedian(_wrap(ahead[1:] - ahead[:-1], period)) / dt
    for lag in (4, 20):  # longer baselines refine what the shorter ones have made unambiguous
        correction = np.nanmedian(_wrap(ahead[lag:] - ahead[:-lag] - rate * lag * dt, period)) / (lag * dt)
        rate += correction if np.isfinite(correction) else 0.0
    residual = _wrap(ahead - ahead[0] - rate * time, period)
    near = np.abs(residual) < 2 * _GATE_SIGMAS * sigma
    if near.sum() < _QUORUM:
        return np.nan
    centre, level = time[near].mean(), residual[near].mean()
    slope = np.sum((time[near] - centre) * residual[near]) / np.sum((time[near] - centre) ** 2)
    return rate + slope if abs(level - slope * centre) < 4 * sigma else np.nan


@compiled
def _doubtful_tail(innovations: Floats, step: float) -> int:
    """How many of a track's last samples may lie beyond the step that ended it. Both are in sigmas."""
    score = best = 0.0
    count = 0
    for back in range(1, innovations.size + 1):
        if np.isfinite(innovations[-back]):
            score += step * (innovations[-back] - step / 2)
            best = max(best, score)
            if score < best - _SURE:
                break
            count = back
    return count


@compiled
def _track(
    wrapped: Seconds,
    dt: float,
    period: float,
    sigma: float,
    clock: float,
    unwrapped: Seconds,
    rate: Rates,
    number: Integers,
) -> None:
    """Fill in the samples that belong to a track."""
    # Process noise that covers flicker clock noise and the orbits' jerk over gaps of hours.
    q0, q1, q2 = 100 * clock**2 * dt, 4e-3 * clock**2 * dt, 1e4 * JERK**2 * dt
    state = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    track, last, rejected, innovations = NO_TRACK, 0, 0, np.full(wrapped.size, np.nan)
    for k in range(wrapped.size):
        state = predict(state, dt, q0, q1, q2)
        if not np.isfinite(wrapped[k]):
            continue
        turns = np.rint((state[0] - wrapped[k]) / period)
        innovation = wrapped[k] + turns * period - state[0]
        spread = np.sqrt(state[3] + sigma**2)
        gate = (_GATE_SIGMAS if rejected < 2 else _NARROW_SIGMAS) * spread
        follows = track != NO_TRACK and abs(innovation) < gate and _GATE_SIGMAS * spread < period / 2
        ahead = wrapped[k : k + _LOOK_AHEAD]
        unsure = k - last > _LOOK_AHEAD and state[3] > sigma**2  # a wide gate would let an outlier in
        if follows and unsure and np.isnan(_starting_rate(ahead, dt, period, sigma)):
            continue
        if follows:
            state = observe_range(state, innovation, sigma**2)
            unwrapped[k], innovations[k] = wrapped[k] + turns * period, innovation / sigma
        else:
            start = _starting_rate(ahead, dt, period, sigma)
            # Only the wide gate parts tracks: a sample that misses the narrow one alone is no jump.
            if np.isnan(start) or (track != NO_TRACK and abs(innovation) < _GATE_SIGMAS * spread < period / 2):
                rejected += 1
                continue
            misses = _wrap(ahead - state[0] - state[1] * dt * np.arange(ahead.size), period)
            step = np.nanmedian(misses)
            if (
                track != NO_TRACK
                and state[3] < sigma**2
                and abs(step) < 3 * np.nanmedian(np.abs(misses - step)) < period / 20
            ):
                rejected += 1  # a burst of noise, not a jump
                continue
            tail = slice(k - _doubtful_tail(innovations[max(k - _LOOK_AHEAD, 0) : k], step / sigma), k)
            unwrapped[tail], rate[tail], number[tail] = np.nan, np.nan, NO_TRACK
            state = (wrapped[k], start, 0.0, sigma**2, 0.0, 0.0, (0.05 * sigma / dt) ** 2, 0.0, ACCELERATION_PRIOR**2)
            track += 1
            unwrapped[k] = wrapped[k]
        number[k], rate[k], last, rejected = track, state[1], k, 0


def _amid_rejections(rejected: Mask) -> Mask:
    """The samples with many rejections on both sides. In a burst the gate picks those that agree with the past."""
    total = np.cumsum(np.pad(rejected, (_AMID + 1, _AMID)))
    count: Integers = total[_AMID:] - total[:-_AMID]
    return np.minimum(count[: rejected.size], count[-rejected.size :]) > _AMID / 4


def unwrap(given: WrappedPrnr) -> Tracks:
    """Remove the PRNR's wraps and outliers with a Kalman tracker, and cut it into code arcs (Sec. IV A).

    Parameters
    ----------
    given : WrappedPrnr
        The PRNR as it was measured.

    Returns
    -------
    Tracks
    """
    period, clock, rms = given.code_length or _NO_PERIOD, max(given.clock, 1e-14), given.rms

    shape = given.prnr.shape
    tracks = Tracks(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, NO_TRACK, np.int32))

    def run(link: int) -> None:
        unwrapped, rate, number = (rows[link] for rows in vars(tracks).values())
        prnr = np.where(finite := np.isfinite(given.prnr[link]), given.prnr[link], np.nan)
        _track(prnr, 1 / given.fs, period, max(rms[link], _SMALLEST_SIGMA), clock, unwrapped, rate, number)
        if (rejected := finite & (number == NO_TRACK)).any():
            picked = _amid_rejections(rejected)
            unwrapped[picked], rate[picked], number[picked] = np.nan, np.nan, NO_TRACK

    threaded(run, range(6), shape[1])
    return tracks


def track_spans(number: Integers) -> list[tuple[int, int]]:
    """Start and stop of each of one link's tracks, with the gaps inside it."""
    parts = [(number[start], start, stop) for start, stop in plateaus(number) if number[start] != NO_TRACK]
    tracks = [list(own) for _, own in itertools.groupby(parts, lambda part: part[0])]
    return [(own[0][1], own[-1][2]) for own in tracks]


def between(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Where one link's range has jumped: from the end of each track to the start of the next."""
    return [(before[1], after[0]) for before, after in itertools.pairwise(spans)]
