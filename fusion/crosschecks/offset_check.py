"""Stage 3 for the PRNR's offsets: what TDIR is given, and what is made of its answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fusion.crosschecks.prnr_levels import PrnrLevel
from fusion.crosschecks.tdir_offsets import NotDeterminedError, estimate_offsets
from fusion.data import FusionSettings, Grid, OffsetBlocks, SelfCalibration, block_spans, without_level
from fusion.integrity import Smoothed
from fusion.numerics import CARRIERS
from fusion.support import Hertz, Progress, Rates, Seconds, Variances, silent
from fusion.treatment import Treated, tdi_delays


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
    """TDIR's sums, or a note on why there are none; whether they were ``given`` from a longer stretch of data; and
    what self-calibration has made of them."""

    blocks: OffsetBlocks | None
    notes: list[str] = field(default_factory=list)
    given: bool = False
    warnings: list[str] = field(default_factory=list)
    self_calibration: SelfCalibration | None = None


def fit_offsets(given: TdiInput) -> OffsetBlocks:
    """The offsets ``O`` for which ``delay - O`` cancels the laser noise. Raises :class:`NotDeterminedError`."""
    fs, first_sample, interpolation = given.grid.fs, given.grid.first_sample, given.settings.interpolation
    return estimate_offsets(given.carriers, given.delay, given.rate, fs, first_sample, interpolation, given.progress)


def refer_to_prnr(check: OffsetCheck, levels: Sequence[PrnrLevel], grid: Grid) -> OffsetCheck:
    """TDIR measures the error of the smoother's delays. Each block's mean PRNR turns that into the PRNR's offset.

    The offset then follows any drift, and takes on the noise of that mean.
    """
    if check.given or (blocks := check.blocks) is None:
        return check
    mean, variance = np.transpose(
        [[level.mean(span) for level in levels] for span in block_spans(blocks, grid)], (2, 0, 1)
    )
    return replace(check, blocks=replace(without_level(blocks, -mean), level=blocks.level + variance))


def check_offsets(
    treated: Treated,
    smoothed: Smoothed,
    jumps: Sequence[Sequence[tuple[int, int]]],
    rates: Rates,
    doubt: Variances,
    settings: FusionSettings,
    fit: Callable[[TdiInput], OffsetBlocks],
    progress: Progress,
) -> OffsetCheck:
    """Hold the smoothed PRNR against the laser noise, with the estimator ``fit``."""
    if not (settings.tdir_offsets or settings.self_calibration):
        return OffsetCheck(None)
    delay, rate = tdi_delays(treated.delays, smoothed.value, smoothed.rate)
    delay[doubt > 0] = np.nan
    for link, spans in enumerate(jumps):
        for start, stop in spans:
            delay[link, start : stop + 1] = np.nan
    rate[np.isnan(rates)] = np.nan  # only measured rates cancel the clock noise
    carriers = {name: treated.beatnotes[name] for name in CARRIERS}
    try:
        return OffsetCheck(fit(TdiInput(carriers, delay, rate, treated.grid, settings, progress)))
    except NotDeterminedError as reason:
        return OffsetCheck(None, [f"PRNR offsets by TDIR: not determined; {reason}."])
