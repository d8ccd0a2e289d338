"""What fusion reads and writes: telemetry, calibration, ground data, settings and ranges."""

from typing import TYPE_CHECKING

from fusion.support import lazy_front

if TYPE_CHECKING:
    from fusion.data.anchored import AnchoredLevels, SelfCalibration
    from fusion.data.calibration import CONSTITUENTS, MONITORED, TOTALS, CalibratedDelay, Calibration, known_delay
    from fusion.data.datasets import get_links, put_links
    from fusion.data.fixes import Fix
    from fusion.data.ground import GroundData
    from fusion.data.layers import (
        Overrides,
        PerLink,
        PerSpacecraft,
        compact,
        layered,
        overlay,
        override_layers,
        parse_assignment,
    )
    from fusion.data.offsets import (
        BLOCK_S,
        METHODS,
        OffsetBlocks,
        OffsetFit,
        block_spans,
        common_variance,
        without_level,
    )
    from fusion.data.ranges import ESTIMATORS, Crosschecks, Estimate, Flag, Ranges
    from fusion.data.settings import FusionSettings
    from fusion.data.spectra import BAND_EDGES, NoiseSpectra
    from fusion.data.tcb import TCB_STEP_S, TcbEstimate, TcbSeries, tcb_grid
    from fusion.data.telemetry import (
        BEATNOTES,
        SERIES,
        Anchors,
        Grid,
        Monitors,
        NoiseLevels,
        Telemetry,
        nominal_modulation_frequencies,
        stored_context,
        with_series,
    )
else:
    __getattr__, __dir__ = lazy_front(__name__)
