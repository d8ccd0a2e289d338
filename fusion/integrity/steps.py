"""Steps in white noise."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from fusion.support import Floats, Integers

STEP_SIGMAS = 6.5


def _find_step(residual: Floats, sigma: float, window: int) -> tuple[int, float] | None:
    """The place and size of the clearest step between the means of ``window`` samples, if any stands out."""
    size = residual.size
    if size < 16:
        return None
    total = np.concatenate([[0.0], np.cumsum(residual - residual[0])])
    at = np.arange(1, size)
    before, after = np.minimum(at, window), np.minimum(size - at, window)
    step = (total[at + after] - total[at]) / after - (total[at] - total[at - before]) / before
    if size > 8 * window:  # a drifting offset is no step
        step /= before + after
        coarse = slice(None, None, max(window // 8, 1))
        step -= np.interp(at, at[coarse], median_filter(step[coarse], 49, mode="mirror"))
        step *= before + after
    significance = np.abs(step) / np.sqrt(1 / before + 1 / after)
    best = int(np.argmax(significance))
    return (best + 1, float(step[best])) if significance[best] > STEP_SIGMAS * sigma else None


def split_at_steps(
    parts: Sequence[Integers], residual: Floats, sigma: float, window: int, model_sigma: float
) -> list[Integers]:
    """Part some arrays of samples further at each step of the residual, leaving out the samples of unclear side.

    ``model_sigma`` is the rms of the steps that the residual's model may itself have left.
    """
    pending, parts = list(parts), []
    while pending:
        part = pending.pop()
        if (found := _find_step(residual[part], sigma, window)) and abs(found[1]) > STEP_SIGMAS * model_sigma:
            at, step = found
            # Five sigma of the step's place, and the sample that stage 1 may have slid across it.
            unclear = int(100 * (sigma / step) ** 2) + 1
            pending += [part[: max(at - unclear, 0)], part[at + unclear :]]
        elif part.size:
            parts.append(part)
    return sorted(parts, key=lambda part: part[0])
