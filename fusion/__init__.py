"""LISA's ranging sensor fusion, usable alone on anyone's data."""

from typing import TYPE_CHECKING

from fusion.support import lazy_front

if TYPE_CHECKING:
    from fusion import stages
    from fusion.data import (
        Anchors,
        Calibration,
        Crosschecks,
        Estimate,
        Fix,
        Flag,
        FusionSettings,
        GroundData,
        Monitors,
        NoiseLevels,
        OffsetBlocks,
        OffsetFit,
        Ranges,
        TcbEstimate,
        Telemetry,
    )
    from fusion.numerics import LINKS, Delay
    from fusion.pipeline import fuse, to_pytdi, to_pytdi_tcb
    from fusion.support import InputError
else:
    __getattr__, __dir__ = lazy_front(__name__)

__all__ = [
    "LINKS",
    "Anchors",
    "Calibration",
    "Crosschecks",
    "Delay",
    "Estimate",
    "Fix",
    "Flag",
    "FusionSettings",
    "GroundData",
    "InputError",
    "Monitors",
    "NoiseLevels",
    "OffsetBlocks",
    "OffsetFit",
    "Ranges",
    "TcbEstimate",
    "Telemetry",
    "fuse",
    "stages",
    "to_pytdi",
    "to_pytdi_tcb",
]
