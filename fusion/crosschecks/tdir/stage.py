"""Stage 3 for the PRNR's offsets: what TDIR is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fusion.crosschecks.prn_ambiguity import UnambiguousPrnr
from fusion.crosschecks.tdir.offsets import SHORTEST_S, NotDeterminedError, estimate_offsets
from fusion.data import FusionSettings, Grid, OffsetBlocks
from fusion.integrity import Provisional
from fusion.numerics import CARRIERS
from fusion.support import Hertz, Mask, Progress, Rates, Seconds, silent
from fusion.treatment import Treated, tdi_delays


@dataclass(frozen=True)
class TdiInput:
    """What TDI ranging works on. Series have shape (6, N), and are NaN where they must not be used.

    Attributes
    ----------
    carriers : mapping
        The treated ``isi_carrier``, ``rfi_carrier`` and ``tmi_carrier`` [Hz].
    delay, rate : numpy.ndarray
        The TDI delays that follow from the PRNR [s], and their rates [s/s].
    grid
        The samples' ``fs``, ``first_sample``, ``size`` and ``time``.
    settings, progress
        Fusion's settings, and a function that takes a step's name and the share of it that is done.
    shortest : float
        The least data worth a fit [s], which is none where a range has nothing else to rest on.
    """

    carriers: Mapping[str, Hertz]
    delay: Seconds
    rate: Rates
    grid: Grid
    settings: FusionSettings
    progress: Progress = silent
    shortest: float = SHORTEST_S


def fit_offsets(given: TdiInput) -> OffsetBlocks:
    """Find the offsets ``O`` for which ``delay − O`` cancels the laser noise in X2, Y2 and Z2 (Eqs. 37, 56, 57).

    Parameters
    ----------
    given : TdiInput
        The carriers, and the delays that follow from the PRNR.

    Returns
    -------
    fusion.OffsetBlocks

    Raises
    ------
    NotDeterminedError
        If the data are too short, or the laser noise does not cancel.
    """
    fs, first_sample, interpolation = given.grid.fs, given.grid.first_sample, given.settings.interpolation
    return estimate_offsets(
        given.carriers, given.delay, given.rate, fs, first_sample, interpolation, given.progress, given.shortest
    )


def usable_in_tdi(provisional: Provisional, prnr: UnambiguousPrnr) -> Mask:
    """The ranges that can cancel noise in TDI: the clocks' needs measured rates, and the lasers' trusted integers."""
    return np.isfinite(provisional.value) & provisional.measured & (provisional.by_tdir | ~prnr.doubtful)


def range_by_tdi(
    treated: Treated,
    provisional: Provisional,
    usable: Mask,
    settings: FusionSettings,
    fit: Callable[[TdiInput], OffsetBlocks],
    progress: Progress,
) -> tuple[OffsetBlocks | None, list[str]]:
    """Hold the ``usable`` provisional ranges against the laser noise. Returns their errors, or a note on why not."""
    needed = bool(provisional.by_tdir.any())  # some range has no PRNR
    if not (needed or settings.tdir_offsets or settings.self_calibration):
        return None, []
    delay, rate = tdi_delays(treated.delays, provisional.value, provisional.rate)
    delay[~usable] = rate[~usable] = np.nan
    carriers = {name: treated.beatnotes[name] for name in CARRIERS}
    try:
        return fit(TdiInput(carriers, delay, rate, treated.grid, settings, progress, 0.0 if needed else SHORTEST_S)), []
    except NotDeterminedError as reason:
        return None, [f"PRNR offsets by TDIR: not determined; {reason}."]
