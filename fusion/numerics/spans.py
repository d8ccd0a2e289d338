"""Spans of samples: finding them in masks and series, joining them, and filling gaps."""

import itertools
from collections.abc import Iterable

import numpy as np

from fusion.support import Floats, Integers, Mask

#: The first sample of a span, and the one after its last.
Span = tuple[int, int]


def runs(mask: Mask) -> list[Span]:
    """The start and stop of each unbroken run of True."""
    count = np.count_nonzero(mask)
    if count == 0:
        return []
    if count == mask.size:
        return [(0, mask.size)]
    padded = np.zeros(mask.size + 2, dtype=bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    starts = edges[::2].tolist()
    stops = edges[1::2].tolist()
    return list(zip(starts, stops, strict=True))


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
    spans = runs(mask)
    return slice(*spans[0]) if len(spans) == 1 else mask


def plateaus(values: Floats | Integers) -> list[Span]:
    """The start and stop of each run of equal values."""
    if not values.size:
        return []
    changes = (values[1:] != values[:-1]).nonzero()[0] + 1
    return list(itertools.pairwise([0, *changes.tolist(), values.size]))


def widened(mask: Mask, samples: int) -> Mask:
    """The mask with each run of True grown by ``samples`` at both ends."""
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


def merged(spans: Iterable[Span]) -> list[Span]:
    """Sort spans, and join those that overlap or touch. An empty span is kept: it marks a place between two samples."""
    result: list[Span] = []
    for start, stop in sorted(spans):
        if result and start <= result[-1][1]:
            earlier_start, earlier_stop = result.pop()
            result.append((earlier_start, max(stop, earlier_stop)))
        elif start <= stop:
            result.append((start, stop))
    return result
