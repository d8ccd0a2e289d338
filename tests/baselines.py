"""The shipped scenarios, shortened, and their committed results. ``make baselines`` renews them."""

import gzip
import tempfile
from pathlib import Path

import lisaranging
from lisaranging.commands.run_windows import evaluate
from lisaranging.commands.sweep_plan import trial_seed
from lisaranging.parallel.usercode import UserCode
from scenarios import load_scenario, shipped_scenarios
from tests.support import DATA
from validation import RunResults, SweepResults
from validation.metrics.scoring import score
from validation.regression.comparison import read_results
from validation.results.points import Point

FOLDER = DATA / "baselines"


def _shortened(scenario):
    """The fast engine, and an hour; six with scheduled faults. Two scenarios keep lisainstrument."""
    engine = scenario.engine if scenario.name in ("demo", "binary") else "fast"
    duration = min(scenario.duration, 6 * 3600 if scenario.faults else 3600)
    faults = [
        each for each, fault in zip(scenario.to_data()["faults"], scenario.faults, strict=True) if fault.at < duration
    ]
    return load_scenario(scenario, {"engine": engine, "duration": f"{duration} s", "faults": faults})


def compute(name):
    scenario = load_scenario(name)
    if scenario.sweep.trials == 1:
        scenario = _shortened(scenario)
        (outcome,) = evaluate([scenario], UserCode())
        return RunResults.from_tally(scenario, outcome.tally, outcome.checks, {"seed": scenario.seed})
    plan, points = lisaranging.plan_sweep(scenario), []
    for number in sorted({0, len(plan.scenarios) - 1}):  # the grid's two far corners
        points.append(Point(plan.values[number]))
        for trial in range(2):
            seeded = _shortened(plan.scenarios[number]).model_copy(update={"seed": trial_seed(scenario.seed, trial)})
            (outcome,) = evaluate([seeded], UserCode())
            points[-1].add(score(seeded, outcome.tally, outcome.checks), True)
    return SweepResults(
        name=name, description="", engine="fast", points=points, failures=[], provenance={"seed": scenario.seed}
    )


def stored(name):
    (path,) = FOLDER.glob(f"{name}.*.json.gz")
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / path.name.removeprefix(f"{name}.").removesuffix(".gz")).write_bytes(
            gzip.decompress(path.read_bytes())
        )
        return read_results(folder)


def renew():
    FOLDER.mkdir(exist_ok=True)
    for name in shipped_scenarios():
        results = compute(name)
        for change in lisaranging.compare(stored(name), results).changes if list(FOLDER.glob(f"{name}.*")) else []:
            if change.outcome != "same":
                print(name, change.point, change.metric, change)
        with tempfile.TemporaryDirectory() as folder:
            results.write(folder)
            (path,) = Path(folder).glob("*.json")
            (FOLDER / f"{name}.{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))


if __name__ == "__main__":
    renew()
