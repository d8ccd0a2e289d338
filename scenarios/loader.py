"""From a name or a path, through ``extends`` and overrides, to a checked scenario."""

from pathlib import Path
from typing import Any

from fusion.data import Overrides, layered, override_layers
from fusion.support import InputError, Origin, PathLike, Tree, check_header, read_document, suggest
from scenarios.disturbances import FILE_SECTIONS
from scenarios.schema import NAMED_ORBITS, Scenario

MAX_EXTENDS = 20

_FOLDER = Path(__file__).parent


def shipped_scenarios() -> dict[str, str]:
    """List the scenarios that come with the package.

    Returns
    -------
    dict of str to str
        Their descriptions, by name.
    """
    return {path.stem: read_document(path).get("description", "").strip() for path in sorted(_FOLDER.glob("*.yaml"))}


def _locate(name: str, folder: Path, asker: Path | None = None) -> Path:
    """A file of that name wins over a shipped scenario, unless it is the very file that asks."""
    local, shipped = folder / Path(name).expanduser(), _FOLDER / f"{name}.yaml"
    if local.is_file() and local.resolve() != asker:
        return local
    if shipped.parent == _FOLDER and shipped.is_file():
        return shipped
    if local.is_file():
        return local
    names = sorted(path.stem for path in _FOLDER.glob("*.yaml"))
    raise InputError(f"'{name}' is neither a file nor a shipped scenario. {suggest(name, names)}")


def _read_chain(path: Path) -> list[Tree]:
    """A file and those that it extends, the most basic first."""
    chain: list[Tree] = []
    seen: list[Path] = []
    while True:
        if path.resolve() in seen:
            raise InputError(f"'extends' runs in a cycle: {' -> '.join(p.name for p in (*seen, path))}.")
        if len(seen) > MAX_EXTENDS:
            raise InputError(f"{seen[0]}: 'extends' goes deeper than the limit of {MAX_EXTENDS} files.")
        seen.append(path.resolve())
        tree = read_document(path)
        check_header(
            {"format": "lisaranging-scenario", "format_version": tree.pop("format_version", 1)}, "scenario", path
        )
        if chain:  # these describe one file alone
            tree.pop("name", None)
            tree.pop("description", None)
        chain.insert(0, tree)
        if (parent := tree.pop("extends", None)) is None:
            return chain
        origin = tree.origins["extends"]
        try:
            path = _locate(str(parent), origin.folder, seen[-1])
        except InputError as error:
            raise InputError(f"{origin}: extends: {error}") from None


def _anchored(orbits: Any, origin: Origin) -> Any:
    """Orbit files as absolute paths, counted from the file that names them."""
    if orbits in NAMED_ORBITS:
        return orbits
    listed = isinstance(orbits, list | tuple)
    names = list(orbits) if listed else [orbits]
    if len(names) != (3 if listed else 1) or not all(isinstance(name, str | Path) for name in names):
        raise InputError(f"{origin}: orbits: give {', '.join(NAMED_ORBITS)}, an orbit file, or three OEM files.")
    paths = [(origin.folder / Path(name).expanduser()).resolve() for name in names]
    for path in paths:
        if not path.is_file():
            hint = "" if listed or path.suffix else f" {suggest(path.name, NAMED_ORBITS)}"
            raise InputError(f"{origin}: orbits: there is no file {path}.{hint}")
    return [str(path) for path in paths] if listed else str(paths[0])


def _anchored_file(name: Any, origin: Origin) -> Any:
    """A section's file as an absolute path. The schema deals with what is no name at all."""
    if not isinstance(name, str | Path):
        return name
    if not (path := (origin.folder / Path(name).expanduser()).resolve()).is_file():
        raise InputError(f"{origin}: there is no file {path}.")
    return str(path)


def _anchor_paths(layer: Tree) -> Tree:
    if "orbits" in layer:
        layer["orbits"] = _anchored(layer["orbits"], layer.origins["orbits"])
    for key in FILE_SECTIONS:
        if isinstance(section := layer.get(key), dict) and "file" in section:
            origin = getattr(section, "origins", {}).get("file", layer.origins[key])
            layer[key] = Tree(section)
            layer[key]["file"] = _anchored_file(section["file"], origin)
    vary = layer["sweep"].get("vary") if isinstance(layer.get("sweep"), dict) else None
    for key, anchor in ({"orbits": _anchored} | {f"{name}.file": _anchored_file for name in FILE_SECTIONS}).items():
        if isinstance(vary, Tree) and isinstance(vary.get(key), list):
            vary[key] = [anchor(value, vary.origins[key]) for value in vary[key]]
    return layer


def load_scenario(source: PathLike | Scenario, overrides: Overrides = ()) -> Scenario:
    """Load a scenario, or copy one, with some keys changed.

    Parameters
    ----------
    source : str, path or Scenario
        The name of a shipped scenario, a file, or a loaded one.
    overrides : list of str or mapping, optional
        Changes of dotted keys, as ``["prn.noise=1 m rms"]`` or ``{"prn.noise": "1 m rms"}``.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        With the file, line and key of what is wrong.

    Examples
    --------
    >>> import scenarios
    >>> scenarios.load_scenario("demo", ["duration=20 min"]).duration  # [s]
    1200.0
    """
    if isinstance(source, Scenario):
        if not overrides:
            return source
        origin, layers = Origin(source.name), [Tree(source.to_data())]
    else:
        path = _locate(str(source), Path())
        origin, layers = Origin(str(path)), [Tree({"name": path.stem}), *map(_anchor_paths, _read_chain(path))]
    return layered(Scenario, [*layers, *map(_anchor_paths, override_layers(overrides))], origin)
