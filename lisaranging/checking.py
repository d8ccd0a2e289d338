"""The ``check`` command."""

from fusion.data import Overrides
from fusion.support import PathLike
from lisaranging.grid import plan_sweep
from scenarios import Scenario, load_scenario
from sim.orbits import orbit_files, orbit_table


def check(scenario: PathLike | Scenario, *, overrides: Overrides = ()) -> Scenario:
    """Load a scenario, and check too that its orbit files cover the run and that every point of its sweep is valid."""
    loaded = load_scenario(scenario, overrides)
    if orbit_files(loaded):
        orbit_table(loaded)
    plan_sweep(loaded)
    return loaded
