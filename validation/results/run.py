"""A run's results, as stored in its folder."""

import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import h5py

from fusion import LINKS, Crosschecks, Ranges, Telemetry
from fusion.support import Floats, PathLike, Provenance, create_hdf5, open_hdf5, put, read_json, write_json
from scenarios import Scenario
from sim import Truth
from validation.metrics.as_of import follow_in_time, in_memory
from validation.metrics.curves import trace_curves
from validation.metrics.metric import Curves, Metric
from validation.metrics.records import Tally
from validation.metrics.scoring import score
from validation.metrics.tally import tally_window
from validation.regression.differences import scenario_record, stored_scenario
from validation.regression.samples import Sample
from validation.results.curve_tables import curve_table
from validation.results.display import Brief, Table
from validation.results.expectations import Verdict, about_not_applying, judge, show_alike, unjudged_plugins
from validation.results.labels import metric_words
from validation.results.ranking import Ranking, plugin_groups, rank_estimates, ranking_table

if TYPE_CHECKING:
    import pandas

#: The fields that the results take from the scenario as they are.
_COPIED = ("name", "description", "engine", "duration")
#: By whether an expectation is met, the word in its row.
_VERDICT_WORDS = {True: "pass", False: "FAIL", None: "–"}


@dataclass(frozen=True, kw_only=True, repr=False)
class RunResults(Brief):
    """How one run came out.

    Attributes
    ----------
    metrics : dict of str to Metric
        By ``group.metric.link``, such as ``best.rms.12``.
    verdicts : list
        One for each expectation, with its ``metric`` and whether it ``passed``. That is None where the method of
        fusion lacks the estimate; ``failed`` is then false too.
    warnings, notes : list of str
        The messages from fusion.
    curves : dict
        By name, the numbers behind the figures and their unit. :meth:`to_pandas` gives them as tables.
    duration : float
        The length of the run [s].
    name, description, engine : str
        Those of the scenario.
    provenance : mapping
        The seed, the versions, and your own code's names and hashes.
    scenario : dict
        The keys that it ran with, as plain data; empty if they were not stored.
    """

    name: str
    description: str
    engine: str
    duration: float
    metrics: dict[str, Metric]
    verdicts: list[Verdict]
    warnings: list[str]
    notes: list[str]
    curves: Curves
    provenance: Provenance = field(default_factory=dict)
    scenario: dict[str, Any] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether every expectation that applies is met."""
        return not any(verdict.failed for verdict in self.verdicts)

    def _brief(self) -> tuple[str, list[Table]]:
        expected = verdict_table(self)
        failed_rows = [row for row in expected.rows if _VERDICT_WORDS[False] in row]
        unmet = Table("Expectations that are not met", expected.columns, failed_rows)
        warnings = Table("Warnings", ("",), [(text,) for text in self.warnings])
        return f"{self.name}: {run_headline(self)}", [unmet, _rms_table(self), *run_ranking(self), warnings]

    def _samples(self) -> list[Sample]:
        """The run as a sweep of one point with one trial, which is how it is ranked and compared."""
        return [Sample.of_run(self.metrics, method_of(self), self.provenance.get("seed"))]

    def ranking(self) -> Ranking:
        """The built-in estimates and the plugins, from the smallest error to the largest, with intervals."""
        return rank_estimates(self._samples())

    def curve(self, name: str) -> Floats:
        """One of the curves, without its unit."""
        return self.curves[name][0]

    def to_pandas(self, table: str = "metrics") -> "pandas.DataFrame":
        """The metrics, or the numbers behind a figure, as a table.

        Parameters
        ----------
        table : {"metrics", "asd", "residuals", "prnr", "tdi", "offsets", "tcb", "noise", "availability", "as_of"}
            ``metrics`` has a row for each metric. In the others the first column is the time or the frequency.

        Returns
        -------
        pandas.DataFrame
            A curve's column ends with its link and unit, as in ``asd/smoother.12 [m/sqrt(Hz)]``.
            ``attrs["units"]`` has the units by column.

        Raises
        ------
        InputError
            If the results hold no such table.
        """
        import pandas

        if table != "metrics":
            return curve_table(self.curves, table)
        rows = [(key, metric_words(key), metric.value, metric.unit) for key, metric in self.metrics.items()]
        return pandas.DataFrame(rows, columns=["metric", "name", "value", "unit"]).set_index("metric")

    @classmethod
    def from_tally(cls, scenario: Scenario, tally: Tally, checks: Crosschecks, provenance: Provenance) -> Self:
        """Score a run."""
        metrics = score(scenario, tally, checks)
        return cls(
            **{name: getattr(scenario, name) for name in _COPIED},
            metrics=metrics,
            verdicts=judge(scenario, metrics),
            warnings=checks.warnings,
            notes=checks.notes,
            curves=trace_curves(scenario, tally, checks),
            provenance=provenance,
            scenario=scenario_record(scenario),
        )

    def write(self, folder: PathLike) -> None:
        """Write ``curves.h5`` and ``metrics.json``."""
        write_curves(Path(folder) / "curves.h5", self.curves, self.provenance)
        content: dict[str, Any] = {name: getattr(self, name) for name in (*_COPIED, "passed", "warnings", "notes")}
        content["expectations"] = [asdict(verdict) for verdict in self.verdicts]
        content["metrics"] = {key: asdict(metric) for key, metric in self.metrics.items()}
        content["scenario"] = self.scenario
        write_json(Path(folder) / "metrics.json", "metrics", content, self.provenance)

    @classmethod
    def read(cls, folder: PathLike) -> Self:
        """Read a run's folder. A baseline may consist of ``metrics.json`` alone; it then has no curves."""
        curves = read_curves(Path(folder) / "curves.h5")
        with read_json(Path(folder) / "metrics.json", "metrics") as content:
            return cls(
                **{name: content[name] for name in (*_COPIED, "warnings", "notes", "provenance")},
                metrics={key: read_metric(record) for key, record in content["metrics"].items()},
                verdicts=[Verdict(**record) for record in content["expectations"]],
                curves=curves,
                scenario=stored_scenario(content, folder),
            )


def write_curves(path: Path, curves: Curves, provenance: Provenance) -> None:
    """Write plotted numbers, each with its unit."""
    with create_hdf5(path, "curves", provenance) as file:
        for name, (values, unit) in curves.items():
            put(file, name, values, unit)


def read_curves(path: Path) -> Curves:
    """Read what :func:`write_curves` wrote; none if there is no such file."""
    curves: Curves = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            curves[name] = item[()], item.attrs["unit"]

    if path.exists():
        with open_hdf5(path, "curves") as file:
            file.visititems(collect)
    return curves


def method_of(results: RunResults) -> str:
    """The method of fusion behind a run. Results that do not record one have the default."""
    return str(results.scenario.get("fusion", {}).get("method", "default"))


def run_headline(results: RunResults) -> str:
    """A run's verdict in one line."""
    if not results.verdicts:
        return "The run is done. Its scenario states no expectations."
    judged = [verdict for verdict in results.verdicts if verdict.passed is not None]
    others = about_not_applying(len(results.verdicts) - len(judged))
    if not judged:
        return f"The run is done, and no expectation was judged.{others}"
    failed = sum(verdict.failed for verdict in judged)
    if failed:
        return f"FAILED: {failed} of {len(judged)} expectations are not met.{others}"
    remark = unjudged_plugins(plugin_groups(results.metrics), [verdict.metric for verdict in judged])
    which = "expectations that apply" if others else "expectations"
    return f"PASSED: all {len(judged)} {which} are met.{others}{remark}"


def verdict_table(results: RunResults, *, in_words: bool = False) -> Table:
    """Each expectation, on the link that comes off worst. Metrics go by their keys, or are named ``in_words``."""
    rows = [
        (
            metric_words(verdict.metric) if in_words else verdict.metric,
            _VERDICT_WORDS[verdict.passed],
            verdict.expected,
            verdict.measured,
            verdict.link,
        )
        for verdict in results.verdicts
    ]
    return Table("Expectations", ("Metric", "Verdict", "Expected", "Measured", "Worst link"), rows)


def _rms_table(results: RunResults) -> Table:
    """Each estimate's rms error on each link."""
    (sample,) = results._samples()
    rows = []
    for group in sample.estimates:
        metrics = [results.metrics.get(f"{group}.rms.{link}") for link in LINKS]
        values = [metric.value if metric else None for metric in metrics]
        rows.append((group, *show_alike(values, "m")))
    return Table("Residual rms", ("", *LINKS), rows)


def run_ranking(results: RunResults) -> list[Table]:
    """The ranking's table, if there are plugins."""
    return [ranking_table(results.ranking())] if plugin_groups(results.metrics) else []


def read_metric(record: dict[str, Any]) -> Metric:
    """A stored metric; a value of null counts as NaN."""
    value = math.nan if record["value"] is None else float(record["value"])
    return Metric(value, record["unit"], float(record["scatter"]))


def validate(scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth) -> RunResults:
    """Score ranges that are held in memory, and judge the scenario's expectations.

    With ``validation.as_of``, the telemetry is fused again as of each time, with the scenario's settings.

    Parameters
    ----------
    scenario : scenarios.Scenario
        What was simulated.
    telemetry : fusion.Telemetry
        What was fused.
    ranges : fusion.Ranges
        Fusion's result.
    truth : sim.Truth
        The truth on the same samples.

    Returns
    -------
    RunResults
    """
    tally = tally_window(scenario, telemetry, ranges, truth)
    if scenario.validation.as_of:
        tally = replace(tally, as_of=follow_in_time(scenario, {}, in_memory(telemetry, truth), figure=True))
    return RunResults.from_tally(scenario, tally, ranges.crosschecks, {"seed": scenario.seed})
