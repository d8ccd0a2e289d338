"""Windows on a dask cluster. Data travel with the tasks and results travel back, so no disk is shared."""

import contextlib
import pickle
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fusion import InputError
from fusion.support import single_threaded
from fusion.windows import Recipe, Workers
from lisaranging.commands.sweep_plan import as_count
from lisaranging.parallel.cluster import connect, release
from lisaranging.parallel.usercode import UserCode
from lisaranging.store.identity import code_digest, file_digest
from lisaranging.store.trials import Files, local_copy

#: Makes the recipe on a worker, from the user's code and that worker's copies of some files.
Rebuild = Callable[[UserCode, list[str]], Recipe]


@dataclass(frozen=True)
class _Shipment:
    """What every window needs.

    The ``rebuild`` function and the user's ``code`` stay pickled until the worker has checked the ``version``.
    ``names`` are the digests of the ``files``, in the order that ``rebuild`` expects.
    """

    version: str
    rebuild: bytes
    code: bytes
    names: list[str]
    files: Files


def _recipe(shared: bytes) -> Recipe:
    """On a worker, make the recipe from a pickled shipment."""
    shipment: _Shipment = pickle.loads(shared)
    if shipment.version != code_digest():
        raise InputError("A worker has another version of lisaranging or its libraries than this process.")
    rebuild: Rebuild = pickle.loads(shipment.rebuild)
    return rebuild(UserCode.unpack(shipment.code), [local_copy(name, shipment.files) for name in shipment.names])


def _run(shared: bytes, work: bytes) -> Any:
    task, arguments = pickle.loads(work)
    with single_threaded():
        return task(_recipe(shared), *arguments)


class _DaskWorkers:
    """Nothing stays on a worker between two tasks, so one that is lost costs only its task."""

    def __init__(self, client: Any, shared: bytes) -> None:
        self._client = client
        self._submitted = weakref.WeakSet[Any]()
        self._shared = self._submit(bytes, shared)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # scattered data would die with their worker
            future = self._client.submit(function, *arguments, pure=False)
        self._submitted.add(future)
        return future

    @property
    def slots(self) -> int:
        """One for each thread, and one that is ready for the first to finish. Workers come and go."""
        return max(sum(self._client.nthreads().values()), 1) + 1

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Any:
        return self._submit(_run, self._shared, pickle.dumps((task, arguments), protocol=5))

    def release(self) -> None:
        """Have the scheduler forget every task."""
        release(self._submitted)


@dataclass(frozen=True)
class Cluster:
    """The caller's client, or else a running scheduler, or else local processes."""

    client: Any
    scheduler: str | None
    count: int | None

    @classmethod
    def choose(cls, client: Any, scheduler: str | None, workers: int | None) -> Self | None:
        """The cluster that a command's arguments ask for, or None if they ask for none."""
        workers = None if workers is None else as_count(workers, "workers")
        given = sum(choice is not None for choice in (client, scheduler, workers))
        if given > 1 or (workers is not None and workers < 1):
            raise InputError("Give a number of workers of 1 or more, or a scheduler, or a client; not several.")
        return cls(client, scheduler, workers) if given else None

    @contextlib.contextmanager
    def workers(self, rebuild: Rebuild, code: UserCode, files: Sequence[Path] = ()) -> Iterator[Workers]:
        """Connect, and send what every window needs."""
        from distributed import KilledWorker

        names = [file_digest(path) for path in files]
        contents = {name: path.read_bytes() for name, path in zip(names, files, strict=True)}
        shared = pickle.dumps(_Shipment(code_digest(), pickle.dumps(rebuild), code.pack(), names, contents))
        resume = "Run the same command again to resume."
        with connect(self.client, self.scheduler, self.count) as client:
            started = _DaskWorkers(client, shared)
            try:
                yield started
            except CancelledError:
                raise InputError(f"The connection to the scheduler was lost. {resume}") from None
            except KilledWorker:
                raise InputError(
                    f"One window killed several workers. Each needs about 2 GB for a day. {resume}"
                ) from None
            finally:
                started.release()
