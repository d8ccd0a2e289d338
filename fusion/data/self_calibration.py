"""What self-calibration finds, and the calibration that follows from it."""

from dataclasses import dataclass

import numpy as np

from fusion.data.calibration import CalibratedDelay, Calibration
from fusion.data.offsets import BLOCK_S
from fusion.numerics import LINKS
from fusion.support import DAY_S, ArrayRecord, Floats, Mask, Rates, Seconds

#: When the integers are looked at for the time to a fix [s]: every half hour, then in steps of 8 %, for fifteen years.
FIX_CHECKS_S = BLOCK_S * np.unique(np.rint(np.geomspace(1, 15 * 365.25 * DAY_S / BLOCK_S, 163)))


def _only_the_code_passes(name: str) -> bool:
    """Whether the delay of this name is a part of the PRNR's offset that no other signal passes."""
    if name.startswith(("decimation", "prn_timestamp")):  # these move the PRNR's time stamp, and not its offset
        return False
    return name == "dll" or "prn" in name.split("_")


@dataclass(frozen=True)
class SelfCalibration(ArrayRecord):
    """The offsets that are left in the PRNR, from the adjustment. Arrays have one entry for each link.

    Attributes
    ----------
    time, offset, sigma
        The middle of the link's data since its last step, the offset then, and its standard uncertainty [s].
        An offset that nothing measures is NaN, and its sigma too if the calibration stands in for it.
    drift, drift_sigma
        The offset's rate of change, and the standard uncertainty of that [s/s].
    fixed
        Whether trusted integers stand behind the offset, which the anchors then give to millimetres.
    contradicted
        Whether the calibration was dropped, because the data contradict it.
    epoch, end
        The epoch of the data, and their end since it [s]. These and the rest are None in files of format 2.
    fix_time
        After how long the data first gave six trusted integers [s]; None if they do not.
    period, floor
        A cycle of the sidebands [s], and the covariance of TDIR against the anchors that no data average out [s²].
    """

    UNITS = {
        "time": "s",
        "offset": "s",
        "sigma": "s",
        "drift": "s/s",
        "drift_sigma": "s/s",
        "fixed": "1",
        "contradicted": "1",
        "floor": "s^2",
        "epoch": "s",
        "end": "s",
        "fix_time": "s",
        "period": "s",
    }

    time: Seconds
    offset: Seconds
    sigma: Seconds
    drift: Rates
    drift_sigma: Rates
    fixed: Mask
    contradicted: Mask
    epoch: float | None = None
    end: float | None = None
    fix_time: float | None = None
    period: Seconds | None = None
    floor: Floats | None = None

    def _updated(self, old: CalibratedDelay, link: int) -> CalibratedDelay:
        """One link's calibrated offset with the measured offset and drift added, and moved to the end of the data.

        The entry's errors in offset and drift count as independent when it is used. Doubling the drift's variance
        covers their correlation. What was not measured adds nothing.
        """
        epoch = self.epoch or 0.0
        end = float(self.time[link] if self.end is None else self.end)
        lag = float(np.nan_to_num(end - self.time[link]))
        offset = float(np.nan_to_num(self.offset[link]))
        drift = float(np.nan_to_num(self.drift[link]))
        drift_sigma = float(np.nan_to_num(np.sqrt(2) * self.drift_sigma[link]))

        old_at_end = old.delay + old.drift * (end - old.since(epoch))
        new_at_end = old_at_end + offset + drift * lag
        new_drift = old.drift + drift
        change: dict[str, float | None] = {
            "delay": new_at_end,
            "sigma": float(np.hypot(self.sigma[link], drift_sigma * lag)),
            "drift": new_drift,
            "drift_sigma": drift_sigma,
            "epoch": epoch + end,
        }
        if self.epoch is None:  # the drift then counts from the epoch of whatever data it is used on
            change |= {"delay": new_at_end - new_drift * end, "epoch": None}
        return old.model_copy(update=change)

    def update(self, calibration: Calibration) -> Calibration:
        """The calibration that the data were fused with, with these offsets added to its ``prn_offset``.

        The delays that only the code passes lose their sigmas, since their sum has now been measured.
        """
        delays = {name: dict(links) for name, links in calibration.delays.items()}
        totals = delays.setdefault("prn_offset", dict.fromkeys(LINKS, CalibratedDelay()))
        known = np.isfinite(self.sigma)
        if known.all():
            for name in filter(_only_the_code_passes, delays):
                for link, entry in delays[name].items():
                    delays[name][link] = entry.model_copy(update={"sigma": 0.0})
        for index, link in enumerate(LINKS):
            if known[index]:
                totals[link] = self._updated(totals[link], index)
        return calibration.model_copy(update={"delays": delays})
