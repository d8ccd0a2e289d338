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
        "prnr": "s^2/Hz",
        "prnr_stated": "s^2/Hz",
        "modulation": "s^2/Hz",
        "modulation_stated": "s^2/Hz",
        "prnr_count": "1",
        "modulation_count": "1",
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
        """The spectra of several windows together."""
        sums = {name: np.sum([getattr(part, name) for part in parts], axis=0) for name in cls.UNITS}
        sums["frequency"] = parts[0].frequency
        return cls(**sums)

    def asd(self, name: Literal["prnr", "modulation"]) -> tuple[Floats, Floats]:
        """The measured and the stated ASD [s/√Hz], by link and band; NaN where nothing was measured."""
        count = getattr(self, f"{name}_count")
        count = np.where(count > 0, count, np.nan)
        measured = getattr(self, name) / count
        stated = getattr(self, f"{name}_stated") / count
        return np.sqrt(measured), np.sqrt(stated)
