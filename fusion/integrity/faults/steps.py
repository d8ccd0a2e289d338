"""Steps in the six residuals, and their causes.

A clock that jumps steps the two links that it receives at once, and the two that it sends by the opposite amount when
their light arrives. A fault of a PRNR steps that link alone. Nine explanations, three clocks and six PRNRs, are scanned
together, from short windows to long. The clearest step is judged and cut out, until none is left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fusion.numerics import Span
from fusion.support import Integers

#: What is blurred over more than this long [s], and shows fewer sigmas beyond that, is wander.
BLURRED_S, _SHARP_SIGMAS = 60.0, 4.0


@dataclass(frozen=True)
class Step:
    """A step of ``size`` [s] in one link's residual, somewhere within the samples ``start`` to ``stop``.

    Its ``cause`` is a ``clock``, the link's ``prnr``, or ``either`` if the other links cannot tell. ``sigma`` is the
    uncertainty of the size of a PRNR's step, and ``rate`` the step of the range rate where a clock's frequency jumps.
    """

    link: int
    start: int
    stop: int
    size: float
    cause: Literal["clock", "prnr", "either"]
    sigma: float = 0.0
    rate: float = 0.0

    @property
    def span(self) -> Span:
        """The samples within which it lies."""
        return self.start, self.stop

    def moved(self, samples: int) -> "Step":
        """The same, counted from so many samples earlier."""
        return replace(self, start=self.start + samples, stop=self.stop + samples)


def number_segments(cuts: Sequence[Span], size: int) -> Integers:
    """Each sample's count of the cuts before it, and -1 within one."""
    number = np.zeros(size, np.int32)
    for start, stop in cuts:
        number[start:stop], number[stop:] = -1, number[stop:] + 1
    return number
