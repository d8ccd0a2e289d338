from . import paper as paper, stages as stages
from .data import (
    Anchors as Anchors,
    Calibration as Calibration,
    Crosschecks as Crosschecks,
    Estimate as Estimate,
    Fix as Fix,
    Flag as Flag,
    FusionSettings as FusionSettings,
    GroundData as GroundData,
    Monitors as Monitors,
    NoiseLevels as NoiseLevels,
    OffsetBlocks as OffsetBlocks,
    OffsetFit as OffsetFit,
    Ranges as Ranges,
    TcbEstimate as TcbEstimate,
    Telemetry as Telemetry,
)
from .numerics import LINKS as LINKS, Delay as Delay
from .pipeline import fuse as fuse
from .support import InputError as InputError
from .tdi_handover import to_pytdi as to_pytdi, to_pytdi_tcb as to_pytdi_tcb
