"""Ranges that stay in their file until they are asked for."""

import sys
import threading
import weakref
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from fusion.data import Estimate, Ranges
from fusion.numerics import LINKS
from fusion.support import PARTS, FileStamp, PathLike, open_hdf5, require_parts, require_unchanged


class _Source:
    """A file of ranges, as it was when this was made.

    It is held open, so that it may be moved, replaced or deleted meanwhile; HDF5 holds no lock on it. On Windows an
    open file cannot be replaced, and HDF5 finds a file's parts only from its path. Those are opened for each read.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path).resolve()
        self._lock = threading.Lock()
        with open_hdf5(path) as file:
            can_be_held = sys.platform != "win32" and PARTS not in file
        self._held = self._path.open("rb") if can_be_held else None
        self._place = self._held.fileno() if self._held else self._path
        self._stamp = FileStamp.of(self._place)
        if self._held:
            weakref.finalize(self, self._held.close)

    def read(self, name: str, samples: range) -> Any:
        """Some samples of the series ``name`` for all six links. Refuse a file that has changed meanwhile."""
        try:
            with self._lock, h5py.File(self._held or self._path, "r") as file:
                rows = np.array([file[name][link][samples.start : samples.stop] for link in LINKS])
                require_parts(file, self._path)
                return rows
        finally:  # another file would also explain a failure
            require_unchanged(self._place, self._stamp, self._path, "These ranges were to be read from it.")


@dataclass(frozen=True)
class _Rows:
    """Stands for some samples of a series that has not been read. It has a shape, and can be cropped by slicing."""

    source: _Source
    name: str
    samples: range

    @property
    def shape(self) -> tuple[int, int]:
        return 6, len(self.samples)

    def __getitem__(self, index: tuple[slice, slice]) -> Self:
        _, span = index
        return replace(self, samples=self.samples[span])


class _OnDemand:
    """Reads each series of a frozen dataclass when it is first used. Copies and pickles hold all of them."""

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if isinstance(value, _Rows):
            value = value.source.read(value.name, value.samples)
            object.__setattr__(self, name, value)
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in list(vars(self))}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {vars(self)['pseudorange'].shape[1]} samples>"


def _recast(ranges: Ranges, ranges_class: type, estimate_class: type) -> Any:
    """Copy the fields of some ranges and of their estimates into other classes. ``vars`` avoids reading a series."""
    estimates = {name: estimate_class(**vars(estimate)) for name, estimate in ranges.estimates.items()}
    fields = vars(ranges) | {"estimates": estimates}
    return ranges_class(**fields)


class StoredEstimate(_OnDemand, Estimate):
    """An estimate in a file."""


class StoredRanges(_OnDemand, Ranges):
    """Ranges in a file. Each series is read when it is first used, so crop a long record before using one."""

    @classmethod
    def _from_bare(cls, bare: Ranges) -> Self:
        """Stored ranges from plain ones that hold a stand-in for each series."""
        return _recast(bare, cls, StoredEstimate)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        source = _Source(path)

        def rows(group: h5py.Group, name: str) -> _Rows:
            return _Rows(source, group[name].name, range(group[name][LINKS[0]].size))

        return cls._from_bare(cls._read(path, rows))

    @property
    def time(self) -> Any:
        return (self.first_sample + np.arange(sample_count(self))) / self.fs

    def crop(self, start: int, stop: int) -> Self:
        bare = _recast(self, Ranges, Estimate)  # plain ranges slice the stand-ins, and read nothing
        return self._from_bare(bare.crop(start, stop))


def sample_count(ranges: Ranges) -> int:
    """The length of the series, without reading one."""
    return int(vars(ranges)["pseudorange"].shape[1])
