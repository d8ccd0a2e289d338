"""Arrays that wait in a nameless file, and take up memory only while they are used."""

import contextlib
import contextvars
import io
import mmap
import pickle
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fusion.support.execution import return_freed_memory

T = TypeVar("T")

#: Smaller arrays stay in memory [bytes].
_LEAST_BYTES = 2**22
_FOLDER = contextvars.ContextVar[Path | None]("shelves", default=None)
_SHELVES = weakref.WeakSet[mmap.mmap]()


def _is_shelved(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def _in_file(array: NDArray[Any], folder: Path) -> NDArray[Any]:
    with tempfile.TemporaryFile(dir=folder, prefix=".") as file:
        for row in np.atleast_2d(array):  # written, not mapped, so that a full disk is an error and no crash
            file.write(np.ascontiguousarray(row).data)
        file.flush()
        _SHELVES.add(shelf := mmap.mmap(file.fileno(), 0))
    return np.ndarray(array.shape, array.dtype, shelf)


@contextlib.contextmanager
def shelves_in(folder: Path | None) -> Iterator[None]:
    """Let the calling thread shelve arrays in this folder."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def shelved(record: T) -> T:
    """A copy of a picklable record, with its large arrays on shelves; the record itself if there are none."""
    folder = _FOLDER.get()
    if folder is None:
        return record
    arrays: dict[int, tuple[Any, Any]] = {}

    class Packer(pickle.Pickler):
        def persistent_id(self, each: Any) -> int | None:
            if type(each) is not np.ndarray or each.nbytes < _LEAST_BYTES or each.dtype.hasobject:
                return None
            if id(each) not in arrays:
                arrays[id(each)] = each, each if _is_shelved(each) else _in_file(each, folder)
            return id(each)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return arrays[key][1]

    try:
        Packer(rest := io.BytesIO(), protocol=5).dump(record)
        copy: T = Unpacker(io.BytesIO(rest.getvalue())).load()
    finally:
        arrays.clear()  # the two classes would hold them until the next search for cycles
    return copy


def put_back() -> None:
    """Between two steps of work: give up the memory that shelved arrays have taken. They stay valid."""
    if (shelves := list(_SHELVES)) and hasattr(mmap, "MADV_DONTNEED"):
        for shelf in shelves:
            shelf.madvise(mmap.MADV_DONTNEED)
        return_freed_memory()
