"""The record of one resolved ambiguity."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Fix:
    """The integer ambiguity of one link over the samples ``start`` to ``stop``.

    Attributes
    ----------
    link, start, stop
        Such as ``"12"``; the first sample, and one past the last.
    integer
        The likeliest number of periods to add; None if nothing measures it.
    probability
        That it is right, given the noise and the calibration's uncertainty.
    trusted
        Whether it passed every check. An SBR fix is applied only then.
    measured
        By method: the ambiguity before rounding, and its standard uncertainty, in periods.
    note
        Why it is not trusted, or what else deserves to be known.
    rms_error
        Of an integer that is not trusted, in periods. Zero stands for a single rival next to it.
    verified
        Whether the data verify it. A trusted fix that they do not verify rests on the calibration of the PRNR's offset.
        None in files before format 3.
    """

    link: str
    start: int
    stop: int
    integer: int | None
    probability: float
    trusted: bool
    measured: dict[str, tuple[float, float]] = field(default_factory=dict)
    note: str = ""
    rms_error: float = 0.0
    verified: bool | None = None
