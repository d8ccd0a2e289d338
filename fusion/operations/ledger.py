"""What a growing result holds: the files that were delivered, and the parts in the folder beside it.

A part is named by a hash of what it was made from, and is never changed. So an append only adds parts, until it
replaces the result with its ledger in one step.
"""

import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

import h5py

from fusion.readers import About
from fusion.support import PathLike, digest_of, get_json, open_hdf5, put_json

#: The dataset of a result that holds its ledger.
_LEDGER = "appended"
#: This file in a folder of parts says that they belong to a result, and are not what an interrupted append has left.
IN_USE = "in-use"
#: The hash in the name of a part.
_HASH = re.compile(r"[0-9a-f]{24}")


def telemetry_name(digest: str) -> str:
    """The name of the part that keeps some telemetry."""
    return f"telemetry-{digest}.h5"


@dataclass(frozen=True)
class Delivery:
    """A file that was appended: its ``name``, a hash of it, and its data's first and last time with the epoch [s]."""

    name: str
    digest: str
    start: float
    stop: float


@dataclass(frozen=True)
class Entry:
    """One window of a growing result.

    Attributes
    ----------
    samples
        The four edges of the window, counted from the epoch.
    data
        A hash of its telemetry with the margins.
    past_ground, near_ground
        Hashes of the ground data up to its end, and of all that are near enough to enter its results in TCB.
    draft, ranges
        What the names of its parts begin with, after the first pass and after the second; empty before that.
    is_settled
        Whether later ground data cannot change its first pass: its PRN integers are trusted, and screening passed them.
    """

    samples: list[int]
    data: str
    past_ground: str = ""
    near_ground: str = ""
    draft: str = ""
    ranges: str = ""
    is_settled: bool = False

    @property
    def timing(self) -> str:
        """What the name of the part with its results in TCB begins with."""
        return digest_of(self.ranges, self.near_ground)


@dataclass(frozen=True)
class Ledger:
    """The state of a result that grows.

    Attributes
    ----------
    deliveries, about
        The files that it holds, and what they say beside their telemetry.
    telemetry
        The names of the parts that keep all their data. Every later release can fuse those again.
    epoch
        That of the record [s].
    code, windows
        A hash of the code and the settings, and the windows that they have made. Other code makes those anew.
    revision
        What the last append has told the user of the earlier ranges.
    """

    deliveries: list[Delivery] = field(default_factory=list)
    about: About = field(default_factory=About)
    telemetry: list[str] = field(default_factory=list)
    epoch: float = 0.0
    code: str = ""
    windows: list[Entry] = field(default_factory=list)
    revision: list[str] = field(default_factory=list)

    def store(self, file: h5py.File) -> None:
        """Write into an open file of ranges."""
        put_json(file, _LEDGER, asdict(self))

    @classmethod
    def read(cls, path: PathLike, code: str) -> Self | None:
        """The ledger of a file of ranges; None if no append has made it. It has windows only for the same ``code``."""
        with open_hdf5(path, "ranges") as file:
            if _LEDGER not in file:
                return None
            stored = get_json(file, _LEDGER)
            return cls(
                deliveries=[Delivery(**delivery) for delivery in stored["deliveries"]],
                about=About(**stored["about"]),
                telemetry=[Path(name).name for name in stored["telemetry"]],
                epoch=stored["epoch"],
                code=stored["code"],
                windows=[Entry(**entry) for entry in stored["windows"]] if stored["code"] == code else [],
                revision=stored["revision"],
            )


def remove_unlisted(folder: Path, ledger: Ledger) -> None:
    """Delete the parts that a ledger does not list, and what an interrupted append has left. Other files stay.

    The folder is marked as in use, since its result must be in place before this is called.
    """
    (folder / IN_USE).touch()
    listed = set(_HASH.findall(" ".join(ledger.telemetry)))
    for entry in ledger.windows:
        listed |= {entry.draft, entry.ranges, entry.timing}
    for path in list(folder.iterdir()):
        found = _HASH.search(path.name)
        if path.name.endswith((".tmp", "-l1.pickle")) or (found and found[0] not in listed):
            path.unlink()
