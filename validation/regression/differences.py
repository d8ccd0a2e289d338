"""What was different in the making of two results: scenario keys, the user's code, and versions."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol

from fusion.data import compact, layered
from fusion.support import InputError, Origin, PathLike, Provenance, Tree, package_versions, read_document
from scenarios import Scenario
from scenarios.metrics import PLUGIN_PREFIX

_LONGEST_VALUE = 100
#: The scenario's keys that leave the simulated data as they are.
_AFTER_SIMULATION = {"name", "description", "fusion", "validation", "streaming", "expect", "sweep"}


class Made(Protocol):
    """The results of a run or of a sweep."""

    @property
    def scenario(self) -> Mapping[str, Any]: ...

    @property
    def provenance(self) -> Provenance: ...


def scenario_record(scenario: Scenario) -> dict[str, Any]:
    """A scenario as it is stored with its results."""
    return compact(scenario.to_data())


def stored_scenario(content: Mapping[str, Any], folder: PathLike) -> dict[str, Any]:
    """The scenario in a results file. Format 1 has it only in the file beside, which a baseline may lack."""
    if content.get("scenario"):
        return dict(content["scenario"])
    with contextlib.suppress(InputError):
        tree = read_document(Path(folder) / "scenario.yaml")
        return {key: value for key, value in tree.items() if key != "format_version"}
    return {}


def _in_full(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """With shorthands expanded, and with the defaults of keys that a later version has added."""
    try:
        return layered(Scenario, [Tree(record)], Origin("scenario")).to_data()
    except InputError:
        return record


def _text(value: Any) -> str:
    text = "none" if value is None else json.dumps(compact(value), ensure_ascii=False).replace('"', "")
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE // 2]}…{text[-_LONGEST_VALUE // 2 :]}"


def _unequal(old: Any, new: Any) -> Any:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return f"{_text(old)} -> {_text(new)}"
    return {key: _unequal(old.get(key), new.get(key)) for key in {**old, **new} if old.get(key) != new.get(key)}


def _lines(old: Mapping[str, Any], new: Mapping[str, Any], *, prefix: str = "") -> Iterator[str]:
    def walk(tree: Any, key: str) -> Iterator[str]:
        if isinstance(tree, str):
            yield f"{prefix}{key}: {tree}"
        else:
            for name, branch in tree.items():
                yield from walk(branch, f"{key}.{name}" if key else name)

    return walk(compact(_unequal(old, new)), "")


def changed_keys(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """A line such as ``prn.noise: 0.3 m rms -> 1 m rms`` for each dotted key that differs."""
    return list(_lines(old, new))


def changed_scenario_keys(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The same for two stored scenarios, without their descriptions."""
    return changed_keys(*({**_in_full(each), "description": ""} for each in (old, new)))


def _basic_keys(results: Made) -> dict[str, Any]:
    """What every format records of the scenario."""
    keys = {key: getattr(results, key, None) for key in ("name", "engine", "duration")}
    return {"seed": results.provenance.get("seed"), **keys}


def _scenario_lines(old: Made, new: Made) -> Iterator[str]:
    if old.scenario and new.scenario:
        if old.scenario != new.scenario:
            yield from changed_scenario_keys(old.scenario, new.scenario)
        return
    known = _basic_keys(old), _basic_keys(new)
    yield from _lines(*(each | {"duration": each["duration"] and f"{each['duration']:.10g} s"} for each in known))
    lacking = "the new result does" if old.scenario else "the baseline does" if new.scenario else "the results do"
    yield f"other scenario keys: unknown, as {lacking} not record them"


def saw_same_data(old: Made, new: Made) -> bool:
    """Whether two results come from the same seed and simulation, as far as both record it."""
    if old.scenario and new.scenario:
        before, after = (_in_full(each.scenario) for each in (old, new))
        return all(before.get(key) == after.get(key) for key in {*before, *after} - _AFTER_SIMULATION)
    before, after = _basic_keys(old) | {"name": ""}, _basic_keys(new) | {"name": ""}
    return before["seed"] is not None and before == after


def _held_lines(old: Made, new: Made) -> Iterator[str]:
    """The user's functions whose code is the same on both sides, but not the values that they hold or read."""
    code, new_code = (each.provenance.get("code", {}) for each in (old, new))
    before, after = (each.provenance.get("state", {}) for each in (old, new))
    for role in (role for role in code if role != "lisaranging" and code[role] == new_code.get(role)):
        states = before.get(role), after.get(role)
        if not all(states):
            yield f"values in {role}: cannot be compared, and may have changed"
        elif states[0] != states[1]:
            yield f"values in {role}: changed"


def list_differences(old: Made, new: Made, old_groups: set[str], new_groups: set[str]) -> list[str]:
    """One line for each difference. ``groups`` are those of the metrics, which name the plugins in any format."""
    lines = list(_scenario_lines(old, new))
    plugins = (
        {"plugins": sorted(g.removeprefix(PLUGIN_PREFIX) for g in groups if g.startswith(PLUGIN_PREFIX)) or None}
        for groups in (old_groups, new_groups)
    )
    lines += _lines(*plugins)
    stages = [each.provenance.get("stages", {}) for each in (old, new)]
    built_in = dict.fromkeys({**stages[0], **stages[1]}, "built-in")
    lines += _lines(built_in | stages[0], built_in | stages[1], prefix="stage ")
    before, after = (each.provenance.get("code", {}) for each in (old, new))
    lines += [f"code of {name}: changed" for name in before if after.get(name, before[name]) != before[name]]
    lines += _held_lines(old, new)
    versions = (each.provenance.get("versions", package_versions()) for each in (old, new))  # none while in memory
    return [*lines, *_lines(*versions, prefix="version of ")]
