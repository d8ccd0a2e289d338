"""What a file system can do, and whether a file is still the one that was opened."""

import errno
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from fusion.support.errors import InputError

#: What a file system without locks answers. 524 is Linux's internal ENOTSUPP, which Cray's and some NFS mounts pass on.
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524)


def has_locks(folder: Path) -> bool:
    """Whether the files in a folder can be locked. On many clusters they cannot."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=".") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in NO_LOCKS
    return True


@dataclass(frozen=True)
class FileStamp:
    """Which file a path or a descriptor led to, with its size and the time of its last change."""

    inode: int
    size: int
    changed_ns: int

    @classmethod
    def of(cls, file: Path | int) -> Self | None:
        """The present stamp of a path or a descriptor; None if there is no such file."""
        try:
            status = os.fstat(file) if isinstance(file, int) else file.stat()
        except FileNotFoundError:
            return None
        return cls(status.st_ino, status.st_size, status.st_mtime_ns)


def require_unchanged(file: Path | int, stamp: FileStamp | None, name: Path, advice: str) -> None:
    """Refuse a file that has been replaced, overwritten or removed since it had this stamp."""
    if FileStamp.of(file) != stamp:
        raise InputError(f"{name} was changed, replaced or removed while it was in use. {advice}")
