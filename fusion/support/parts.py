"""An HDF5 file whose series lie in other files, its parts. They are virtual datasets, which any HDF5 program reads."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from fusion.support.errors import InputError
from fusion.support.files import FileStamp
from fusion.support.hdf5 import get_json, open_hdf5, put_json
from fusion.support.storage import PathLike

#: The dataset that holds each part's size in bytes, by its path from the file's folder.
PARTS = "parts"


class Part(NamedTuple):
    """A file in a folder beside the whole, whose series have ``size`` samples. The whole takes those of ``used``."""

    path: Path
    size: int
    used: slice

    @property
    def name(self) -> str:
        """Its path from the folder of the whole."""
        return f"{self.path.parent.name}/{self.path.name}"


def _series_of(part: Part, without: str) -> dict[str, tuple[np.dtype[Any], dict[str, Any]]]:
    """By name, the type and the attributes of each series in a part, but for those in the group ``without``."""
    series = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.attrs.get("along_time") and not name.startswith(f"{without}/"):
            series[name] = item.dtype, dict(item.attrs)

    with open_hdf5(part.path) as file:
        file.visititems(note)
    return series


def _selection(size: int, samples: slice) -> h5py.h5s.SpaceID:
    """Some samples of a series of this size, in HDF5's own terms."""
    space = h5py.h5s.create_simple((size,))
    space.select_hyperslab((samples.start,), (samples.stop - samples.start,))
    return space


def link_parts(parts: Sequence[Part], target: h5py.File, *, without: str) -> None:
    """Put the series of consecutive parts end to end in ``target``, but for those in the group ``without``.

    All series share their selections, which h5py's ``VirtualLayout`` would make anew for each.
    """
    ends = np.cumsum([0, *(part.used.stop - part.used.start for part in parts)]).tolist()
    in_whole = [_selection(ends[-1], slice(*span)) for span in itertools.pairwise(ends)]
    in_part = [_selection(part.size, part.used) for part in parts]
    names = [os.fsencode(part.name.replace("%", "%%")) for part in parts]  # HDF5 takes a name for a format
    for series, (dtype, attributes) in _series_of(parts[0], without).items():
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_fill_value(np.array(np.nan if dtype.kind == "f" else 0, dtype))
        for place, name, used in zip(in_whole, names, in_part, strict=True):
            layout.set_virtual(place, name, series.encode(), used)
        space = h5py.h5s.create_simple((ends[-1],))
        target[series] = h5py.Dataset(h5py.h5d.create(target.id, None, h5py.h5t.py_create(dtype), space, layout))
        target[series].attrs.update(attributes)
    put_json(target, PARTS, {part.name: part.path.stat().st_size for part in parts})


def require_parts(file: h5py.File, path: PathLike) -> None:
    """Refuse an open file that lacks one of its parts. HDF5 itself would fill in for it without a word."""
    for name, size in get_json(file, PARTS).items() if PARTS in file else ():
        stamp = FileStamp.of(Path(path).resolve().parent / name)
        if stamp is None or stamp.size != size:
            raise InputError(
                f"{path} keeps its series in the folder {Path(name).parent} beside it, where {Path(name).name} is "
                "missing or damaged. Copy or move the file and the folder together, and keep their names."
            )
