from .commands.budget import budget as budget
from .commands.check import check as check
from .commands.compare import compare as compare
from .commands.fuse import fuse_file as fuse_file
from .commands.paper import paper as paper
from .commands.receiver import receiver as receiver
from .commands.run import run as run, simulate as simulate
from .commands.scenario_test import scenario_test as scenario_test
from .commands.solve import solve as solve
from .commands.sweep import sweep as sweep
from .commands.sweep_plan import plan_sweep as plan_sweep
from .reexports import (
    InputError as InputError,
    report as report,
    shipped_scenarios as shipped_scenarios,
)

__version__: str
