"""Unwrapping of the PRNR, by a tracker that gaps and outliers do not derail.

Each sample is compared, modulo the code length, with a prediction from the samples before it. One that misses is an
outlier, unless those after it agree with it: then the range has jumped, and a new *code arc* begins. All samples of a
code arc lack the same whole number of code lengths.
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
    Span,
    State,
    filled,
    observe_range,
    plateaus,
    predict,
    robust_sigma,
    sampling_stride,
    wrap,
)
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Rates, Seconds, compiled, compiled_step, threaded

#: The code arc's number of a sample that is missing or rejected.
NO_TRACK = -1
#: Stands for the code length of a PRNR that is not wrapped [s].
_NO_PERIOD = 1e9

# The noise.
#: The noise is measured between samples this far apart, which is beyond the memory of the anti-aliasing filter [s].
_NOISE_LAG_S = 4.0
#: The least noise that a sample is credited with, so that the gate stays open on noise-free data [s].
_SMALLEST_SIGMA = 0.01 / C_M_PER_S
#: The least fractional frequency ASD at 1 Hz that the tracker allows the clocks [1/√Hz].
_SMALLEST_CLOCK_NOISE = 1e-14

# The gate.
#: A sample that misses the prediction by this many sigmas is rejected. Gaussian noise does so once in 5e8 samples.
_GATE_SIGMAS = 6.0
#: The gate narrows to this many sigmas after some rejections in a row, or it would now and then admit a sample from
#: beyond a small jump. Gaussian noise misses the narrow gate once in 2000 samples.
_NARROW_SIGMAS = 3.5
_REJECTIONS_TO_NARROW = 2

# The start and the end of a code arc.
#: A code arc starts where ``_QUORUM`` of the next ``_LOOK_AHEAD`` samples lie on a line, so shorter runs of outliers
#: start none.
_LOOK_AHEAD = 80
_QUORUM = 48
#: The first sample must lie within this many sigmas of that line. Gaussian noise fails once in 16,000 samples.
_FIRST_SAMPLE_SIGMAS = 4
#: The prior standard deviation of that line's slope, in sigmas of the PRNR per sample.
_SLOPE_PRIOR = 0.05
#: The log-likelihood ratio from which a sample is sure to lie before a jump.
_SURE = 12.5

# Bursts of noise.
#: A step counts as a jump only from this many median deviations of the samples that follow it.
_JUMP_DEVIATIONS = 3
#: Rejections are counted in this many samples to either side. With over a quarter on both, a sample is in a burst.
_AMID = 24

#: The slope of a PRNR that is already unwrapped is taken from this far to either side [s].
_SLOPE_REACH_S = 30.0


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
        """The measured noise of one sample, by link [s].

        It comes from second differences, which are free of the range's slope and have six times a sample's variance.
        """
        lag = max(1, round(_NOISE_LAG_S * self.fs))
        stride = sampling_stride(self.prnr.shape[1] - 2 * lag)
        early = self.prnr[:, : -2 * lag : stride]
        middle = self.prnr[:, lag:-lag:stride]
        late = self.prnr[:, 2 * lag :: stride]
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
        """One code arc for each link, with rates from a running parabola through a minute of the series."""
        from scipy.signal import savgol_filter  # importing it takes a third of a second

        prnr = np.asarray(prnr, dtype=float)
        rate = np.full(prnr.shape, np.nan)
        width = 2 * round(_SLOPE_REACH_S * fs) + 1
        for link, row in enumerate(prnr):
            known = np.isfinite(row)
            if known.sum() > 3:
                span = slice(known.argmax(), row.size - known[::-1].argmax())
                series = filled(row[span] - row[span.start])
                rate[link, span] = savgol_filter(series, min(width, series.size), 2, deriv=1, delta=1 / fs)
        return cls(prnr, rate, np.zeros(prnr.shape, np.int32))


def tracks_of_unwrapped(prnr: Seconds, fs: float) -> Tracks:
    """One code arc for each link of an unwrapped PRNR [s], with the mean slope of the minute around each sample.

    Only neighbouring samples give a slope, so whole code lengths that a gap hides do not enter it.
    """
    steps = np.diff(prnr, append=np.nan)
    known = np.isfinite(steps)
    width = 2 * round(_SLOPE_REACH_S * fs) + 1
    mean_step = uniform_filter1d(np.where(known, steps, 0.0), width, mode="constant")
    share_known = uniform_filter1d(known.astype(float), width, mode="constant")
    rate = np.divide(mean_step * fs, share_known, out=np.zeros(prnr.shape), where=share_known > 0.5 / width)
    return Tracks(prnr, rate, np.zeros(prnr.shape, np.int32))


_wrap = compiled(wrap)


@compiled
def _starting_rate(ahead: Seconds, dt: float, period: float, sigma: float) -> float:
    """The slope [s/s] of a line that the first wrapped sample and most others lie on; NaN if there is none.

    The samples ``ahead`` are ``dt`` apart, wrap at ``period`` and have the noise ``sigma`` [s].
    """
    tolerance = 2 * _GATE_SIGMAS * sigma
    if np.isfinite(ahead).sum() < _QUORUM or 2 * tolerance > period:
        return np.nan

    rate = np.nanmedian(_wrap(ahead[1:] - ahead[:-1], period)) / dt
    for lag in (4, 20):  # longer baselines refine what the shorter ones have made unambiguous
        correction = np.nanmedian(_wrap(ahead[lag:] - ahead[:-lag] - rate * lag * dt, period)) / (lag * dt)
        if np.isfinite(correction):
            rate += correction

    time = np.arange(ahead.size) * dt
    residual = _wrap(ahead - ahead[0] - rate * time, period)
    near = np.abs(residual) < tolerance
    if near.sum() < _QUORUM:
        return np.nan

    # The residuals are counted from the first sample, so their line's intercept is how far that sample is off.
    centre = time[near].mean()
    slope = np.sum((time[near] - centre) * residual[near]) / np.sum((time[near] - centre) ** 2)
    intercept = residual[near].mean() - slope * centre
    return rate + slope if abs(intercept) < _FIRST_SAMPLE_SIGMAS * sigma else np.nan


@compiled
def _step_ahead(ahead: Seconds, state: State, dt: float, period: float) -> tuple[float, bool]:
    """The median by which the wrapped samples ``ahead`` miss the tracker's line [s], and whether they are a burst.

    A burst of noise scatters by more than it steps, but by much less than the ``period`` [s].
    """
    misses = _wrap(ahead - state[0] - state[1] * dt * np.arange(ahead.size), period)
    step = np.nanmedian(misses)
    least_jump = _JUMP_DEVIATIONS * np.nanmedian(np.abs(misses - step))
    return step, abs(step) < least_jump < period / 20


@compiled
def _samples_maybe_beyond(innovations: Floats, step: float) -> int:
    """How many of a code arc's last samples may lie beyond the step that ended it. Both arguments are in sigmas.

    The log-likelihood ratio for a step before the last n samples is the sum of ``step × (innovation - step / 2)`` over
    them. The count ends where that ratio has fallen ``_SURE`` below its peak.
    """
    log_ratio = 0.0
    peak = 0.0
    count = 0
    for back in range(1, innovations.size + 1):
        if np.isfinite(innovations[-back]):
            log_ratio += step * (innovations[-back] - step / 2)
            peak = max(peak, log_ratio)
            if log_ratio < peak - _SURE:
                break
            count = back
    return count


@compiled_step
def _starting_state(prnr: float, rate: float, sigma: float, dt: float) -> State:
    """The tracker's state at the first sample of a code arc, from its ``prnr`` ± ``sigma`` [s] and its ``rate``."""
    rate_sigma = _SLOPE_PRIOR * sigma / dt
    return prnr, rate, 0.0, sigma**2, 0.0, 0.0, rate_sigma**2, 0.0, ACCELERATION_PRIOR**2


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
    """Follow one link's PRNR, and fill in ``unwrapped``, ``rate`` and ``number`` where a sample belongs to a code arc.

    The samples are ``dt`` apart, wrap at ``period`` and have the noise ``sigma`` [s]. ``clock`` is the clocks'
    fractional frequency ASD at 1 Hz.
    """
    # These process variances cover flicker clock noise and the orbits' jerk over gaps of hours.
    range_noise = 100 * clock**2 * dt
    rate_noise = 4e-3 * clock**2 * dt
    acceleration_noise = 1e4 * JERK**2 * dt

    state = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    arc = NO_TRACK
    last_accepted = 0
    rejections = 0
    innovations = np.full(wrapped.size, np.nan)  # in sigmas
    for k in range(wrapped.size):
        state = predict(state, dt, range_noise, rate_noise, acceleration_noise)
        if not np.isfinite(wrapped[k]):
            continue
        predicted = state[0]
        predicted_variance = state[3]
        turns = np.rint((predicted - wrapped[k]) / period)
        candidate = wrapped[k] + turns * period
        innovation = candidate - predicted

        spread = np.sqrt(predicted_variance + sigma**2)
        wide_gate = _GATE_SIGMAS * spread
        gate = wide_gate if rejections < _REJECTIONS_TO_NARROW else _NARROW_SIGMAS * spread
        knows_integer = arc != NO_TRACK and wide_gate < period / 2
        ahead = wrapped[k : k + _LOOK_AHEAD]

        if knows_integer and abs(innovation) < gate:
            # The sample continues the code arc. After a gap the gate would let an outlier in, so the next must agree.
            after_gap = k - last_accepted > _LOOK_AHEAD and predicted_variance > sigma**2
            if after_gap and np.isnan(_starting_rate(ahead, dt, period, sigma)):
                continue
            state = observe_range(state, innovation, sigma**2)
            unwrapped[k] = candidate
            innovations[k] = innovation / sigma
        else:
            # The sample is an outlier, or starts a code arc. One that misses the narrow gate alone is no jump.
            starting_rate = _starting_rate(ahead, dt, period, sigma)
            if np.isnan(starting_rate) or (knows_integer and abs(innovation) < wide_gate):
                rejections += 1
                continue
            step, is_burst = _step_ahead(ahead, state, dt, period)
            if is_burst and arc != NO_TRACK and predicted_variance < sigma**2:
                rejections += 1
                continue

            recent = innovations[max(k - _LOOK_AHEAD, 0) : k]
            tail = slice(k - _samples_maybe_beyond(recent, step / sigma), k)
            unwrapped[tail] = np.nan
            rate[tail] = np.nan
            number[tail] = NO_TRACK

            arc += 1
            state = _starting_state(wrapped[k], starting_rate, sigma, dt)
            unwrapped[k] = wrapped[k]

        number[k] = arc
        rate[k] = state[1]
        last_accepted = k
        rejections = 0


def _amid_rejections(rejected: Mask) -> Mask:
    """The samples with many rejections on both sides. In a burst the gate picks those that agree with the past."""
    total = np.cumsum(np.pad(rejected, (_AMID + 1, _AMID)))
    count: Integers = total[_AMID:] - total[:-_AMID]
    before = count[: rejected.size]
    after = count[-rejected.size :]
    return np.minimum(before, after) > _AMID / 4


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
    period = given.code_length or _NO_PERIOD
    clock = max(given.clock, _SMALLEST_CLOCK_NOISE)
    sigma = np.maximum(given.rms, _SMALLEST_SIGMA)

    shape = given.prnr.shape
    unwrapped = np.full(shape, np.nan)
    rate = np.full(shape, np.nan)
    number = np.full(shape, NO_TRACK, np.int32)

    def unwrap_link(link: int) -> None:
        measured = np.isfinite(given.prnr[link])
        wrapped = np.where(measured, given.prnr[link], np.nan)
        _track(wrapped, 1 / given.fs, period, sigma[link], clock, unwrapped[link], rate[link], number[link])
        rejected = measured & (number[link] == NO_TRACK)
        if rejected.any():
            in_burst = _amid_rejections(rejected)
            unwrapped[link, in_burst] = np.nan
            rate[link, in_burst] = np.nan
            number[link, in_burst] = NO_TRACK

    threaded(unwrap_link, range(6), shape[1])
    return Tracks(unwrapped, rate, number)


def track_spans(number: Integers) -> list[Span]:
    """Start and stop of each of one link's code arcs, with the gaps inside it, from its row of ``Tracks.number``."""
    spans: list[Span] = []
    current = NO_TRACK
    for start, stop in plateaus(number):
        arc = number[start]
        if arc == NO_TRACK:
            continue
        if arc == current:
            arc_start, _ = spans[-1]
            spans[-1] = (arc_start, stop)
        else:
            spans.append((start, stop))
            current = arc
    return spans


def between(spans: list[Span]) -> list[Span]:
    """Where one link's range has jumped: from the end of each code arc to the start of the next."""
    return [(stop, next_start) for (_, stop), (next_start, _) in itertools.pairwise(spans)]
