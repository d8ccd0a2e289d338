"""The noise spectra that fusion measured, beside the stated ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from fusion.support import ArrayRecord, Floats, Hertz

#: Fixed bands of half an octave [Hz], so that the spectra of windows add up.
BAND_EDGES = 2.0 ** np.arange(-25, -1.75, 0.5)


@dataclass(frozen=True)
class NoiseSpectra(ArrayRecord):
    """By link and band: the sums of the measured and of the stated PSDs [s²/Hz], and the number of terms in them.

    ``prnr`` is the PRNR less the integrated rates. ``modulation`` is the timing jitter that ΔM measures.
    """

    UNITS = {
        "frequency": "Hz",
        **{f"{name}{part}": "s^2/Hz" for name in ("prnr", "modulation") for part in ("", "_stated")},
        **{f"{name}_count": "1" for name in ("prnr", "modulation")},
    }

    frequency: Hertz
    prnr: Floats
    prnr_stated: Floats
    prnr_count: Floats
    modulation: Floats
    modulation_stated: Floats
    modulation_count: Floats

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The spectra of several stretches together."""
        sums = {name: np.sum([getattr(part, name) for part in parts], axis=0) for name in cls.UNITS}
        return cls(**sums | {"frequency": parts[0].frequency})

    def asd(self, name: Literal["prnr", "modulation"]) -> tuple[Floats, Floats]:
        """The measured and the stated ASD [s/√Hz], by link and band; NaN where nothing was measured."""
        count = getattr(self, f"{name}_count")
        count = np.where(count > 0, count, np.nan)
        return np.sqrt(getattr(self, name) / count), np.sqrt(getattr(self, f"{name}_stated") / count)
