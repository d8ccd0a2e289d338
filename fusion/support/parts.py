"""An HDF5 file whose series lie in other files, its parts. They are virtual datasets, which any HDF5 program reads."""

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


def link_parts(parts: Sequence[Part], target: h5py.File, *, without: str) -> None:
    """Put the series of consecutive parts end to end in ``target``, but for those in the group ``without``."""
    ends = np.cumsum([0, *(part.used.stop - part.used.start for part in parts)]).tolist()
    for name, (dtype, attributes) in _series_of(parts[0], without).items():
        layout = h5py.VirtualLayout((ends[-1],), dtype)
        for part, start, stop in zip(parts, ends, ends[1:], strict=False):
            escaped = part.name.replace("%", "%%")  # HDF5 takes the name for a format
            layout[start:stop] = h5py.VirtualSource(escaped, name, (part.size,))[part.used]
        target.create_virtual_dataset(name, layout, np.nan if dtype.kind == "f" else 0).attrs.update(attributes)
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
