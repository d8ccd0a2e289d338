"""Stage 3 for the PRNR's offsets: what TDIR is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fusion.crosschecks.prn_ambiguity import UnambiguousPrnr
from fusion.crosschecks.tdir.gauss_newton import NotDeterminedError, OffsetProblem
from fusion.crosschecks.tdir.offsets import SHORTEST_S, solve_offsets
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
    problem = OffsetProblem(
        beatnotes=given.carriers,
        delay=given.delay,
        rate=given.rate,
        fs=given.grid.fs,
        first_sample=given.grid.first_sample,
        interpolation=given.settings.interpolation,
        shortest=given.shortest,
    )
    return solve_offsets(problem, given.progress)


def usable_in_tdi(provisional: Provisional, prnr: UnambiguousPrnr) -> Mask:
    """The samples whose ranges can cancel noise in TDI.

    To cancel the clocks' noise, a range needs measured rates. To cancel the lasers' noise, it needs a trusted PRN
    integer, or an integration constant from TDIR.
    """
    has_trusted_constant = provisional.by_tdir | ~prnr.doubtful
    return np.isfinite(provisional.value) & provisional.measured & has_trusted_constant


def range_by_tdi(
    treated: Treated,
    provisional: Provisional,
    usable: Mask,
    settings: FusionSettings,
    fit: Callable[[TdiInput], OffsetBlocks],
    progress: Progress,
) -> tuple[OffsetBlocks | None, list[str]]:
    """Hold the ``usable`` provisional ranges against the laser noise, if the settings or a missing PRNR call for it.

    Returns the ranges' errors as ``fit`` finds them, or else None and a note on why it could not.
    """
    some_range_lacks_prnr = bool(provisional.by_tdir.any())
    if not (some_range_lacks_prnr or settings.tdir_offsets or settings.self_calibration):
        return None, []
    delay, rate = tdi_delays(treated.delays, provisional.value, provisional.rate)
    delay[~usable] = np.nan
    rate[~usable] = np.nan
    carriers = {name: treated.beatnotes[name] for name in CARRIERS}
    shortest = 0.0 if some_range_lacks_prnr else SHORTEST_S
    given = TdiInput(carriers, delay, rate, treated.grid, settings, progress, shortest)
    try:
        return fit(given), []
    except NotDeterminedError as reason:
        return None, [f"PRNR offsets by TDIR: not determined; {reason}."]
