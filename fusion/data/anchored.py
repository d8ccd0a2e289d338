"""What self-calibration keeps of a stretch of data, and what it finds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.data.calibration import CalibratedDelay, Calibration
from fusion.numerics import LINKS
from fusion.support import ArrayRecord, Floats, Integers, Mask, Rates, Seconds, Variances

_ROWS = {"link": "1", "piece": "s", "opening": "s", "edge": "s", "time": "s", "excess": "s", "variance": "s^2"}
_BLOCKS = {"block_time": "s", "block_piece": "s", "block_excess": "s"}

#: A drift is written into a calibration from this many sigmas on.
_SIGNIFICANT_DRIFT = 4.0


@dataclass(frozen=True)
class AnchoredLevels(ArrayRecord):
    """The PRNR against the anchored rates, which lack a whole number of cycles in each unbroken piece.

    Attributes
    ----------
    link, piece
        By row: the link's index, and the piece's first anchored range [s], which serves as its name.
    opening, edge
        When the row's quarter of an hour begins [s], and the anchored range then [s], if the piece holds that time.
    time, excess, variance
        The mean time of the row's PRNR [s], its mean less the anchored range [s], and the variance of that [s²].
    block_time, block_piece, block_excess
        The same for TDIR's blocks, by block and link; NaN where a block lies in no piece.
    period, sbr
        By link: a cycle [s], and the variance of SBR's level once its integer is right [s²].
    prior
        The covariance [s²] of the calibration's errors against the anchors: six of the PRNR, then six of TDIR.
    """

    UNITS = _ROWS | _BLOCKS | {"period": "s", "sbr": "s^2", "prior": "s^2"}

    link: Integers
    piece: Seconds
    opening: Seconds
    edge: Seconds
    time: Seconds
    excess: Seconds
    variance: Variances
    block_time: Seconds
    block_piece: Seconds
    block_excess: Seconds
    period: Seconds
    sbr: Variances
    prior: Floats

    def select(self, rows: Mask, blocks: Mask | slice = slice(None)) -> Self:
        """Some of the rows and blocks."""
        kept = {name: vars(self)[name][rows] for name in _ROWS} | {name: vars(self)[name][blocks] for name in _BLOCKS}
        return replace(self, **kept)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Those of several stretches, with the widest of their priors."""
        joined = {name: np.concatenate([vars(part)[name] for part in parts]) for name in _ROWS | _BLOCKS}
        wider = np.max([np.diag(part.prior) for part in parts], axis=0) - np.diag(parts[0].prior)
        return cls(
            **joined,
            period=parts[0].period,
            sbr=np.max([part.sbr for part in parts], axis=0),
            prior=parts[0].prior + np.diag(wider),
        )


@dataclass(frozen=True)
class SelfCalibration(ArrayRecord):
    """The offsets that are left in the PRNR, from the joint estimate. Arrays have one entry for each link.

    Attributes
    ----------
    time, offset, sigma
        The middle of the link's data, the offset then, and its standard uncertainty [s]. An offset that
        nothing measures is NaN, and its sigma too if the calibration stands in for it.
    drift, drift_sigma
        [s/s]
    fixed
        Whether trusted integers stand behind the offset, which the anchors then give to millimetres.
    contradicted
        Whether the calibration was dropped, because TDIR or the anchors contradict it.
    """

    UNITS = dict.fromkeys(("time", "offset", "sigma"), "s") | {"drift": "s/s", "drift_sigma": "s/s"}
    UNITS |= {"fixed": "1", "contradicted": "1"}

    time: Seconds
    offset: Seconds
    sigma: Seconds
    drift: Rates
    drift_sigma: Rates
    fixed: Mask
    contradicted: Mask

    def update(self, calibration: Calibration) -> Calibration:
        """The calibration that the data were fused with, with these offsets added to its ``prn_offset``.

        The delays that only the code passes lose their sigmas, since their sum has now been measured.
        """
        delays = {name: dict(links) for name, links in calibration.delays.items()}
        totals = delays.setdefault("prn_offset", dict.fromkeys(LINKS, CalibratedDelay()))
        known = np.isfinite(self.sigma)
        for name, links in delays.items():
            if (
                known.all()
                and (name == "dll" or "prn" in name.split("_"))
                and not name.startswith(("deci", "prn_time"))
            ):
                links.update({link: entry.model_copy(update={"sigma": 0.0}) for link, entry in links.items()})
        for k in np.flatnonzero(known):
            old = totals[LINKS[k]]
            drift = float(self.drift[k]) if abs(self.drift[k]) > _SIGNIFICANT_DRIFT * self.drift_sigma[k] else 0.0
            delay = old.delay + float(np.nan_to_num(self.offset[k] - drift * self.time[k]))
            totals[LINKS[k]] = old.model_copy(
                update={"delay": delay, "sigma": float(self.sigma[k]), "drift": old.drift + drift}
            )
        return calibration.model_copy(update={"delays": delays})
