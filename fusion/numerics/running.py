"""Running sums and medians, several times as fast as numpy's and scipy's."""

import numpy as np

from fusion.support import Floats, compiled

#: So many parts of a series slide their windows side by side, which the compiler vectorises.
_PARTS = 32


@compiled
def running_sum(values: Floats) -> Floats:
    """The sums of the first 0, 1, 2 and so on of the values, up to all of them."""
    sums, total = np.empty(values.size + 1), 0.0
    for k in range(values.size):
        sums[k], total = total, total + values[k]
    sums[values.size] = total
    return sums


@compiled
def _slide(padded: Floats, width: int, steps: int, result: Floats) -> None:
    """Each part keeps its window in order. Taking one value out and putting one in needs no branch."""
    ordered, (old, new, below) = np.full((width + 1, _PARTS), np.inf), np.full((3, _PARTS), np.inf)
    for step in range(steps + width - 1):
        for part in range(new.size):
            new[part], below[part] = padded[np.uint64(part * steps + step)], -np.inf
            if step >= width:
                old[part] = padded[np.uint64(part * steps + step - width)]
        for rank in range(width):
            for part in range(new.size):
                here, above = ordered[rank, part], ordered[rank + 1, part]
                kept = here if here < old[part] else above
                ordered[rank, part], below[part] = min(max(below[part], new[part]), kept), kept
        for part in range(new.size if step >= width - 1 else 0):
            result[np.uint64(part * steps + step - width + 1)] = ordered[width // 2, part]


def running_median(values: Floats, width: int) -> Floats:
    """The median of an odd number of finite values around each. The series is mirrored at its ends."""
    steps = -(-values.size // _PARTS)
    result = np.empty(steps * _PARTS)
    _slide(np.pad(values, (width // 2, width // 2 + result.size - values.size), "reflect"), width, steps, result)
    return result[: values.size]
