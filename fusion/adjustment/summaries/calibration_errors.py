"""The calibration's stated errors, propagated through the closed forms of the on-board delays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from fusion.numerics import DISTANT, row_statistics
from fusion.support import Floats, Rates, Seconds, Variances
from fusion.treatment import OnboardDelays, Treated, onboard

Measurement = Literal["prnr", "anchors", "tdir"]
#: The measurements of the range that each have an error of their own, in the order of the covariance.
MEASUREMENTS: tuple[Measurement, ...] = ("prnr", "anchors", "tdir")
#: No delays cancel the laser noise of carriers that stage 1 has advanced wrongly, but the best ones take up a part of
#: the error. By carrier, this share of its path's variance goes into TDIR's offsets, as measured on simulations.
_TAKEN_UP_BY_TDIR = {"isi_carrier": 1.2, "rfi_carrier": 0.4, "tmi_carrier": 0.2}


@dataclass(frozen=True)
class CalibrationErrors:
    """How the calibration's stated errors enter the observations. Arrays have an entry for each link.

    Attributes
    ----------
    covariance
        Of the errors of the PRNR, the anchors and TDIR, with six rows for each [s²].
    allowed
        The sigma of the offset that TDIR would find if the calibration erred only as it states [s].
    drift_sigma, epoch
        The sigma of the PRNR offset's calibrated drift [s/s], and the time at which that offset holds [s].
    mismatch
        The sigma of the delay between the ISI's carrier and its sideband [s].
    carrier_mean, carrier_spread
        The mean and the standard deviation of the ISI's carrier beatnote, over the modulation frequency.
    """

    covariance: Floats
    allowed: Seconds
    drift_sigma: Rates
    epoch: Seconds
    mismatch: Seconds
    carrier_mean: Floats
    carrier_spread: Floats

    @property
    def leak(self) -> Variances:
        """The variance [s²] of the carrier's phase that stays in the shape if carrier and sideband are misaligned."""
        return (self.mismatch * self.carrier_spread) ** 2

    @classmethod
    def join(cls, windows: Sequence[Self]) -> Self:
        """The errors of several windows together. A table that one window extrapolates widens those of all."""
        first = windows[0]
        largest_variance = np.max([np.diag(window.covariance) for window in windows], axis=0)
        means = np.array([window.carrier_mean for window in windows])
        within_windows = np.mean([window.carrier_spread**2 for window in windows], axis=0)
        return cls(
            covariance=first.covariance + np.diag(largest_variance - np.diag(first.covariance)),
            allowed=np.max([window.allowed for window in windows], axis=0),
            drift_sigma=first.drift_sigma,
            epoch=first.epoch,
            mismatch=np.max([window.mismatch for window in windows], axis=0),
            carrier_mean=means.mean(axis=0),
            carrier_spread=np.sqrt(within_windows + means.var(axis=0)),
        )


def _covariance(delays: OnboardDelays, forms: Sequence[onboard.Form]) -> Floats:
    """The covariance of some sums of delays, with six rows for each sum [s²].

    Two links are correlated through the delays of the MOSAs at their ends.
    """
    names = sorted({name for form in forms for name, _ in form.weights})
    links = np.arange(6)
    response = np.zeros((len(forms), 6, len(names), 6))  # by sum and link, to one sigma of each delay and MOSA
    for rows, form in zip(response, forms, strict=True):
        for (name, distant), weight in form.weights.items():
            if (sigma := delays.sigma_of(name)) is not None:
                mosa = DISTANT if distant else links
                rows[links, names.index(name), mosa] += weight * sigma[mosa]
    flat = response.reshape(6 * len(forms), -1)
    return flat @ flat.T


def propagate_errors(treated: Treated) -> CalibrationErrors:
    """The errors of the PRNR (Eqs. 20 and 21), of the anchors (Eqs. 29 and 31) and of the TDI delay (Eq. 13).

    A wrong offset moves a measurement by itself. A wrong time stamp moves it by itself times the measurement's rate.
    A wrong lag of the sideband moves physical anchors by itself times the beatnote over the modulation frequency.
    """
    delays = treated.delays
    frequency = treated.modulation_frequency
    paths = onboard.LOCAL_PATHS
    ramp = frequency / frequency[DISTANT] - 1  # the rate of the anchors' 1 MHz ramp, as a range [s/s]
    prnr = onboard.PRN_OFFSET - onboard.PRN_TIMESTAMP * treated.mean_rate
    anchors = onboard.sbr_offset(frequency) - onboard.SIDEBAND_TIMESTAMP * (treated.mean_rate + ramp)
    carrier_mean, carrier_spread = row_statistics(treated.beatnotes["isi_carrier"])
    if treated.anchors and treated.anchors.physical:
        anchors += onboard.SIDEBAND_LAG * (carrier_mean / frequency[DISTANT])
    misaligned = sum(share * np.mean(delays.sigma(paths[name]) ** 2) for name, share in _TAKEN_UP_BY_TDIR.items())
    covariance = _covariance(delays, [prnr, anchors, onboard.TDI_EXCESS])
    covariance[-6:, -6:] += misaligned * np.eye(6)
    drift_sigma, epoch = delays.drift_of(onboard.PRN_OFFSET)
    return CalibrationErrors(
        covariance=covariance,
        allowed=np.sqrt(delays.sigma(onboard.OFFSET_SEEN_BY_TDIR) ** 2 + misaligned),
        drift_sigma=drift_sigma,
        epoch=epoch,
        mismatch=delays.sigma(onboard.SIDEBAND_LAG),
        carrier_mean=carrier_mean / frequency[DISTANT],
        carrier_spread=carrier_spread / frequency[DISTANT],
    )
