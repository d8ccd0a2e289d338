"""From the errors as of each time to the metrics ``time_to`` and their like, and to the curves of their figure."""

from collections.abc import Iterator

import numpy as np

from fusion.support import Floats, Mask, Seconds
from scenarios.metrics import LEVELS_M
from validation.metrics.metric import Curves, Row
from validation.metrics.records import AsOf

#: The relative scatter between seeds of the time that an error takes, and of the time that its sigma takes. The grid's
#: steps are a factor 1.6 apart. An error that falls as one over the root of the time crosses a level within several.
_ERROR_SCATTER = 1.0
_SIGMA_SCATTER = 0.5


def _time_to_stay(elapsed: Seconds, is_below: Mask) -> float:
    """The first of some rising times [s] from which a condition holds at all of them; NaN if it fails at the last."""
    stays = np.logical_and.accumulate(is_below[::-1])[::-1]
    return float(elapsed[stays][0]) if stays.any() else np.nan


def _times_on_a_link(found: AsOf, link: int, is_below: Mask) -> tuple[float, float]:
    """The time [s] that one link takes from the start, and the longest that it takes after a gap. Either may be NaN."""
    counts = found.counts[link] > 0
    by_origin = {}
    for origin in np.unique(found.origin[counts]).tolist():
        own = counts & (found.origin == origin)
        by_origin[origin] = _time_to_stay(found.elapsed[own], is_below[own])
    from_start = by_origin.pop(0.0, np.nan)
    return from_start, float(np.max(list(by_origin.values()) or np.nan))


def _rows(found: AsOf, suffix: str, sizes: Floats, scatter: float) -> Iterator[Row]:
    """For each level, the times until some ``sizes`` [m] stay below it. A size that is missing is not below."""
    for name, level in LEVELS_M.items():
        from_start, after_gaps = np.transpose([_times_on_a_link(found, k, sizes[k] < level) for k in range(6)])
        yield Row(f"time_to{suffix}", name, from_start, scatter * from_start)
        yield Row(f"time_back_to{suffix}", name, after_gaps, scatter * after_gaps)


def time_to_rows(found: AsOf | None) -> Iterator[Row]:
    """The times until the best estimate's error, and its sigma, stay below each level."""
    if found:
        best = found.estimates["best"]
        yield from _rows(found, "", np.abs(best.error), _ERROR_SCATTER)
        yield from _rows(found, "_sigma", best.sigma, _SIGMA_SCATTER)


def as_of_curves(found: AsOf | None) -> Curves:
    """Each point's origin and its time since then, and by link each estimate's error and sigma there."""
    if found is None:
        return {}
    curves: Curves = {"as_of/elapsed": (found.elapsed, "s"), "as_of/origin": (found.origin, "s")}
    for name, accuracy in found.estimates.items():
        curves[f"as_of/error/{name}"] = (accuracy.error, "m")
        curves[f"as_of/sigma/{name}"] = (accuracy.sigma, "m")
    return curves
