"""What is kept of each window between the two passes and after them. An interrupted job resumes from it."""

import pickle
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from fusion.data import Crosschecks
from fusion.l1 import L1Window
from fusion.support import InputError, PathLike, Provenance, atomic, create_hdf5, join_windows

#: The size of a window's draft, for each sample of all six links [bytes].
DRAFT_BYTES = 171
#: What pickle calls to build numpy's arrays and scalars.
_NUMPY = {"ndarray", "dtype", "_frombuffer", "_reconstruct", "scalar"}


class _Unpickler(pickle.Unpickler):
    """Builds arrays and fusion's own records, and calls nothing else: a folder may come from anyone."""

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package == "numpy" and name in _NUMPY:
            return super().find_class(module, name)
        if package == "fusion" and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:  # a class, and not one that it imports
                return found
        raise pickle.UnpicklingError(f"{module}.{name} has no place in a checkpoint")


class Checkpoints:
    """Files by window and kind in a scratch folder, which one version of the code both writes and reads.

    Without ``keep_drafts``, which spares the disk, the second pass makes each draft again.
    """

    def __init__(self, folder: Path, provenance: Provenance, keep_drafts: bool = True) -> None:
        self.folder = folder
        self.provenance = provenance
        self.keep_drafts = keep_drafts

    def name(self, number: int) -> str:
        """What the names of a window's files begin with."""
        return f"{number:05d}"

    def _path(self, number: int, kind: str) -> Path:
        return self.folder / f"{self.name(number)}-{kind}.pickle"

    def get(self, number: int, kind: str) -> Any:
        """The record of one kind for the window ``number``; None if it was not kept, or is damaged."""
        try:
            with self._path(number, kind).open("rb") as file:
                return _Unpickler(file).load()
        except (FileNotFoundError, EOFError, pickle.UnpicklingError):
            return None

    def put(self, number: int, kind: str, record: Any) -> None:
        """Keep one of fusion's records for the window ``number``. Its file appears whole or not at all."""
        with atomic(self._path(number, kind)) as temporary, temporary.open("wb") as file:
            pickle.dump(record, file, protocol=5)

    def drop(self, number: int, kind: str) -> None:
        """Free the space of a record that is no longer needed."""
        self._path(number, kind).unlink(missing_ok=True)

    def each(self, kind: str, count: int) -> Iterator[Any]:
        """The records of one kind, one window at a time."""
        for number in range(count):
            record = self.get(number, kind)
            if record is None:
                raise InputError(f"{self._path(number, kind)} is damaged. Remove its folder, and start again.")
            yield record

    def part(self, number: int, kind: str) -> Path:
        """The path of a finished window's HDF5 file of one kind, such as its ranges."""
        return self.folder / f"{self.name(number)}-{kind}.h5"

    def write_product(self, number: int, product: Any) -> None:
        """Store what the recipe has concluded, which here is the window's ranges."""
        without_checks = replace(product, crosschecks=Crosschecks())
        without_checks.write(self.part(number, "ranges"), self.provenance)

    def keep_results(self, number: int, product: Any, l1: L1Window | None) -> None:
        """Store a finished window's product, and its part of an L1 file if it has one."""
        self.write_product(number, product)
        if l1:
            self.put(number, "l1", l1)

    def join(self, kind: str, count: int, path: PathLike, checks: Crosschecks | None = None) -> None:
        """Put ``count`` windows' files of one kind end to end. Ranges need the checks of the whole record."""
        parts = [self.part(number, kind) for number in range(count)]
        with create_hdf5(path, kind, self.provenance, copy_of=parts[0] if count == 1 else None) as file:
            if count > 1:
                join_windows(parts, file, copy_rest=checks is None)
            elif checks:
                Crosschecks.remove(file)
            if checks:
                checks.store(file)
