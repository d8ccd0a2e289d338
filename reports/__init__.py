"""Figures and HTML from stored results. Each figure function returns a matplotlib ``Figure``."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusion.support import PathLike

if TYPE_CHECKING:
    from reports.other_figures import ambiguity_figure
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

#: The figures' modules. They are imported on first use, since matplotlib takes half a second.
_HOMES = ("run_figures", "sweep_figures", "other_figures", "self_calibration", "timing")


def write_report(folder: PathLike) -> Path:
    """Draw the figures and the report of a run, a sweep or the paper's experiments from their stored results."""
    from reports import pages

    return pages.write_report(folder)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"reports.{home}"), name, None):
            return found
    raise AttributeError(f"module 'reports' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
