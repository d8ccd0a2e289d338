"""What a replaced step must return. Each check gives the pipeline its own copy, or says what is wrong."""

from dataclasses import replace
from typing import Any

import numpy as np

from fusion.crosschecks import AmbiguousPrnr, TdiInput
from fusion.data import Estimate, Fix, OffsetBlocks, OffsetFit
from fusion.numerics import LINKS
from fusion.reduction import Observables
from fusion.support import Floats, InputError
from fusion.treatment import NO_TRACK, Tracks, WrappedPrnr, track_spans

#: No pseudorange comes near this [s], and any in metres exceeds it.
_LARGEST_RANGE_S = 1e4


def _require_type(result: Any, kinds: tuple[type, ...]) -> None:
    if not isinstance(result, kinds):
        raise InputError(f"must return {' or '.join(kind.__name__ for kind in kinds)}, not {type(result).__name__}.")


def _numbers(result: Any, name: str, shape: tuple[int, ...]) -> Floats:
    """A copy of one of the result's arrays, with NaN for whatever is masked or infinite."""
    value = getattr(result, name)
    if np.asarray(value).dtype.kind not in "iuf" or hasattr(value, "unit"):
        raise InputError(
            f"must return plain real numbers in '{name}', not {type(value).__name__} of {np.asarray(value).dtype}."
        )
    if np.shape(value) != shape:
        raise InputError(f"must return '{name}' in the shape {shape}, not {np.shape(value)}.")
    return np.ascontiguousarray(np.ma.masked_invalid(np.ma.array(value, dtype=float)).filled(np.nan))


def _require_seconds(ranges: Floats) -> None:
    if np.count_nonzero(np.abs(ranges) > _LARGEST_RANGE_S) > np.isfinite(ranges).sum() / 2:
        raise InputError("must return seconds; its values look like metres.")


def tracks(given: WrappedPrnr, result: Any) -> Tracks:
    """Check the unwrapping."""
    _require_type(result, (Tracks,))
    prnr, rate, number = (_numbers(result, name, given.prnr.shape) for name in ("prnr", "rate", "number"))
    kept = np.isfinite(prnr)
    if not (np.isfinite(rate[kept]).all() and np.all(number[kept] >= 0)):
        raise InputError("must return a rate and a code arc's number of 0 or more for every sample that it keeps.")
    if any(np.any(np.diff(row[mask]) < 0) for row, mask in zip(number, kept, strict=True)):
        raise InputError("must number each link's code arcs in the order of time.")
    _require_seconds(prnr)
    return Tracks(prnr, np.where(kept, rate, np.nan), np.where(kept, number, NO_TRACK).astype(np.int32))


def fixes(given: AmbiguousPrnr, result: Any) -> list[Fix]:
    """Check the PRN integers."""
    _require_type(result, (list, tuple))
    for fix in result:
        if not isinstance(fix, Fix):
            raise InputError(f"must return a list of Fix, not of {type(fix).__name__}.")
        if not (fix.integer is None or isinstance(fix.integer, int | np.integer)) or not 0 <= fix.probability <= 1:
            raise InputError(f"must return whole numbers with probabilities from 0 to 1; got {fix}.")
    wanted = [(link, *span) for link, row in zip(LINKS, given.tracks.number, strict=True) for span in track_spans(row)]
    found = {(fix.link, fix.start, fix.stop): fix for fix in result}
    if len(result) != len(wanted) or found.keys() != set(wanted):
        raise InputError(f"must return one Fix for each (link, start, stop) of {wanted[:12]}.")
    return [
        Fix(
            *key,
            None if fix.integer is None else int(fix.integer),
            float(fix.probability),
            bool(fix.trusted) and fix.integer is not None,
            {str(name): (float(value), float(sigma)) for name, (value, sigma) in fix.measured.items()},
            str(fix.note),
            float(fix.rms_error),
        )
        for key, fix in ((key, found[key]) for key in wanted)
    ]


def estimate(given: Observables, result: Any) -> Estimate:
    """Check the noise reduction."""
    _require_type(result, (Estimate,))
    value, sigma = (_numbers(result, name, given.prnr.shape) for name in ("pseudorange", "sigma"))
    if not np.all(sigma[np.isfinite(value)] > 0):
        raise InputError("must return a positive sigma for every pseudorange.")
    _require_seconds(value)
    return Estimate(value, sigma)


def offsets(given: TdiInput, result: Any) -> OffsetBlocks:
    """Check the offset estimator. A single fit becomes one block, which stands for both methods."""
    _require_type(result, (OffsetBlocks, OffsetFit))
    if isinstance(result, OffsetFit):
        offset, covariance = _numbers(result, "offset", (6,)), _numbers(result, "covariance", (6, 6))
        if not (np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 0):
            raise InputError("must return a positive definite covariance.")
        normal = np.tile(np.linalg.inv(covariance), (1, 2, 1, 1))
        result = OffsetBlocks(np.array([result.time]), np.array([result.duration]), normal, normal @ offset, normal)
    count = max(np.size(result.time), 1)
    shapes = {"time": (), "duration": (), "normal": (2, 6, 6), "moment": (2, 6), "scatter": (2, 6, 6)}
    arrays = {name: _numbers(result, name, (count, *shape)) for name, shape in shapes.items()}
    if not all(np.isfinite(rows).all() for rows in arrays.values()) or np.any(arrays["duration"] <= 0):
        raise InputError("must return finite numbers and positive durations, or raise NotDeterminedError.")
    return replace(result, **arrays)
