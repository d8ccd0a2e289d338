"""Running sums and medians."""

import numpy as np
from scipy.ndimage import median_filter

from fusion.support import Floats


def running_sum(values: Floats) -> Floats:
    """The sums of the first 0, 1, 2 and so on of the values, up to all of them."""
    return np.cumulative_sum(values, dtype=float, include_initial=True)


def running_median(values: Floats, width: int) -> Floats:
    """The median of an odd number of finite values around each. The series is mirrored at its ends."""
    reach = width // 2
    mirrored = np.pad(values, reach, "reflect")  # scipy mirrors a short series only once
    return median_filter(mirrored, width)[reach : reach + values.size]
