"""A testbed for LISA's ranging sensor fusion. Each command of the command line is one call here."""

import importlib.metadata
from typing import TYPE_CHECKING

from fusion.support import lazy_front

if TYPE_CHECKING:
    from fusion import InputError
    from lisaranging.checking import check
    from lisaranging.experiments import paper
    from lisaranging.fusing import fuse_file
    from lisaranging.grid import plan_sweep
    from lisaranging.running import run, simulate
    from lisaranging.sweeping import sweep
    from lisaranging.testing import scenario_test
    from reports import write_report as report
    from scenarios import shipped_scenarios
    from validation import compare
else:
    __getattr__, __dir__ = lazy_front(__name__)

__version__ = importlib.metadata.version("lisaranging")
__all__ = [
    "InputError",
    "check",
    "compare",
    "fuse_file",
    "paper",
    "plan_sweep",
    "report",
    "run",
    "scenario_test",
    "shipped_scenarios",
    "simulate",
    "sweep",
]
