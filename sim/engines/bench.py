"""What an engine hands over: the signals on the optical benches, before any on-board delay."""

from collections.abc import Callable
from dataclasses import dataclass

from fusion.support import Hertz, Seconds

#: Samples that the on-board delays need beyond either end of the telemetry.
MARGIN = 160
#: Samples of modulation jitter beyond either end, since it is looked up in proper time, at both ends of a link.
JITTER_MARGIN = 480


@dataclass(frozen=True)
class BenchSignals:
    """Band-limited signals on each spacecraft's clock, :data:`MARGIN` samples longer at each end than asked for.

    Attributes
    ----------
    path
        The light's path, as the two clocks see it [s]; see :class:`sim.instrument.constellation.Constellation`.
    ranging_noise
        The PRNR's white noise [s].
    beatnotes
        Total frequencies, by name [Hz].
    modulation_jitter
        Each MOSA's modulation jitter [s], on proper time, with :data:`JITTER_MARGIN`.
    clock_jitter
        Each spacecraft's clock noise [s], on proper time, with :data:`JITTER_MARGIN`.
    """

    path: Seconds
    ranging_noise: Seconds
    beatnotes: dict[str, Hertz]
    modulation_jitter: Seconds
    clock_jitter: Seconds


#: Gives the signals for the samples from ``first`` to ``stop``.
Bench = Callable[[int, int], BenchSignals]
