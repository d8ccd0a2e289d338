"""In words, what differs between a stored result and the one that would overwrite it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fusion.support import Provenance, package_versions
from scenarios import Scenario
from validation.regression.differences import changed_keys, changed_scenario_keys, scenario_record, stored_scenario

#: A message lists at most so many differences.
_MOST_LINES = 6
#: By the file that marks its folder as finished, the command.
COMMANDS = {
    "metrics.json": "run",
    "sweep.json": "sweep",
    "claims.json": "paper",
    "solution.json": "solve",
    "budget.json": "budget",
    "receiver.json": "receiver",
}
#: The entries of a provenance that are compared.
_RECORDED = ("input", "settings", "plugins", "stages", "solved for", "reduced", "orbits", "versions")


def _told(lines: list[str]) -> str:
    """Some differences as indented lines. Without any, it names the causes that a provenance does not show."""
    if not lines:
        lines = ["an override, the content of an input file, or the values that your own functions hold"]
    if len(lines) > _MOST_LINES:
        lines = [*lines[:_MOST_LINES], f"and {len(lines) - _MOST_LINES} more"]
    return "".join(f"\n  {line}" for line in lines)


def _provenance_lines(old: Provenance, new: Provenance) -> list[str]:
    new = {"versions": package_versions(), **new}
    before = {key: old.get(key) for key in _RECORDED}
    after = {key: new.get(key) for key in _RECORDED}
    return changed_keys(before, after)


def what_differs_in_a_file(old: Provenance, new: Provenance) -> str:
    """How the ``old`` provenance of an HDF5 file differs from a ``new`` one, as indented lines."""
    if not old:
        return _told(["it was not written by this command"])
    if "scenario" in old and "scenario" in new:
        return _told([*changed_scenario_keys(old["scenario"], new["scenario"]), *_provenance_lines(old, new)])
    return _told(_provenance_lines(old, new))


def what_differs_in_a_folder(
    folder: Path, old: Mapping[str, Any], new: Provenance, command: str, scenario: Scenario | None
) -> str:
    """How a folder's results differ from new ones, as indented lines. ``old`` is its manifest's provenance, if any."""
    if not old:
        return _told(["it has no manifest.json that says how they were made"])
    lines = [
        f"command: {was} -> {command}" for seal, was in COMMANDS.items() if (folder / seal).exists() and was != command
    ]
    if scenario and (stored := stored_scenario({}, folder)):
        lines += changed_scenario_keys(stored, scenario_record(scenario))
    return _told(lines + _provenance_lines(old, new))
