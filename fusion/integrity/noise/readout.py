"""The readout noise of the sidebands, as an error of the integrated rates [s].

It is white in phase above a knee, and rises as f⁻² below it (Reinhardt et al. 2024, Eq. 62). Below a cut-off it is
white in frequency, so that over days the integrated rates take a random walk.
"""

from dataclasses import dataclass

import numpy as np

from fusion.support import Floats, Hertz, Seconds, Variances

#: The integrals over the spectrum are sums over the bands between these edges [Hz].
_EDGES = np.geomspace(1e-10, 2.0, 401)
_CENTRES = np.sqrt(_EDGES[1:] * _EDGES[:-1])


@dataclass(frozen=True)
class Readout:
    """One readout noise: its white ``level`` [s/√Hz], its ``knee`` and its ``cutoff`` [Hz]."""

    level: float = 0.0
    knee: float = 2e-3
    cutoff: float = 5e-5

    def psd(self, frequency: Hertz) -> Floats:
        """``level² (1 + knee⁴ / (f² (f² + cutoff²)))`` [s²/Hz]."""
        return self.level**2 * (1 + self.knee**4 / (frequency**2 * (frequency**2 + self.cutoff**2)))

    def _band_variances(self) -> Variances:
        return self.psd(_CENTRES) * np.diff(_EDGES)

    def step_variance(self, lag: float) -> float:
        """The variance [s²] of the noise's change over a lag ``T`` [s]: ``∫ S(f) 4 sin²(π f T) df``."""
        return float(self._band_variances() @ (4 * np.sin(np.pi * _CENTRES * lag) ** 2))

    def variance_about_mean(self, from_middle: Seconds, duration: float) -> Variances:
        """The variance [s²] of the noise less its mean over a ``duration`` ``T``, at times ``t`` from the middle [s].

        It is ``∫ S(f) |exp(2π i f t) − sinc(f T)|² df``. For a random walk, that is four times as large at the ends
        as in the middle.
        """
        deviation = np.exp(2j * np.pi * np.outer(from_middle, _CENTRES)) - np.sinc(_CENTRES * duration)
        return np.abs(deviation) ** 2 @ self._band_variances()
