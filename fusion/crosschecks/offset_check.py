"""Stage 3 for the PRNR's offsets: what TDIR is given, and what is made of its answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fusion.crosschecks.prn_ambiguity import UnambiguousPrnr
from fusion.crosschecks.tdir_offsets import NotDeterminedError, estimate_offsets
from fusion.data import FusionSettings, Grid, OffsetBlocks
from fusion.integrity import Smoothed
from fusion.numerics import CARRIERS
from fusion.support import Hertz, Progress, Rates, Seconds, silent
from fusion.treatment import Treated, tdi_delays

#: A drift is fitted to a section with more PRNR samples than this.
_DRIFT_SAMPLES = 1000


@dataclass(frozen=True)
class TdiInput:
    """The treated carriers by name [Hz], with the TDI delays [s] and rates [s/s] that follow from the PRNR.

    Series have shape (6, N), and are NaN where they must not be used.
    """

    carriers: Mapping[str, Hertz]
    delay: Seconds
    rate: Rates
    grid: Grid
    settings: FusionSettings
    progress: Progress = silent


@dataclass(frozen=True)
class OffsetCheck:
    """TDIR's sums, or a note on why there are none."""

    blocks: OffsetBlocks | None
    notes: list[str] = field(default_factory=list)


def fit_offsets(given: TdiInput) -> OffsetBlocks:
    """The offsets ``O`` for which ``delay - O`` cancels the laser noise. Raises :class:`NotDeterminedError`."""
    fs, first_sample, interpolation = given.grid.fs, given.grid.first_sample, given.settings.interpolation
    return estimate_offsets(given.carriers, given.delay, given.rate, fs, first_sample, interpolation, given.progress)


def _follow_prnr_drift(smoothed: Smoothed, prnr: Seconds) -> Seconds:
    """The smoothed pseudoranges with the PRNR's own drift put back, so that TDIR can measure that too."""
    value = smoothed.value.copy()
    for k, sections in enumerate(smoothed.sections):
        for start, stop in sections:
            residual = prnr[k, start:stop] - value[k, start:stop]
            if (index := np.flatnonzero(np.isfinite(residual))).size > _DRIFT_SAMPLES:
                lag = np.arange(stop - start) - index.mean()
                value[k, start:stop] += lag * (lag[index] @ residual[index] / (lag[index] @ lag[index]))
    return value


def check_offsets(
    treated: Treated,
    smoothed: Smoothed,
    jumps: Sequence[Sequence[tuple[int, int]]],
    rates: Rates,
    prnr: UnambiguousPrnr,
    settings: FusionSettings,
    fit: Callable[[TdiInput], OffsetBlocks],
    progress: Progress,
) -> OffsetCheck:
    """Hold the smoothed PRNR against the laser noise, with the estimator ``fit``."""
    if not settings.tdir_offsets:
        return OffsetCheck(None)
    following = _follow_prnr_drift(smoothed, prnr.value)
    following[prnr.doubt > 0] = np.nan
    for link, spans in enumerate(jumps):
        for start, stop in spans:
            following[link, start : stop + 1] = np.nan
    delay, rate = tdi_delays(treated.delays, following, smoothed.rate)
    rate[np.isnan(rates)] = np.nan  # only measured rates cancel the clock noise
    carriers = {name: treated.beatnotes[name] for name in CARRIERS}
    try:
        return OffsetCheck(fit(TdiInput(carriers, delay, rate, treated.grid, settings, progress)))
    except NotDeterminedError as reason:
        return OffsetCheck(None, [f"PRNR offsets by TDIR: not determined; {reason}."])
