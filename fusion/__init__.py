"""LISA's ranging sensor fusion, usable alone on anyone's data."""

from fusion.calibration import Calibration
from fusion.errors import InputError
from fusion.ground import GroundData
from fusion.integers import Fix
from fusion.kernel import Delay
from fusion.links import LINKS
from fusion.offsets import OffsetBlocks, OffsetFit
from fusion.pipeline import fuse, to_pytdi
from fusion.ranges import Crosschecks, Estimate, Flag, Ranges
from fusion.settings import FusionSettings
from fusion.telemetry import Anchors, Monitors, NoiseLevels, Telemetry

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
    "Telemetry",
    "fuse",
    "to_pytdi",
]
