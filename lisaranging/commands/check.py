"""The ``check`` command."""

from fusion.data import Overrides
from fusion.support import PathLike
from lisaranging.commands.docstrings import documented
from lisaranging.commands.sweep_plan import plan_sweep
from scenarios import Scenario, load_scenario
from scenarios.schema import NAMED_ORBITS


@documented
def check(scenario: PathLike | Scenario, *, overrides: Overrides = ()) -> Scenario:
    """Load a scenario, and check its orbits, its effects, its receiver and every point of its sweep too.

    Parameters
    ----------
    {scenario}
    {overrides}

    Returns
    -------
    scenarios.Scenario

    Raises
    ------
    InputError
        With the file, line and key of what is wrong.
    """
    loaded = load_scenario(scenario, overrides)
    if loaded.orbits not in NAMED_ORBITS:
        from sim.orbits import orbit_table  # it loads scipy

        orbit_table(loaded)
    if loaded.effects:
        from sim.disturbances.effects import check_effects

        check_effects(loaded)
    if loaded.prn.receiver:
        from sim.receiver.in_a_run import predict_links

        predict_links(loaded.prn.receiver)
    plan_sweep(loaded)
    return loaded
