"""The PRNR's mean against the smoother over any span, with the variance that its measured noise gives it."""

import itertools
from collections.abc import Sequence

import numpy as np

from fusion.integrity import Coefficients, LinkNoise, Smoothed, fit_spectrum
from fusion.numerics import line_sums, running_sum
from fusion.support import Floats, Seconds, threaded

#: A slope is an offset's drift, and not noise, if the level's variance is this many times smaller without it.
_DRIFT = 100.0
#: The spectrum of what a drift leaves is taken from means over this long [s].
_MEAN_S = 16.0


class PrnrLevel:
    """One link's PRNR less the smoother: a level for each section, a slope that they share, and noise."""

    def __init__(
        self, residual: Seconds, weight: Floats, sections: Sequence[tuple[int, int]], noise: LinkNoise, fs: float
    ) -> None:
        self._line, self._weight = np.zeros(residual.size), np.zeros(residual.size)
        fits = [(span, line_sums(residual[span], weight[span])) for span in itertools.starmap(slice, sections)]
        fits = [(span, sums) for span, sums in fits if sums.weight]
        slope = sum(sums.moment for _, sums in fits) / max(sum(sums.spread for _, sums in fits), 1.0)
        for span, sums in fits:
            self._weight[span] = weight[span]
            self._line[span] = np.arange(span.stop - span.start, dtype=float) * slope + (
                sums.mean - slope * sums.centre
            )
        self._noise, unknown, spans = residual - self._line, np.isnan(residual), [span for span, _ in fits]
        self._noise[unknown] = self._weight[unknown] = 0.0
        self._noise *= self._weight
        total = max(sum(sums.weight for _, sums in fits), 1.0)
        self._coverage = total / max(sum(span.stop - span.start for span in spans), 1)
        #: The variance of white noise whose mean over the whole record errs as much as the PRNR's [s²].
        self._white = float(noise.spectrum.mean_variance(total)) * total
        if self._white > _DRIFT * noise.spectrum.white:
            calm = self._without_drift(spans, noise, round(_MEAN_S * fs)) * total
            self._white = calm if self._white > _DRIFT * calm else self._white

    def _without_drift(self, spans: Sequence[slice], noise: LinkNoise, block: int) -> float:
        parts = []
        for span in spans:
            weight, total = (running_sum(rows[span]) for rows in (self._weight, self._noise))
            parts.append(
                Coefficients.of(np.diff(np.interp(np.arange(0, weight[-1], block), weight, total)) / block, block)
            )
        spectrum = fit_spectrum(Coefficients.join(parts), noise.spectrum.white, noise.spectrum.white)
        return float(spectrum.mean_variance(self._weight.sum()))

    def mean(self, span: slice) -> tuple[float, float]:
        """The mean over a span [s] and its variance [s²]. The line stands in for samples that are missing."""
        weight = max(self._weight[span].sum(), self._coverage * self._weight[span].size)
        return float(self._line[span].mean() + self._noise[span].sum() / weight), self._white / weight

    def measured(self, span: slice) -> tuple[float, float, float] | None:
        """From the samples that a span holds, if any: their mean place and value [s], and its variance [s²]."""
        weight = self._weight[span]
        if not (total := weight.sum()):
            return None
        value = (weight @ self._line[span] + self._noise[span].sum()) / total
        return span.start + weight @ np.arange(weight.size, dtype=float) / total, value, self._white / total


def measure_levels(
    prnr: Seconds, weight: Floats, smoothed: Smoothed, noises: Sequence[LinkNoise], fs: float
) -> list[PrnrLevel]:
    """Those of all six links."""
    return threaded(
        lambda k: PrnrLevel(prnr[k] - smoothed.value[k], weight[k], smoothed.sections[k], noises[k], fs),
        range(6),
        prnr.shape[1],
    )
