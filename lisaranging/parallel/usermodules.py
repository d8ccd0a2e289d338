"""The user's own modules behind a function: finding them, and importing them where their files are not."""

import ast
import contextlib
import importlib.util
import inspect
import site
import sys
import sysconfig
import textwrap
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_OURS = ("fusion", "lisaranging", "reports", "scenarios", "sim", "validation")
_LIBRARIES = [Path(folder).resolve() for folder in (sysconfig.get_path("stdlib"), *site.getsitepackages())]
#: Tells this process from its workers.
PROCESS = uuid.uuid4().hex


@dataclass(frozen=True)
class Source:
    """A module's file and its text. ``folders`` are a package's; a package without ``__init__.py`` has no file."""

    path: str | None
    text: bytes
    folders: tuple[str, ...] | None


def _is_users(name: str, spec: Any) -> bool:
    """Whether a module is Python source that lies outside the installed libraries."""
    place = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
    if name.partition(".")[0] in _OURS or not place or (spec.origin and not place.endswith(".py")):
        return False
    path = Path(place).resolve()
    installed = {"site-packages", "dist-packages"} & set(path.parts) or any(map(path.is_relative_to, _LIBRARIES))
    return not installed


def is_users(module: ModuleType | None) -> bool:
    """Whether an imported module is the user's own."""
    spec = getattr(module, "__spec__", None)
    return bool(module and spec and _is_users(module.__name__, spec))


def _locate(name: str) -> ModuleSpec | None:
    """Where an import would find a module, or the working folder has it. Nothing is imported."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    parent, _, last = name.rpartition(".")
    if not parent:
        return importlib.util.find_spec(name) or PathFinder.find_spec(name, [str(Path.cwd())])
    folders = getattr(_locate(parent), "submodule_search_locations", None)
    return PathFinder.find_spec(last, list(folders)) if folders else None


def imported_by(source: str | bytes, package: str) -> Iterator[str]:
    """The names that some source text may import as modules, at its top or inside its functions."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                with contextlib.suppress(ImportError):
                    parent = importlib.util.resolve_name("." * level + (module or ""), package)
                    yield from (parent, *(f"{parent}.{alias.name}" for alias in names))
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(function).endswith(("import_module", "__import__")) and not name.startswith("."):
                    yield name


def imported_inside(function: FunctionType) -> list[str]:
    """The names that one function, such as a notebook's, may import as modules.

    Without its source, every name that it uses may be a module.
    """
    try:
        return list(imported_by(textwrap.dedent(inspect.getsource(function)), ""))
    except (OSError, SyntaxError):
        return list(function.__code__.co_names)


def find_sources(names: Iterable[str]) -> dict[str, Source]:
    """Those of some modules that are the user's, with all of the user's that they import, by name."""
    found = {}
    waiting = list(names)
    seen = {"", "__main__"}
    while waiting:
        name = waiting.pop()
        if name in seen:
            continue
        seen.add(name)
        spec = _locate(name)
        if spec is None or not _is_users(name, spec):
            continue
        folders = None if spec.submodule_search_locations is None else tuple(spec.submodule_search_locations)
        parent = name.rpartition(".")[0]
        package = parent if folders is None else name
        waiting.append(parent)
        with contextlib.suppress(OSError, SyntaxError, ValueError):  # an import of it will say what is wrong
            found[name] = Source(spec.origin, Path(spec.origin).read_bytes() if spec.origin else b"", folders)
            waiting += imported_by(found[name].text, package)
    return dict(sorted(found.items()))


#: By module, its spec and text when it was first seen. Importing or reloading a module gives it a new spec.
_FIRST_SEEN: dict[str, tuple[Any, bytes]] = {}


def edited_since_import(sources: Mapping[str, Source]) -> list[str]:
    """The imported modules whose files have changed since an earlier call saw them."""
    edited = []
    for name, source in sources.items():
        spec = getattr(sys.modules.get(name), "__spec__", None)
        first_spec, first_text = _FIRST_SEEN.setdefault(name, (spec, source.text))
        if first_spec and first_spec is not spec:  # it has been imported anew since
            _FIRST_SEEN[name] = spec, source.text
        elif spec and first_text != source.text:
            edited.append(name)
    return edited


def forget(names: Iterable[str]) -> None:
    """Make the next import of some modules read their files."""
    for name in names:
        _FIRST_SEEN.pop(name, None)
        sys.modules.pop(name, None)
    importlib.invalidate_caches()


class _Loader(SourceFileLoader):
    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, source.path or name)
        self._text = source.text

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self._text, self.path)


class _Finder:
    """Serves modules from their texts. They keep their paths, so data files beside them open on a shared disk."""

    sources: Mapping[str, Source] = {}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (source := self.sources.get(name)) is None:
            return None
        spec = ModuleSpec(name, _Loader(name, source), origin=source.path)
        spec.has_location = source.path is not None
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec


@contextlib.contextmanager
def imported_anew(sources: Mapping[str, Source]) -> Iterator[None]:
    """Have imports of some modules run these texts. Python's bytecode misses an edit of the same size in one second."""
    forget(sources)
    finder = _Finder()
    finder.sources = sources
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


_FINDER = _Finder()


def serve(sources: Mapping[str, Source]) -> None:
    """On a worker: import these texts from now on, in place of its own files and of an earlier sweep's."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    if sources != _FINDER.sources:
        for name in {*sources, *_FINDER.sources}:
            sys.modules.pop(name, None)
        _FINDER.sources = sources
