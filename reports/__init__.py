"""Figures and HTML from stored results. Each figure function returns a matplotlib ``Figure``."""

from reports.other_figures import ambiguity_figure
from reports.pages import write_report
from reports.run_figures import (
    asd_figure,
    offset_figure,
    offset_methods_figure,
    residual_figure,
    stage_one_figure,
    tdi_figure,
    unwrapping_figure,
)
from reports.self_calibration import fix_time_figure
from reports.sweep_figures import success_figure, sweep_figure
from reports.timing import timing_figure, topology_figure

__all__ = [
    "ambiguity_figure",
    "asd_figure",
    "fix_time_figure",
    "offset_figure",
    "offset_methods_figure",
    "residual_figure",
    "stage_one_figure",
    "success_figure",
    "sweep_figure",
    "tdi_figure",
    "timing_figure",
    "topology_figure",
    "unwrapping_figure",
    "write_report",
]
