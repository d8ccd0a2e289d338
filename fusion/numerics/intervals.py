"""Stretches of samples."""

from collections.abc import Iterable

import numpy as np

from fusion.support import Floats, Mask

#: The first sample of a stretch, and the one after its last.
Span = tuple[int, int]


def runs(mask: Mask) -> list[tuple[int, int]]:
    """Start and stop of each unbroken stretch of True."""
    padded = np.zeros(mask.size + 2, dtype=bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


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


def robust_sigma(values: Floats) -> float:
    """The standard deviation of zero-mean Gaussian values, from their median size; zero if there are none."""
    sample = values[:: max(1, values.size // 20_000)]
    sizes = np.abs(sample[np.isfinite(sample)])
    if not sizes.size:
        return 0.0
    sizes.partition(middle := [(sizes.size - 1) // 2, sizes.size // 2])  # np.median spends longer on its checks
    return float(sizes[middle].sum() / 2 / 0.67449)


def merged(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The same samples as stretches in order that do not touch. An empty stretch marks a place between two samples."""
    result: list[tuple[int, int]] = []
    for start, stop in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(stop, result[-1][1])
        elif start <= stop:
            result.append((start, stop))
    return result
