"""The public interface as plain facts. ``python -m tests.interface FILE`` records those of a release."""

import dataclasses
import enum
import importlib
import inspect
import json
import sys
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

from lisaranging.cli import app
from scenarios import Scenario, shipped_scenarios
from scenarios.metrics import GROUPS

PACKAGES = ("lisaranging", "fusion", "scenarios", "sim", "validation", "reports")


def _is_ours(value):
    return getattr(value, "__module__", "").partition(".")[0] in PACKAGES


def _classes_in(annotation):
    if inspect.isclass(annotation) and _is_ours(annotation):
        return [annotation]
    return [found for argument in typing.get_args(annotation) for found in _classes_in(argument)]


def _keys(model, prefix=""):
    for name, field in model.model_fields.items():
        yield prefix + name
        for inner in _classes_in(field.annotation):
            yield from _keys(inner, f"{prefix}{name}.") if issubclass(inner, BaseModel) else ()


def describe():
    """``offered`` may only grow. ``required``, the arguments without a default, may not grow for a given call."""
    offered, required, seen = set(), {}, set()

    def call(name, function):
        signature = inspect.signature(function)
        required[name] = []
        for place, argument in enumerate(each for each in signature.parameters.values() if each.name[0] != "_"):
            offered.add(f"{name}({argument.name})")
            if argument.kind is not argument.KEYWORD_ONLY:
                offered.add(f"{name}({argument.name}) at {place}")
            if argument.default is argument.empty:
                required[name].append(argument.name)
        for kind in _classes_in(signature.return_annotation):
            attributes(kind)

    def attributes(kind):
        """Also of the classes that users get without naming them."""
        if kind in seen:
            return
        seen.add(kind)
        fields = (
            {field.name: field.type for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
        )
        fields |= {name: field.annotation for name, field in getattr(kind, "model_fields", {}).items()}
        members = {name: each for base in kind.__mro__ if _is_ours(base) for name, each in vars(base).items()}
        for name in (name for name in {*fields, *members} if not name.startswith(("_", "model_"))):
            member = getattr(kind, name, None)
            offered.add(f"{kind.__name__}.{name}" + (f" = {member.value}" if isinstance(member, enum.Enum) else ""))
            if inspect.isroutine(member) and callable(member) and _is_ours(member) and name not in fields:
                call(f"{kind.__name__}.{name}", member)
            for inner in _classes_in(fields.get(name)):
                attributes(inner)

    def names(module):
        for name in module.__all__:
            value = getattr(module, name)
            offered.add(path := f"{module.__name__}.{name}")
            if inspect.ismodule(value):
                names(value)
            elif inspect.isclass(value):
                attributes(value)
            if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception | enum.Enum)):
                call(path, value)

    for package in PACKAGES:
        names(importlib.import_module(package))
    for name, command in typer.main.get_command(app).commands.items():
        offered.update(f"command {name} {flag}" for option in command.params for flag in option.opts)
        required[f"command {name}"] = [option.opts[0] for option in command.params if option.required]
    offered.update(f"key {key}" for key in _keys(Scenario))
    offered.update(f"scenario {name}" for name in shipped_scenarios())
    offered.update(f"metric {group}.{name}" for group, (_, kinds) in GROUPS.items() for name in kinds)
    return {"offered": sorted(offered), "required": dict(sorted(required.items()))}


def breaks(released, current):
    """What a program written against ``released`` could trip over."""
    gone = sorted(set(released["offered"]) - set(current["offered"]))
    return gone + [
        f"{name} now requires {argument}"
        for name, arguments in released["required"].items()
        for argument in current["required"].get(name, ())
        if argument not in arguments
    ]


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(describe(), indent=0) + "\n")
