"""What can be said of fused ranges without the truth."""

from dataclasses import dataclass

import numpy as np

from fusion import Crosschecks, Flag, Ranges
from fusion.numerics import runs
from fusion.support import C_M_PER_S, Floats, Mask, Seconds

_BLOCKS = 400


@dataclass(frozen=True)
class Diagnostics:
    """Per link. Lengths are in metres.

    Attributes
    ----------
    innovation
        The PRNR less the best estimate, averaged in blocks around ``time`` [s]. ``innovation_sigma`` is what white
        ranging noise would leave of it.
    flagged
        By flag and link: the start and stop of each stretch that has it [s].
    """

    time: Seconds
    innovation: Floats
    innovation_sigma: Floats
    innovation_rms: Floats
    valid_fraction: Floats
    sbr_fraction: Floats
    sigma: Floats
    offset: Seconds
    offset_sigma: Floats
    flagged: dict[str, list[Mask]]
    crosschecks: Crosschecks


def diagnose(ranges: Ranges) -> Diagnostics:
    """Summarise ranges for a report."""
    innovation = (ranges.estimates["prnr"].pseudorange - ranges.pseudorange) * C_M_PER_S
    starts = np.arange(0, innovation.shape[1], max(1, innovation.shape[1] // _BLOCKS))
    counts = np.add.reduceat(np.isfinite(innovation), starts, axis=1, dtype=float)
    valid, fit = np.isfinite(ranges.pseudorange), ranges.crosschecks.offsets and ranges.crosschecks.offsets.fit()
    with np.errstate(invalid="ignore", divide="ignore"):
        rms = np.sqrt(np.nansum(innovation**2, axis=1) / counts.sum(axis=1))
        return Diagnostics(
            time=ranges.time[starts],
            innovation=np.add.reduceat(np.nan_to_num(innovation), starts, axis=1) / counts,
            innovation_sigma=np.where(counts > 0, rms[:, None] / np.sqrt(counts), np.nan),
            innovation_rms=rms,
            valid_fraction=valid.mean(axis=1),
            sbr_fraction=(ranges.flags & Flag.NO_SBR == 0).mean(axis=1),
            sigma=np.array(
                [np.median(row[kept]) if kept.any() else np.nan for row, kept in zip(ranges.sigma, valid, strict=True)]
            )
            * C_M_PER_S,
            offset=fit.offset * C_M_PER_S if fit else np.full(6, np.nan),
            offset_sigma=fit.sigma * C_M_PER_S if fit else np.full(6, np.nan),
            flagged={
                str(flag.name): [
                    (np.reshape(runs(row & flag != 0), (-1, 2)) + ranges.first_sample) / ranges.fs
                    for row in ranges.flags
                ]
                for flag in Flag
            },
            crosschecks=ranges.crosschecks,
        )
