"""Which points of two sweeps are the same point, whatever units and spellings their values were typed in."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fusion.data import layered, override_layers
from fusion.support import InputError, Origin, Tree, in_common_unit
from scenarios import Scenario

#: Two values that differ by a smaller share are one value in two units.
_ROUNDING = 1e-12
#: Writing a value with six digits changes it by this share at most.
_SIX_DIGITS = 5e-6

#: A point's values as they were typed, by swept key.
Typed = Mapping[str, str]
#: A scenario's values in SI units, each under the path of keys and indices that leads to it.
_Leaves = dict[tuple[Any, ...], Any]


def _leaves(tree: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each plain value in nested mappings and lists, with its path."""
    if isinstance(tree, Mapping | list | tuple) and tree:
        for key, branch in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
            yield from _leaves(branch, (*path, key))
    else:
        yield path, tree


def _resolve(scenario: Mapping[str, Any], typed: Typed) -> _Leaves | None:
    """A stored scenario with a point's values laid over it; None if the two make no valid scenario."""
    try:
        layers = [Tree(scenario), *override_layers([f"{key}={text}" for key, text in typed.items()])]
        return dict(_leaves(layered(Scenario, layers, Origin("scenario")).model_dump()))
    except InputError:
        return None


def _is_same_value(one: Any, other: Any, share: float) -> bool:
    """Whether two values differ by less than a ``share``. An expectation's limits are still texts with units."""
    if isinstance(one, str) and isinstance(other, str):
        converted = in_common_unit([one, other])
        return math.isclose(*converted[0], rel_tol=share) if converted else one == other
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=share)
    return bool(one == other)


def _varying_paths(scenarios: Sequence[_Leaves]) -> set[tuple[Any, ...]]:
    """The paths at which some scenarios are not all alike."""
    first = scenarios[0]
    return {path for each in scenarios for path in first.keys() | each.keys() if first.get(path) != each.get(path)}


def _swept_keys(typed: Typed) -> set[str]:
    """A point's keys. One that ends in ``all`` sets what it would set without."""
    return {key.removesuffix(".all") for key in typed}


def _match_by_value(
    scenario: Mapping[str, Any], old: dict[int, Typed], new: dict[int, Typed], shares: Sequence[float]
) -> dict[int, int]:
    """By number of an ``old`` point, that of the ``new`` one with its values, to the first of the ``shares`` it can."""
    before = {number: leaves for number, typed in old.items() if (leaves := _resolve(scenario, typed))}
    after = {number: leaves for number, typed in new.items() if (leaves := _resolve(scenario, typed))}
    if not (before and after):
        return {}
    varying = _varying_paths([*before.values(), *after.values()])

    matches: dict[int, int] = {}
    for share in shares:
        for number in sorted(before.keys() - matches.keys()):
            for candidate, leaves in after.items():
                if all(_is_same_value(before[number].get(path), leaves.get(path), share) for path in varying):
                    matches[number] = candidate
                    del after[candidate]
                    break
    return matches


def match_points(
    scenario: Mapping[str, Any], old: Sequence[Typed], new: Sequence[Typed], rounded: bool
) -> dict[int, int]:
    """For each ``old`` point that the ``new`` sweep has too, its number there.

    Points that are not typed alike are laid over the baseline's ``scenario``, which gives their values in SI units.
    They are ``rounded`` if one sweep kept only six digits of them.
    """
    by_text = {frozenset(typed.items()): number for number, typed in enumerate(new)}
    texts = [frozenset(typed.items()) for typed in old]
    matches = {number: by_text[text] for number, text in enumerate(texts) if text in by_text}

    old_left = {number: typed for number, typed in enumerate(old) if number not in matches}
    taken = set(matches.values())
    new_left = {number: typed for number, typed in enumerate(new) if number not in taken}
    if not (old_left and new_left) or _swept_keys(old[0]) != _swept_keys(new[0]):
        return matches
    return matches | _match_by_value(scenario, old_left, new_left, [_ROUNDING, _SIX_DIGITS] if rounded else [_ROUNDING])
