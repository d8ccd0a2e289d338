"""The ``paper`` command: the paper's experiments, each a shipped scenario."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from fusion import InputError, Ranges
from fusion.data import Overrides
from fusion.support import PathLike, Progress, package_versions, silent
from lisaranging.commands.docstrings import documented
from lisaranging.commands.run import attempt_digest, run
from lisaranging.commands.sweep import sweep
from lisaranging.parallel.remote import Cluster
from lisaranging.parallel.usercode import UserCode
from lisaranging.store.folders import is_finished, output_folder, staged
from lisaranging.store.identity import digest, scenario_digest
from reports import write_report
from scenarios import Scenario, load_scenario
from sim import Truth
from sim.orbits import orbit_table
from validation.claims import judge_claims
from validation.claims.experiments import BY_THE_PAPER, PRINTED_V, Claim, Study, write_claims
from validation.claims.kalman_floors import Floor, floor_curves, measure_floors
from validation.results.run import write_curves

_NO_SERIES = {"streaming.series": "none"}
#: The shipped scenarios expect what the default method reaches. The claims judge the paper's.
_THE_PAPERS = {"fusion.method": "paper", "expect": None}
_FEW_TONES = {"instrument.tones.amplitude": ["0 Hz", "100 Hz", "1000 Hz", "5000 Hz"]}
#: By folder: the scenario, what the experiment changes in it, and what ``quick`` changes as well.
_EXPERIMENTS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "day": ("paper-day", {}, {"duration": "4 h"}),
    "stage-one-on": ("long-delays", _NO_SERIES, {"engine": "fast"}),
    "stage-one-off": (
        "long-delays",
        {**_NO_SERIES, "fusion.compensate_delays": False, "expect": None},
        {"engine": "fast"},
    ),
    "offset-cost": ("prn-offsets", {**_NO_SERIES, **_THE_PAPERS, "duration": "2 h"}, {"engine": "fast"}),
    "ambiguity": ("paper-datasets", {}, {"sweep.trials": 200}),
    "year": ("paper-year", {}, {"duration": "12 day"}),
    "tones": ("sweep-tones", {}, {"duration": "6 h", "sweep": {"trials": 2, "vary": _FEW_TONES}}),
    "no-prn": ("no-prn", {}, {"sweep": {"trials": 2, "vary": {"duration": ["5 min", "20 min", "80 min"]}}}),
}
for _name in ("day", "ambiguity", "year"):
    _shipped, _changes, _reductions = _EXPERIMENTS[_name]
    _EXPERIMENTS[_name + BY_THE_PAPER] = _shipped, _changes | _THE_PAPERS, _reductions
_SWEEPS = ("ambiguity", "ambiguity" + BY_THE_PAPER, "tones", "no-prn")


def paper_folder(out: PathLike | None, quick: bool) -> Path:
    """Where the results go."""
    return output_folder(out, "paper-quick" if quick else "paper")


def _scenarios(quick: bool, overrides: Overrides) -> dict[str, Scenario]:
    """Every experiment's scenario, checked before the first is run."""
    scenarios = {}
    for name, (shipped, changes, reductions) in _EXPERIMENTS.items():
        planned = load_scenario(shipped, changes | (reductions if quick else {}))
        scenarios[name] = load_scenario(planned, overrides)
        if scenarios[name].fusion.method != planned.fusion.method:
            raise InputError("fusion.method cannot be set here: the experiments run both methods, each in its place.")
        orbit_table(scenarios[name])
    return scenarios


def _kalman_floors(scenario: Scenario, folder: Path) -> dict[str, Floor]:
    """From the day's stored series; none if overrides have left it without them, or without a spectrum."""
    try:
        ranges, truth = Ranges.read(folder / "ranges.h5"), Truth.read(folder / "truth.h5")
        return measure_floors(scenario, ranges, truth) if ranges.estimates else {}
    except InputError:
        return {}


@documented
def paper(
    out: PathLike | None = None,
    *,
    quick: bool = False,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    force: bool = False,
    report: bool = True,
    progress: Progress = silent,
) -> list[Claim]:
    """Run the paper's experiments, draw its figures and judge its claims. An interrupted call resumes.

    The claims and the figures rest on the paper's own algorithm. The default method's results stand beside them.

    Parameters
    ----------
    out : path, optional
        The folder to write to; by default ``runs/paper`` or ``runs/paper-quick``.
    quick : bool
        Use less data, and mark the claims that need more as ``not run``.
    overrides : list of str or mapping, optional
        Changes of dotted keys, for every experiment.
    {cluster}
    {force}
    {report}
    {progress}

    Returns
    -------
    list of Claim
        Each with its ``claim``, what the ``paper`` says, what was ``measured``, and a ``verdict``.

    Raises
    ------
    InputError
        If an override is wrong, or the folder holds different results.
    """
    folder, scenarios = paper_folder(out, quick), _scenarios(quick, overrides)
    Cluster.choose(client, scheduler, workers)  # refuses a bad choice before any work
    cluster: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "client": client}
    identity = digest("paper", [scenario_digest(scenario) for scenario in scenarios.values()], package_versions())
    day = scenarios["day"]
    orbits = [Path(name).name for name in ([day.orbits] if isinstance(day.orbits, str) else day.orbits)]
    provenance = {"seed": day.seed, "reduced": quick, "orbits": ", ".join(orbits)}
    with staged(folder, identity, "paper", provenance, force, command="paper") as stage:
        for name, scenario in scenarios.items():

            def labelled(step: str, done: float, name: str = name) -> None:
                progress(f"{name}: {step}", done)

            if name in _SWEEPS:
                sweep(scenario, folder / name, force=force, report=report, progress=labelled, **cluster)
            elif not is_finished(folder / name, attempt_digest(scenario, UserCode())):
                run(scenario, folder / name, force=force, report=report, progress=labelled, **cluster)
            elif report and not (folder / name / "report.html").exists():
                write_report(folder / name)
        progress("Report", 0.0)
        study = Study.read(folder)
        floors = _kalman_floors(scenarios["day-paper"], folder / "day-paper")
        study = replace(
            study, floors=floors, printed_v=floor_curves(floors, study.runs["day-paper"].curve("frequency"))
        )
        claims = judge_claims(study)
        write_curves(stage / PRINTED_V, study.printed_v, provenance)
        write_claims(stage / "claims.json", claims, provenance)
        if report:
            from reports.pages.paper import write_paper_report  # matplotlib takes half a second

            write_paper_report(stage, study, claims, provenance)
    return claims
