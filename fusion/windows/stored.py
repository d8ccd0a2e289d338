"""Ranges that stay in their file until they are asked for."""

import threading
import weakref
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from fusion.data import Estimate, Ranges
from fusion.numerics import LINKS
from fusion.support import PathLike


class _Source:
    """A file that is held open, so that it may be moved, replaced or deleted meanwhile. HDF5 holds no lock on it."""

    def __init__(self, path: PathLike) -> None:
        self._file, self._lock = Path(path).open("rb"), threading.Lock()  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self._file.close)

    def read(self, name: str, samples: range) -> Any:
        with self._lock, h5py.File(self._file, "r") as file:
            rows = np.empty((6, len(samples)), file[name][LINKS[0]].dtype)
            for row, link in zip(rows, LINKS, strict=True):
                row[:] = file[name][link][samples.start : samples.stop]
        return rows


@dataclass(frozen=True)
class _Rows:
    """Stands for a series, as far as cropping it needs."""

    source: _Source
    name: str
    samples: range

    @property
    def shape(self) -> tuple[int, int]:
        return 6, len(self.samples)

    def __getitem__(self, index: tuple[slice, slice]) -> Self:
        return replace(self, samples=self.samples[index[1]])


class _OnDemand:
    """Reads each series of a frozen dataclass when it is first used. Copies and pickles hold all of them."""

    def __getattribute__(self, name: str) -> Any:
        if isinstance(value := object.__getattribute__(self, name), _Rows):
            object.__setattr__(self, name, value := value.source.read(value.name, value.samples))
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in list(vars(self))}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {vars(self)['pseudorange'].shape[1]} samples>"


def _recast(ranges: Ranges, kind: type, estimate: type) -> Any:
    """The same fields in other classes, without reading a series."""
    estimates = {name: estimate(**vars(each)) for name, each in ranges.estimates.items()}
    return kind(**vars(ranges) | {"estimates": estimates})


class StoredEstimate(_OnDemand, Estimate):
    """An estimate in a file."""


class StoredRanges(_OnDemand, Ranges):
    """Ranges in a file. Each series is read when it is first used, so crop a long record before using one."""

    @classmethod
    def _around(cls, bare: Ranges) -> Self:
        return _recast(bare, cls, StoredEstimate)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        source = _Source(path)

        def rows(group: h5py.Group, name: str) -> _Rows:
            return _Rows(source, group[name].name, range(group[name][LINKS[0]].size))

        return cls._around(cls._read(path, rows))

    @property
    def time(self) -> Any:
        return (self.first_sample + np.arange(sample_count(self))) / self.fs

    def crop(self, start: int, stop: int) -> Self:
        return self._around(_recast(self, Ranges, Estimate).crop(start, stop))


def sample_count(ranges: Ranges) -> int:
    """The length of the series, without reading one."""
    return int(vars(ranges)["pseudorange"].shape[1])
