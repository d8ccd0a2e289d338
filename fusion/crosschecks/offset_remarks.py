"""What self-calibration found, in words."""

import numpy as np

from fusion.data import FusionSettings, SelfCalibration
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DAY_S

#: Every remark begins with this, after its link.
SELF_CALIBRATION = "self-calibration"


def _offset(found: SelfCalibration, k: int, settings: FusionSettings) -> str:
    digits = 4 if found.sigma[k] * C_M_PER_S < 0.01 else 2
    text = f"{found.offset[k] * C_M_PER_S:.{digits}f} ± {found.sigma[k] * C_M_PER_S:.{digits}f} m"
    if abs(found.drift[k]) > settings.offset_threshold * found.drift_sigma[k]:
        text += f" at {found.time[k]:.0f} s, drifting by {found.drift[k] * C_M_PER_S * DAY_S:.4g} m/day"
    return text


def about_self_calibration(found: SelfCalibration | None, settings: FusionSettings) -> tuple[list[str], list[str]]:
    """A warning for each calibration that was dropped and each offset that is unknown, and a note for each offset."""
    warnings: list[str] = []
    notes: list[str] = []
    if found is None:
        return warnings, notes
    for k, link in enumerate(LINKS):
        start = f"Link {link}: {SELF_CALIBRATION}"
        if np.isnan(found.offset[k]):
            warnings.append(f"{start} could not measure the PRNR's offset, so it is still in the ranges.")
        elif found.contradicted[k]:
            warnings.append(
                f"{start} dropped the calibration, which TDIR or the anchors contradict. "
                f"It finds a PRNR offset of {_offset(found, k, settings)}, which was subtracted."
            )
        else:
            source = "with trusted integers" if found.fixed[k] else "without a trusted integer"
            notes.append(f"{start} finds a PRNR offset of {_offset(found, k, settings)}, {source}. It was subtracted.")
    return warnings, notes
