"""Packages whose names are imported on first use. Together they take seconds, which a short command should not."""

import ast
import functools
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def lazy_front(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """``__getattr__`` and ``__dir__`` for a package whose ``from`` imports stand under ``if TYPE_CHECKING:``."""
    front = sys.modules[package]

    @functools.cache
    def homes() -> dict[str, tuple[str, str]]:
        blocks = [node for node in ast.parse(Path(str(front.__file__)).read_bytes()).body if isinstance(node, ast.If)]
        imports = [node for block in blocks for node in block.body if isinstance(node, ast.ImportFrom)]
        return {each.asname or each.name: (str(node.module), each.name) for node in imports for each in node.names}

    def find(name: str) -> Any:
        if name not in homes():
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        module, original = homes()[name]
        if module == package:
            return importlib.import_module(f"{package}.{original}")
        return getattr(importlib.import_module(module), original)

    return find, lambda: sorted({*vars(front), *homes()})
