"""The adjustment's unknowns. Each is a name for one column of the least-squares problem, and holds no value.

Lengths are in metres. With a link's shape ``S``, its pseudorange and the offset that is left in its PRNR are::

    R(t) = S(t) + guess + Constant + Slope × (t − start of the sub-arc)
    b(t) = Offset + Drift × (t − epoch of the calibration) + Stepped
"""

from dataclasses import dataclass

from fusion.adjustment.summaries.calibration_errors import Measurement


@dataclass(frozen=True, slots=True)
class Constant:
    """The integration constant of a sub-arc, less the guess of its phase arc [m]."""

    link: int
    subarc: int


@dataclass(frozen=True, slots=True)
class Slope:
    """What a link's rates lack between one knot and the next [m/s]."""

    link: int
    knot: int


@dataclass(frozen=True, slots=True)
class RateBias:
    """The mean of a link's slopes over the record [m/s]."""

    link: int


@dataclass(frozen=True, slots=True)
class Offset:
    """The PRNR's offset before its first step, at the calibration's epoch [m]."""

    link: int


@dataclass(frozen=True, slots=True)
class Drift:
    """The rate at which the PRNR's offset changes [m/s]."""

    link: int


@dataclass(frozen=True, slots=True)
class Stepped:
    """The sum of the offset's steps from the link's first interval to a later one [m]."""

    link: int
    interval: int


@dataclass(frozen=True, slots=True)
class SlowNoise:
    """The PRNR's noise that is slower than the record, and so passes for an offset [m]."""

    link: int


@dataclass(frozen=True, slots=True, order=True)
class SbrInteger:
    """The whole cycles that the anchors of a phase arc lack (Eq. 58)."""

    link: int
    arc: int


@dataclass(frozen=True, slots=True)
class Slipped:
    """The sum of the first ``count`` slips of the anchors' phase, beyond whole cycles [m]."""

    link: int
    count: int


@dataclass(frozen=True, slots=True)
class MeanJitter:
    """The mean of the modulation jitter over a phase arc (Eq. 30) [m]."""

    link: int
    arc: int


@dataclass(frozen=True, slots=True)
class TimeTagError:
    """How late all anchors are tagged [s]."""


@dataclass(frozen=True, slots=True)
class CalibrationError:
    """What the calibration's stated errors add to one measurement of a link's range [m]."""

    measurement: Measurement
    link: int


@dataclass(frozen=True, slots=True)
class TdirError:
    """TDIR's further error, from aliasing, interpolation and miscalibrated paths of the carriers [m]."""

    link: int


@dataclass(frozen=True, slots=True)
class ClosureError:
    """The error of what orbits and clocks predict for the closure, at one of its points [m]."""

    point: int
