"""A sweep's plan: its points, their seeds, and what it will cost."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion import InputError
from fusion.data import Overrides, parse_assignment
from fusion.support import DAY_S, Origin, PathLike, parse_yaml
from scenarios import Scenario, load_scenario

MAX_POINTS, MAX_TRIALS = 10_000, 10_000_000

#: Seconds on one core for each trial, and for each day of data; from the page on performance.
_SIMULATION_COST = {"lisainstrument": (4.0, 85.0), "fast": (0.03, 1.3)}
_FUSION_COST = (0.06, 4.0)

#: ``KEY=A,B,C`` texts as on the command line, or a mapping from dotted keys to their values.
Variations = Sequence[str] | Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class SweepPlan:
    """Every combination of the varied values, the last key changing fastest.

    ``groups`` lists the points that differ only after the simulation, and so share it.
    """

    base: Scenario
    values: list[dict[str, str]]
    scenarios: list[Scenario]
    groups: list[list[int]]

    @property
    def trials(self) -> int:
        """Trials at each point."""
        return self.base.sweep.trials

    @property
    def core_seconds(self) -> float:
        """A rough estimate of the computing time on one core [s]."""
        fused = [(_FUSION_COST, scenario) for scenario in self.scenarios]
        simulated = [(_SIMULATION_COST[self.scenarios[g[0]].engine], self.scenarios[g[0]]) for g in self.groups]
        return self.trials * sum(fixed + daily * s.duration / DAY_S for (fixed, daily), s in fused + simulated)


def trial_seed(seed: int, trial: int) -> int:
    """The seed of one trial: independent of the other trials', and the same at every point."""
    return int(np.random.SeedSequence([seed, trial]).generate_state(1, np.uint64)[0] >> 16)


def _as_text(value: Any) -> str:
    """A value as it would be typed after ``--set``."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_as_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_text, value)) + "]"
    return (
        {True: "true", False: "false", None: "null"}[value] if value is None or isinstance(value, bool) else str(value)
    )


def _read_variations(vary: Variations) -> dict[str, list[Any]]:
    if isinstance(vary, Mapping):
        return {
            key: np.asarray(values).tolist() if isinstance(values, np.ndarray) else list(values)
            for key, values in vary.items()
        }
    parsed: dict[str, list[Any]] = {}
    for text in [vary] if isinstance(vary, str) else vary:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or key in parsed:
            raise InputError(f"--vary {text}: expected KEY=A,B,C, once for each key.")
        parsed[key] = parse_yaml(f"[{values}]", Origin(f"--vary {key}"), numbered=False)
    return parsed


def plan_sweep(
    scenario: PathLike | Scenario, *, overrides: Overrides = (), vary: Variations = (), trials: int | None = None
) -> SweepPlan:
    """Check every point of a sweep without running any.

    ``vary`` adds to the scenario's own ``sweep.vary``, and an override of a key that the scenario varies pins it.
    """
    base = load_scenario(scenario, overrides)
    pinned = set(overrides) if isinstance(overrides, Mapping) else {parse_assignment(text)[0] for text in overrides}
    axes = {key: values for key, values in base.sweep.vary.items() if key not in pinned} | _read_variations(vary)
    trials, points = base.sweep.trials if trials is None else trials, math.prod(map(len, axes.values()))
    for key, values in axes.items():
        if not values or len(set(map(_as_text, values))) < len(values) or key.split(".")[0] in ("sweep", "name"):
            raise InputError(f"Cannot vary '{key}': it must be a key of the run, with one or more values, each once.")
    if not (points <= MAX_POINTS and 1 <= trials <= MAX_TRIALS / points):
        limits = f"{MAX_POINTS:,} points, and 1 to {MAX_TRIALS:,} trials in all"
        raise InputError(f"This sweep has {points:,} points of {trials:,} trials. The limits are {limits}.")
    settings = [dict(zip(axes, combination, strict=True)) for combination in itertools.product(*axes.values())]
    scenarios = []
    groups: dict[str, list[int]] = {}
    for number, setting in enumerate(settings):
        try:
            scenarios.append(load_scenario(base, setting))
        except InputError as error:
            raise InputError(str(error).replace("--set ", "varied key ")) from None
        simulated = scenarios[-1].model_dump_json(exclude={"fusion", "validation", "expect", "description"})
        groups.setdefault(simulated, []).append(number)
    base = base.model_copy(update={"sweep": type(base.sweep)(vary=axes, trials=trials)})
    values = [{key: _as_text(value) for key, value in setting.items()} for setting in settings]
    return SweepPlan(base, values, scenarios, list(groups.values()))
