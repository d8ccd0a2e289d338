"""A testbed for LISA's ranging sensor fusion. Each command of the command line is one call here."""

import importlib
import importlib.metadata
from typing import TYPE_CHECKING, Any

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

#: Imported on first use: together they take seconds, which ``--help`` should not.
_HOMES = {
    "InputError": "fusion:InputError",
    "check": "lisaranging.checking:check",
    "compare": "validation:compare",
    "fuse_file": "lisaranging.fusing:fuse_file",
    "paper": "lisaranging.experiments:paper",
    "plan_sweep": "lisaranging.grid:plan_sweep",
    "report": "reports:write_report",
    "run": "lisaranging.running:run",
    "scenario_test": "lisaranging.testing:scenario_test",
    "shipped_scenarios": "scenarios:shipped_scenarios",
    "simulate": "lisaranging.running:simulate",
    "sweep": "lisaranging.sweeping:sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lisaranging' has no attribute '{name}'")
    module, attribute = _HOMES[name].split(":")
    return getattr(importlib.import_module(module), attribute)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
