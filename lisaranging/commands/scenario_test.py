"""A scenario as a test in someone else's project."""

from collections.abc import Callable

from fusion.data import Overrides
from fusion.stages import Swaps
from fusion.support import PathLike
from lisaranging.commands.docstrings import documented
from lisaranging.commands.run_windows import evaluate
from lisaranging.parallel.usercode import UserCode
from scenarios import Scenario, load_scenario
from sim.disturbances.effects import Effects
from validation import RunResults, compare
from validation.metrics.plugins import Plugins
from validation.regression.comparison import DEFAULT_TOLERANCE
from validation.regression.verdict import comparison_headline
from validation.results.expectations import has_expectations


@documented
def scenario_test(
    scenario: PathLike | Scenario,
    *,
    overrides: Overrides = (),
    plugins: Plugins = (),
    stages: Swaps = (),
    effects: Effects = (),
    baseline: PathLike | None = None,
    tolerance: str | float = DEFAULT_TOLERANCE,
    require: str | float | None = None,
) -> Callable[[], None]:
    """Make a pytest function that runs a scenario in memory. Assign it to a name that begins with ``test_``.

    Parameters
    ----------
    {scenario}
    {overrides}
    {plugins}
    {stages}
    {effects}
    baseline : path, optional
        A run's folder, against which no metric may be worse.
    tolerance, require : str or float
        As in :func:`compare`.

    Returns
    -------
    callable
        It raises ``AssertionError`` if an expectation is not met, or on a regression.

    Examples
    --------
    >>> import lisaranging
    >>> test_integers = lisaranging.scenario_test("ambiguity", overrides=["engine=fast"])
    >>> test_integers()
    """

    def test() -> None:
        __tracebackhide__ = True
        loaded = load_scenario(scenario, overrides)
        if not has_expectations(loaded) and baseline is None:
            raise AssertionError(
                f"The scenario '{loaded.name}' has no expectations that apply, and no baseline is given."
            )
        code = UserCode.load(plugins, stages, effects)
        code.check([loaded])
        (outcome,) = evaluate([loaded], code)
        if isinstance(outcome, Exception):
            raise outcome
        provenance = {"seed": loaded.seed, **code.provenance_with([loaded])}
        results = RunResults.from_tally(loaded, outcome.tally, outcome.checks, provenance)
        failures = [
            f"{verdict.metric}: expected {verdict.expected}, got {verdict.measured}"
            for verdict in results.verdicts
            if verdict.failed
        ]
        if baseline is not None:
            comparison = compare(baseline, results, tolerance=tolerance, require=require)
            failures += [f"{change.metric}: {change}" for change in comparison.changes if change.failed]
            if not comparison.passed:
                failures += [comparison.method, comparison_headline(comparison)]
                failures += [f"Differs from the baseline: {line}" for line in comparison.differences]
        if failures:
            raise AssertionError("\n".join(failures))

    return test
