"""Arrays that wait in a nameless file, and take up memory only while they are used."""

import contextlib
import contextvars
import io
import mmap
import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from fusion.support.allocator import return_freed_memory

T = TypeVar("T")

#: Smaller arrays stay in memory [bytes].
_LEAST_BYTES = 2**22
_FOLDER = contextvars.ContextVar[Path | None]("shelves", default=None)
_SHELVES, _LOCK = weakref.WeakSet[mmap.mmap](), threading.Lock()


def _is_shelved(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def _in_file(array: NDArray[Any], folder: Path) -> NDArray[Any]:
    with tempfile.TemporaryFile(dir=folder, prefix=".") as file:
        for row in np.atleast_2d(array):  # written, not mapped, so that a full disk is an error and no crash
            file.write(np.ascontiguousarray(row).data)
        file.flush()
        try:
            shelf = mmap.mmap(file.fileno(), 0)
        except OSError:  # some shared folders cannot map files
            return array
    with _LOCK:
        _SHELVES.add(shelf)
    return np.ndarray(array.shape, array.dtype, shelf)


@contextlib.contextmanager
def shelves_in(folder: Path | None, samples: int) -> Iterator[None]:
    """Let the calling thread shelve arrays in this folder, if six rows of so many samples are large enough."""
    token = _FOLDER.set(folder if 6 * 8 * samples >= _LEAST_BYTES else None)
    try:
        yield
    finally:
        _FOLDER.reset(token)


class _Packer(pickle.Pickler):
    """Pickles a record without its large arrays, which it shelves and keeps by their ``id``."""

    def __init__(self, file: IO[bytes], folder: Path) -> None:
        super().__init__(file, protocol=5)
        self._folder, self._originals, self.arrays = folder, list[Any](), dict[int, NDArray[Any]]()

    def persistent_id(self, each: Any) -> int | None:
        if type(each) is not np.ndarray or each.nbytes < _LEAST_BYTES or each.dtype.hasobject:
            return None
        if id(each) not in self.arrays:
            self._originals.append(each)  # or another array could get its id
            self.arrays[id(each)] = each if _is_shelved(each) else _in_file(each, self._folder)
        return id(each)


class _Unpacker(pickle.Unpickler):
    def __init__(self, file: IO[bytes], arrays: dict[int, NDArray[Any]]) -> None:
        super().__init__(file)
        self._arrays = arrays

    def persistent_load(self, key: int) -> NDArray[Any]:
        return self._arrays[key]


def shelved(record: T) -> T:
    """A copy of a picklable record, with its large arrays on shelves; the record itself if there are none."""
    if (folder := _FOLDER.get()) is None:
        return record
    (packer := _Packer(rest := io.BytesIO(), folder)).dump(record)
    rest.seek(0)
    return cast(T, _Unpacker(rest, packer.arrays).load())


def put_back() -> None:
    """Between two steps of work: give up the memory that shelved arrays have taken. They stay valid."""
    with _LOCK:
        shelves = list(_SHELVES)
    if shelves and hasattr(mmap, "MADV_DONTNEED"):
        for shelf in shelves:
            shelf.madvise(mmap.MADV_DONTNEED)
        return_freed_memory()
