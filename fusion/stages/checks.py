"""What a replaced step must return.

Each check takes what the step was ``given`` and its ``result``, and returns a copy of the result for the pipeline's own
use. Its error messages continue the words "The replacement of the stage ...".
"""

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
        expected = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"must return {expected}, not {type(result).__name__}.")


def _numbers(result: Any, name: str, shape: tuple[int, ...]) -> Floats:
    """A copy of the result's array ``name``, with NaN for whatever is masked or infinite."""
    value = getattr(result, name)
    dtype = np.asarray(value).dtype
    if dtype.kind not in "iuf" or hasattr(value, "unit"):
        raise InputError(f"must return plain real numbers in '{name}', not {type(value).__name__} of {dtype}.")
    if np.shape(value) != shape:
        raise InputError(f"must return '{name}' in the shape {shape}, not {np.shape(value)}.")
    filled: Floats = np.ma.masked_invalid(np.ma.array(value, dtype=float)).filled(np.nan)
    return np.ascontiguousarray(filled)


def _require_seconds(ranges: Floats) -> None:
    """Refuse ranges of which most are too large to be in seconds."""
    if np.count_nonzero(np.abs(ranges) > _LARGEST_RANGE_S) > np.isfinite(ranges).sum() / 2:
        raise InputError("must return seconds; its values look like metres.")


def code_arcs(given: WrappedPrnr, result: Any) -> Tracks:
    """Check the code arcs that the unwrapping returns."""
    _require_type(result, (Tracks,))
    prnr = _numbers(result, "prnr", given.prnr.shape)
    rate = _numbers(result, "rate", given.prnr.shape)
    number = _numbers(result, "number", given.prnr.shape)
    kept = np.isfinite(prnr)
    if not (np.isfinite(rate[kept]).all() and np.all(number[kept] >= 0)):
        raise InputError("must return a rate and a code arc's number of 0 or more for every sample that it keeps.")
    if any(np.any(np.diff(row[mask]) < 0) for row, mask in zip(number, kept, strict=True)):
        raise InputError("must number each link's code arcs in the order of time.")
    _require_seconds(prnr)
    return Tracks(prnr, np.where(kept, rate, np.nan), np.where(kept, number, NO_TRACK).astype(np.int32))


def _plain_fix(fix: Fix, link: str, start: int, stop: int) -> Fix:
    """A copy of a fix that holds only Python's own types. A fix without an integer is never trusted."""
    return Fix(
        link=link,
        start=start,
        stop=stop,
        integer=None if fix.integer is None else int(fix.integer),
        probability=float(fix.probability),
        trusted=bool(fix.trusted) and fix.integer is not None,
        measured={str(name): (float(value), float(sigma)) for name, (value, sigma) in fix.measured.items()},
        note=str(fix.note),
        rms_error=float(fix.rms_error),
    )


def fixes(given: AmbiguousPrnr, result: Any) -> list[Fix]:
    """Check the PRN integers, of which each code arc needs one. They are returned by link and time."""
    _require_type(result, (list, tuple))
    for fix in result:
        if not isinstance(fix, Fix):
            raise InputError(f"must return a list of Fix, not of {type(fix).__name__}.")
        is_whole = fix.integer is None or isinstance(fix.integer, int | np.integer)
        if not (is_whole and 0 <= fix.probability <= 1):
            raise InputError(f"must return whole numbers with probabilities from 0 to 1; got {fix}.")
    arcs = [
        (link, start, stop)
        for link, numbers in zip(LINKS, given.tracks.number, strict=True)
        for start, stop in track_spans(numbers)
    ]
    by_arc = {(fix.link, fix.start, fix.stop): fix for fix in result}
    if len(result) != len(arcs) or by_arc.keys() != set(arcs):
        raise InputError(f"must return one Fix for each (link, start, stop) of {arcs[:12]}.")
    return [_plain_fix(by_arc[arc], *arc) for arc in arcs]


def estimate(given: Observables, result: Any) -> Estimate:
    """Check the pseudoranges and sigmas that the noise reduction returns."""
    _require_type(result, (Estimate,))
    pseudorange = _numbers(result, "pseudorange", given.prnr.shape)
    sigma = _numbers(result, "sigma", given.prnr.shape)
    if not np.all(sigma[np.isfinite(pseudorange)] > 0):
        raise InputError("must return a positive sigma for every pseudorange.")
    _require_seconds(pseudorange)
    return Estimate(pseudorange, sigma)


def _as_one_block(fit: OffsetFit) -> OffsetBlocks:
    """The normal equations whose solution is a single fit of the offsets. They stand for both of TDIR's methods.

    The normal matrix is the inverse of the fit's covariance. It is also the covariance of the right-hand side.
    """
    offset = _numbers(fit, "offset", (6,))
    covariance = _numbers(fit, "covariance", (6, 6))
    if not (np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 0):
        raise InputError("must return a positive definite covariance.")
    normal = np.tile(np.linalg.inv(covariance), (1, 2, 1, 1))
    right_hand_side = normal @ offset
    return OffsetBlocks(np.array([fit.time]), np.array([fit.duration]), normal, right_hand_side, normal)


def offsets(given: TdiInput, result: Any) -> OffsetBlocks:
    """Check the blocks, or the single fit, that the offset estimator returns."""
    _require_type(result, (OffsetBlocks, OffsetFit))
    blocks = _as_one_block(result) if isinstance(result, OffsetFit) else result
    count = max(np.size(blocks.time), 1)
    block_shapes = {"time": (), "duration": (), "normal": (2, 6, 6), "moment": (2, 6), "scatter": (2, 6, 6)}
    arrays = {name: _numbers(blocks, name, (count, *shape)) for name, shape in block_shapes.items()}
    all_finite = all(np.isfinite(array).all() for array in arrays.values())
    if not all_finite or np.any(arrays["duration"] <= 0):
        raise InputError("must return finite numbers and positive durations, or raise NotDeterminedError.")
    return replace(blocks, **arrays)
