"""The calibration's stated errors, propagated through the closed forms of the on-board delays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.numerics import DISTANT, row_statistics
from fusion.support import Floats, Rates, Seconds, Variances
from fusion.treatment import OnboardDelays, Treated, onboard

#: The measurements of the range that each have an error of their own, in the order of the covariance.
MEASUREMENTS = ("prnr", "anchors", "tdir")
#: How much of the variance of each carrier's path goes into TDIR's offsets, as measured on simulations.
_TAKEN_UP = {"isi_carrier": 1.2, "rfi_carrier": 0.4, "tmi_carrier": 0.2}


@dataclass(frozen=True)
class CalibrationErrors:
    """Arrays have an entry for each link.

    Attributes
    ----------
    covariance
        Of the errors of the PRNR, the anchors and TDIR, six rows for each [s²].
    allowed
        The sigma of the offset that TDIR would find if the calibration erred only as it states [s].
    drift_sigma, epoch
        Of the PRNR offset's calibrated drift [s/s], and the time at which that offset holds [s].
    mismatch, carrier, swing
        The sigma of the delay between carrier and sideband [s]; and the carrier's mean and standard deviation, over
        the modulation frequency.
    """

    covariance: Floats
    allowed: Seconds
    drift_sigma: Rates
    epoch: Seconds
    mismatch: Seconds
    carrier: Floats
    swing: Floats

    @property
    def leak(self) -> Variances:
        """Carrier and sideband that are advanced unequally leave a part of the carrier's phase in the shape [s²]."""
        return (self.mismatch * self.swing) ** 2

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Those of several windows. A table that one of them extrapolates widens the errors of all."""
        first, carriers = parts[0], np.array([part.carrier for part in parts])
        wider = np.max([np.diag(part.covariance) for part in parts], axis=0) - np.diag(first.covariance)
        swing = np.sqrt(np.mean([part.swing**2 for part in parts], axis=0) + carriers.var(axis=0))
        allowed, mismatch = (np.max([vars(part)[name] for part in parts], axis=0) for name in ("allowed", "mismatch"))
        covariance = first.covariance + np.diag(wider)
        return cls(covariance, allowed, first.drift_sigma, first.epoch, mismatch, carriers.mean(axis=0), swing)


def _covariance(delays: OnboardDelays, forms: Sequence[onboard.Form]) -> Floats:
    """The covariance of some forms, six rows for each. Two links share the delays of the MOSAs at their ends."""
    names = sorted({name for form in forms for name, _ in form.weights})
    factors, links = np.zeros((len(forms), 6, len(names), 6)), np.arange(6)
    for rows, form in zip(factors, forms, strict=True):
        for (name, distant), weight in form.weights.items():
            if (sigma := delays.sigma_of(name)) is not None:
                mosa = DISTANT if distant else links
                rows[links, names.index(name), mosa] += weight * sigma[mosa]
    flat = factors.reshape(6 * len(forms), -1)
    return flat @ flat.T


def propagate_errors(treated: Treated) -> CalibrationErrors:
    """A wrong offset moves a measurement by itself, and a wrong time stamp by itself times the rate."""
    delays, frequency, paths = treated.delays, treated.modulation_frequency, onboard.LOCAL_PATHS
    ramp = frequency / frequency[DISTANT] - 1
    prnr = onboard.PRN_OFFSET - onboard.PRN_TIMESTAMP * treated.mean_rate
    anchors = onboard.sbr_offset(frequency) - onboard.SIDEBAND_TIMESTAMP * (treated.mean_rate + ramp)
    # No delays cancel the laser noise of carriers that stage 1 advances wrongly. The best ones take up a part.
    misaligned = sum(share * np.mean(delays.sigma(paths[name]) ** 2) for name, share in _TAKEN_UP.items())
    covariance = _covariance(delays, [prnr, anchors, onboard.TDI_EXCESS])
    covariance[12:, 12:] += misaligned * np.eye(6)
    allowed = np.sqrt(delays.sigma(onboard.OFFSET_SEEN_BY_TDIR) ** 2 + misaligned)
    mismatch = delays.sigma(paths["isi_carrier"] - paths["isi_sideband"])
    carrier, swing = np.array(row_statistics(treated.beatnotes["isi_carrier"])) / frequency[DISTANT]
    return CalibrationErrors(covariance, allowed, *delays.drift_of(onboard.PRN_OFFSET), mismatch, carrier, swing)
