"""Output folders. New results are built aside and moved in at the end, and another run's are never overwritten."""

import contextlib
import logging
import re
import shutil
import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fusion import InputError
from fusion.support import PathLike, Provenance, has_locks, read_json, read_provenance, write_json
from fusion.windows import DRAFT_BYTES
from lisaranging.store.conflicts import COMMANDS, what_differs_in_a_file, what_differs_in_a_folder
from scenarios import Scenario

#: A folder counts as finished while it has one of these. They leave first and arrive last.
_SEALS = tuple(COMMANDS)
OUTPUTS = (*_SEALS, "scenario.yaml", "telemetry.h5", "truth.h5", "ranges.h5", "results.csv", "report.html", "figures")
_MANIFEST = "manifest.json"
LOCK = ".lock"
#: A command that waits for a lock tries it this often [s].
_LOCK_RETRY_S = 0.2
_LOG = logging.getLogger("lisaranging")


def output_folder(out: PathLike | None, name: str) -> Path:
    """The folder that was asked for, or ``runs/<name>``."""
    return Path(out) if out is not None else Path("runs") / (re.sub(r"[^\w.-]+", "-", name).strip(".-") or "scenario")


def _take(lock: sqlite3.Connection, folder: Path) -> bool:
    """Take a folder's lock; false if another process holds it."""
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise InputError(f"Cannot write to {folder}: {error}.") from None
        return False
    return True


@contextlib.contextmanager
def locked(folder: Path, *, wait: bool = False) -> Iterator[None]:
    """Keep other commands out of a folder. If one is there already, refuse or ``wait`` until it is done.

    SQLite's lock works on every platform, and dies with its process.
    """
    if not has_locks(folder):
        _LOG.warning("Note: the file system of %s has no locks. Let only one command write there at a time.", folder)
        yield
        return
    with contextlib.closing(sqlite3.connect(folder / LOCK, timeout=0)) as lock:
        if not _take(lock, folder):
            if not wait:
                raise InputError(f"Another lisaranging command is writing to {folder}. Choose another --out.")
            _LOG.warning("Note: another command is writing to %s. This one waits for it.", folder)
            while not _take(lock, folder):
                time.sleep(_LOCK_RETRY_S)
        yield


@dataclass(frozen=True)
class _Manifest:
    """What a folder's manifest says of the result that is there. A folder without one has no ``identity``."""

    identity: str | None
    files: list[str]
    provenance: Provenance


def _read_manifest(folder: Path) -> _Manifest:
    """The folder's manifest, without any file that lies outside the folder."""
    if not (folder / _MANIFEST).exists():
        return _Manifest(None, [], {})
    with read_json(folder / _MANIFEST, "manifest") as manifest:
        files = [str(name) for name in manifest["files"]]
        identity = manifest["identity"]
        provenance = manifest["provenance"]
    inside = [name for name in files if (folder / name).resolve().is_relative_to(folder.resolve())]
    return _Manifest(identity, inside, provenance)


def guard_file(path: Path, provenance: Provenance, force: bool) -> None:
    """Refuse to overwrite an HDF5 file that is not the result with the ``identity`` in this provenance."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, and this output needs the name of a file.")
    if force or not path.exists():
        return
    made = {}
    with contextlib.suppress(InputError):
        made = read_provenance(path)
    if made.get("identity") != provenance["identity"]:
        differences = what_differs_in_a_file(made, provenance)
        raise InputError(f"{path} holds a different result. Overwrite it with --force. What differs:{differences}")


def _report_files(folder: Path) -> list[str]:
    """The report and its figures, which ``report`` may have written since. A user's own figures are not among them."""
    names = ["report.html"]
    for numbers in folder.glob("figures/*.csv"):
        with numbers.open("rb") as file:
            if file.readline().startswith(b"panel,title,series,"):
                names += [f"figures/{numbers.stem}.{suffix}" for suffix in ("png", "pdf", "csv")]
    return names


def _move_in(
    stage: Path, folder: Path, identity: str, earlier: list[str], adding: bool, provenance: Provenance
) -> None:
    """Move a stage's files into the folder. They replace the ``earlier`` files, unless they are ``adding`` to them."""
    names = [path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file()]
    new = [name for name in names if not name.startswith(".")]
    new.sort(key=lambda name: name in _SEALS)  # the seals arrive last
    new_seals = [name for name in _SEALS if name in new]
    if not adding:
        outdated = [*_SEALS, *earlier, *_report_files(folder)]
    elif new_seals:
        outdated = [*new_seals, *_report_files(folder)]
    else:
        outdated = []
    for name in outdated:
        (folder / name).unlink(missing_ok=True)
    kept = set(earlier) - set(outdated)
    write_json(folder / _MANIFEST, "manifest", {"identity": identity, "files": sorted({*new, *kept})}, provenance)
    for name in new:
        (folder / name).parent.mkdir(exist_ok=True)
        (stage / name).replace(folder / name)


@contextlib.contextmanager
def staged(
    folder: Path,
    identity: str,
    attempt: str,
    provenance: Provenance,
    force: bool,
    *,
    whole: bool = False,
    command: str = "run",
    scenario: Scenario | None = None,
) -> Iterator[Path]:
    """Yield a hidden folder to build results in, and move them into ``folder`` when the block ends well.

    ``identity`` names the result. An unfinished stage is taken up again by the same ``attempt``; names in it that
    begin with a dot are scratch. The files of the same result stay, unless the new ones are the ``whole`` of it.
    ``command`` and ``scenario`` serve to say how another result in the folder differs.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and the output needs a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        earlier = _read_manifest(folder)
        same = earlier.identity == identity
        if not (same or force) and any((folder / name).exists() for name in OUTPUTS):
            differences = what_differs_in_a_folder(folder, earlier.provenance, provenance, command, scenario)
            raise InputError(
                f"{folder} holds different results. Choose another --out, or overwrite them with --force. "
                f"What differs:{differences}"
            )
        stage = folder / f".unfinished-{attempt}"
        stage.mkdir(exist_ok=True)
        for leftover in list(stage.rglob(".*.tmp")):
            leftover.unlink()
        if whole:  # an interrupted attempt may have had other figures
            shutil.rmtree(stage)
            stage.mkdir()
        yield stage
        _move_in(stage, folder, identity, earlier.files, adding=same and not whole, provenance=provenance)
        for unfinished in folder.glob(".unfinished-*") if force else [stage]:
            shutil.rmtree(unfinished)


def is_finished(folder: Path, attempt: str) -> bool:
    """Whether a folder holds the finished result of this very attempt."""
    if not (folder / _MANIFEST).exists() or not any((folder / seal).exists() for seal in _SEALS):
        return False
    with read_json(folder / _MANIFEST, "manifest") as manifest:
        return manifest["provenance"].get("attempt") == attempt


def _free_bytes(folder: Path) -> float:
    """The free space on the disk of a folder, which need not exist yet."""
    folder = folder.resolve()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    return shutil.disk_usage(existing).free


def has_room_for_drafts(folder: Path, samples: int, output: float = 0.0) -> bool:
    """Whether a record's windows can wait for their second pass in half of the disk that the ``output`` leaves."""
    room = 2 * DRAFT_BYTES * samples < _free_bytes(folder) - output
    if not room:
        _LOG.warning(
            "Note: %s has too little space to keep the windows between passes, so each is fused twice.", folder
        )
    return room


def require_space(folder: Path, needed: float, advice: str) -> None:
    """Refuse work whose output would not fit the disk."""
    free = _free_bytes(folder)
    if needed > free:
        raise InputError(f"This needs {needed / 1e9:.1f} GB in {folder}, and {free / 1e9:.1f} GB are free. {advice}")
