"""What the paper's algorithm makes on its way, and what one window of it hands to the next."""

from dataclasses import dataclass, field, replace

import numpy as np

from fusion.data.fixes import Fix
from fusion.data.offsets import OffsetBlocks
from fusion.support import Floats, Hertz, Rates, Seconds


@dataclass(frozen=True)
class FilterState:
    """One link's Kalman filter between two samples.

    ``values`` are R less ``origin`` [s], Ṙ [s/s] and R̈ [1/s], and then the upper triangle of their covariance by rows.
    The origin is kept apart because a float near 10 s resolves only 0.5 µm.
    """

    origin: float
    values: tuple[float, ...]


@dataclass(frozen=True)
class KalmanPass:
    """One pass of the paper's filter. Series have the shape (6, N), and are NaN before a link's first PRNR sample.

    Attributes
    ----------
    pseudorange, sigma : numpy.ndarray
        The estimate of R, and the root of its entry in the filter's covariance [s].
    rate : numpy.ndarray
        The estimate of Ṙ [s/s].
    """

    pseudorange: Seconds
    sigma: Seconds
    rate: Rates
    _final: tuple[FilterState | None, ...] = field(repr=False)


@dataclass(frozen=True, repr=False)
class Products:
    """Every intermediate of the paper's block diagram. Series have the shape (6, N), and NaN marks what is missing.

    Attributes
    ----------
    unwrapped_prnr : numpy.ndarray
        The PRNR without its jumps, still short of whole code lengths [s].
    treated_prnr : numpy.ndarray
        The unwrapped PRNR after the initial data treatment [s].
    beatnotes : dict of str to numpy.ndarray
        The five beatnotes after the initial data treatment, under their names in the telemetry [Hz].
    prn_fixes : list of fusion.Fix
        The PRN integers. ``measured`` holds the quotients of Eqs. 45 and 46 as ``"gor"`` and ``"tdir_paper"``.
    unambiguous_prnr : numpy.ndarray
        The treated PRNR with those integers [s].
    range_rates : numpy.ndarray
        The sideband range rates of Eq. 32, divided by the far modulation frequency [s/s].
    first_pass, second_pass : KalmanPass
        The filter's ``pseudorange``, ``sigma`` and ``rate``, before and after the modulation noise is subtracted.
    delta_m : numpy.ndarray
        Each spacecraft's ΔM (Eq. B4): shape (3, N) [Hz].
    modulation_correction : numpy.ndarray
        ΔM as Eq. B5 adds it to each link's range rate, with its sign and its delay [s/s].
    corrected_rates : numpy.ndarray
        The range rates with that correction, wherever there is one [s/s].
    tdi_delay : numpy.ndarray
        The second pass's pseudoranges with the on-board delays that TDI needs (Eq. 13) [s].
    offsets : fusion.OffsetBlocks or None
        TDIR's crosscheck (Eq. 57); ``offsets.fit()`` gives the six offsets. None if they are not determined.
    anchor_time, anchor_range : numpy.ndarray
        The phase anchors after the initial data treatment: their times since the epoch, and their pseudoranges modulo
        one cycle of the sidebands. Both have the shape (6, K) [s].
    sbr_fixes : list of fusion.Fix
        The SBR integers. ``measured`` holds the argument of Eq. 58 as ``"kalman_second"``.
    sbr : numpy.ndarray
        The corrected rates, integrated from an anchor [s].
    """

    unwrapped_prnr: Seconds
    treated_prnr: Seconds
    beatnotes: dict[str, Hertz]
    prn_fixes: list[Fix]
    unambiguous_prnr: Seconds
    range_rates: Rates
    first_pass: KalmanPass
    delta_m: Hertz
    modulation_correction: Rates
    corrected_rates: Rates
    second_pass: KalmanPass
    tdi_delay: Seconds
    offsets: OffsetBlocks | None
    anchor_time: Seconds
    anchor_range: Seconds
    sbr_fixes: list[Fix]
    sbr: Seconds

    def __repr__(self) -> str:
        return f"<Products of 6 × {self.sbr.shape[1]} samples: {', '.join(vars(self))}>"


@dataclass(frozen=True)
class Handover:
    """Where the earlier windows of a long record have left off, by link. The defaults start a record.

    Attributes
    ----------
    start
        The sample at which this window takes over, counted from the first of its margin.
    last_prnr, last_prnr_sample
        The latest unambiguous PRNR [s], and its sample since the epoch.
    prn_fixes, sbr_fixes
        The integers that are in use.
    first_pass, second_pass
        The filters, just before ``start``.
    sbr
        The SBR at ``start`` [s]; NaN if it must begin again.
    """

    start: int = 0
    last_prnr: Seconds = field(default_factory=lambda: np.full(6, np.nan))
    last_prnr_sample: Floats = field(default_factory=lambda: np.full(6, -np.inf))
    prn_fixes: tuple[Fix | None, ...] = (None,) * 6
    first_pass: tuple[FilterState | None, ...] = (None,) * 6
    second_pass: tuple[FilterState | None, ...] = (None,) * 6
    sbr_fixes: tuple[Fix | None, ...] = (None,) * 6
    sbr: Seconds = field(default_factory=lambda: np.full(6, np.nan))

    def continued_code_arc(self, link: int, arc: slice, since_epoch: int, longest_gap: float) -> Fix | None:
        """The link's earlier PRN integer, moved to the code arc ``arc`` if that continues the earlier one; else None.

        ``since_epoch`` is the arc's first sample, counted from the epoch. At most ``longest_gap`` samples may be
        missing between the two arcs.
        """
        fix = self.prn_fixes[link]
        gap = since_epoch - self.last_prnr_sample[link] - 1
        if fix is None or gap > longest_gap:
            return None
        return replace(fix, start=arc.start, stop=arc.stop)

    def continued_phase_arc(self, link: int, start: int) -> Fix | None:
        """The link's earlier SBR integer, if the phase arc that begins at ``start`` continues the earlier one."""
        return self.sbr_fixes[link] if start == self.start and np.isfinite(self.sbr[link]) else None
