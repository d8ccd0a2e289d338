from .budgeting import budget as budget
from .checking import check as check
from .experiments import paper as paper
from .forwarded import InputError as InputError, report as report, shipped_scenarios as shipped_scenarios
from .fusing import fuse_file as fuse_file
from .grid import plan_sweep as plan_sweep
from .running import run as run, simulate as simulate
from .solving import solve as solve
from .sweeping import sweep as sweep
from .testing import compare as compare, scenario_test as scenario_test

__version__: str
