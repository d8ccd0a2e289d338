"""Stretches of samples."""

import itertools
from collections.abc import Iterable

import numpy as np

from fusion.support import Floats, Integers, Mask

#: The first sample of a stretch, and the one after its last.
Span = tuple[int, int]


def runs(mask: Mask) -> list[tuple[int, int]]:
    """Start and stop of each unbroken stretch of True."""
    if (count := np.count_nonzero(mask)) in (0, mask.size):
        return [(0, mask.size)] if count else []
    padded = np.zeros(mask.size + 2, dtype=bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def runs_across_gaps(mask: Mask, longest_gap: float) -> list[slice]:
    """The runs of True, joined across every gap of at most ``longest_gap`` samples."""
    joined: list[slice] = []
    for start, stop in runs(mask):
        if joined and start - joined[-1].stop <= longest_gap:
            start = joined.pop().start
        joined.append(slice(start, stop))
    return joined


def selection(mask: Mask) -> slice | Mask:
    """An index for the samples of a mask. Where they are unbroken it is a slice, which is quicker and gives a view."""
    return slice(*spans[0]) if len(spans := runs(mask)) == 1 else mask


def plateaus(values: Floats | Integers) -> list[Span]:
    """Start and stop of each stretch of equal values."""
    changes = (values[1:] != values[:-1]).nonzero()[0] + 1
    return list(itertools.pairwise([0, *changes.tolist(), values.size])) if values.size else []


def widened(mask: Mask, samples: int) -> Mask:
    """The mask with each stretch of True grown at both ends."""
    result = mask.copy()
    for start, stop in runs(mask):
        result[max(start - samples, 0) : stop + samples] = True
    return result


def filled(series: Floats) -> Floats:
    """The series with gaps closed by straight lines and the ends held; all NaN stays all NaN."""
    gaps = np.isnan(series)
    if gaps.all() or not gaps.any():
        return series
    result = series.copy()
    result[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), series[~gaps])
    return result


def merged(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The same samples as stretches in order that do not touch. An empty stretch marks a place between two samples."""
    result: list[tuple[int, int]] = []
    for start, stop in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(stop, result[-1][1])
        elif start <= stop:
            result.append((start, stop))
    return result
