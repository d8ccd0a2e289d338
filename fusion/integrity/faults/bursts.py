"""Bursts in which a PRNR lies off for up to four minutes. They are rejected before the search for lasting steps.

A running median follows a lasting step, but not a burst. The test is local, so it does not depend on the windows.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from fusion.integrity.faults.residuals import Residual
from fusion.integrity.noise.levels import LEAST_PRNR_NOISE
from fusion.numerics import DISTANT, Span, robust_sigma, runs
from fusion.support import Floats, Integers, Mask, threaded

#: The residual is averaged over each of these times [s], and held against the median of so many such means.
_AVERAGING_S = (1.0, 4.0, 16.0)
_MEANS_IN_A_MEDIAN = 33
#: A burst begins and ends with a change of this many sigmas of the difference of two means. Chance gives one such
#: change at a rate of 6e-5, and slow wander has no sharp edges.
_EDGE_SIGMAS = 4.0
#: Where more than this share of the means within three medians lie off, none is the usual level. That is noise.
_LARGEST_SHARE = 1 / 3


class _Burst(NamedTuple):
    """The samples from ``start`` to before ``stop``, in which a residual lies off by about ``size`` [s]."""

    start: int
    stop: int
    size: float


def _sharp_departures(in_sigmas: Floats) -> Iterator[Span]:
    """The spans in which some means lie on one side of their running median, with a sharp edge at both ends."""
    for sign in (1, -1):
        padded = np.pad(sign * in_sigmas, 1)
        for first, stop in runs(padded[1:-1] > _EDGE_SIGMAS / 2):
            inside = padded[first + 1 : stop + 1]
            rise = inside[:2].max() - padded[first]
            fall = inside[-2:].max() - padded[stop + 1]
            if min(rise, fall, inside.max()) > _EDGE_SIGMAS:
                yield first, stop


def _bursts_in_means(residual: Residual, length: int, *, at_ends: bool) -> Iterator[_Burst]:
    """The bursts in one link's means of ``length`` samples, with the gaps closed up; also those ``at_ends``."""
    present = np.flatnonzero(residual.weight > 0)
    samples = present[: present.size // length * length].reshape(-1, length)
    if len(samples) < _MEANS_IN_A_MEDIAN:
        return
    weight = residual.weight[samples]
    mean_weight = weight.mean(axis=1)
    means = (weight * residual.value[samples]).mean(axis=1) / mean_weight
    departure = means - median_filter(means, _MEANS_IN_A_MEDIAN, mode="mirror" if at_ends else "nearest")
    sigma = max(robust_sigma(np.diff(means) * np.sqrt(mean_weight[1:])), LEAST_PRNR_NOISE)

    spans = list(_sharp_departures(departure * np.sqrt(mean_weight) / sigma))
    lies_off = np.zeros(means.size)
    for first, stop in spans:
        lies_off[first:stop] = 1.0
    share = uniform_filter1d(lies_off, 3 * _MEANS_IN_A_MEDIAN)

    for first, stop in spans:
        if share[first] <= _LARGEST_SHARE:
            start = samples[max(first - 1, 0), 0]  # the means on both sides may hold a part of it
            last = samples[min(stop, len(samples) - 1), -1]
            yield _Burst(int(start), int(last) + 1, float(np.median(departure[first:stop])))


def _find_bursts(residual: Residual, fs: float) -> list[_Burst]:
    """One link's bursts. At an end of the data a burst looks like a step, so it counts only if there are others."""
    lengths = [max(round(duration * fs), 1) for duration in _AVERAGING_S]
    inside = [burst for length in lengths for burst in _bursts_in_means(residual, length, at_ends=False)]
    return inside and [burst for length in lengths for burst in _bursts_in_means(residual, length, at_ends=True)]


def _is_mirrored(burst: _Burst, others: Sequence[_Burst], lag: int) -> bool:
    """Whether the arm's other link has a burst of about the opposite size, at most ``lag`` samples away."""
    near = (other for other in others if other.start < burst.stop + lag and burst.start < other.stop + lag)
    return any(abs(other.size + burst.size) < abs(burst.size) / 2 for other in near)


def in_bursts(residuals: Sequence[Residual], lag: Integers, fs: float) -> Mask:
    """By link, the samples that lie in a burst. ``lag`` is each link's pseudorange in samples.

    A burst that the arm's other link mirrors is none: a clock may have jumped away and back.
    """
    bursts = threaded(functools.partial(_find_bursts, fs=fs), residuals, residuals[0].weight.size)
    rejected = np.zeros((6, residuals[0].weight.size), bool)
    for k, own in enumerate(bursts):
        for burst in own:
            if not _is_mirrored(burst, bursts[DISTANT[k]], int(np.abs(lag).max())):
                rejected[k, burst.start : burst.stop] = True
    return rejected
