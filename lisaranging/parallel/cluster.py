"""Work on dask.distributed: a local cluster on loopback, a running scheduler, or the caller's client."""

import contextlib
import itertools
import queue
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from fusion import InputError
from lisaranging.parallel.local import local_client

T = TypeVar("T")

#: Tasks in flight for each worker thread: enough to keep it busy, few enough to keep memory flat.
_BACKLOG = 4
#: Workers come and go, so their threads are counted anew after so many results.
_RECOUNT_EVERY = 64


@contextlib.contextmanager
def connect(client: Any, scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """Yield a client. What is started here is stopped here, and nothing else is."""
    from distributed import Client

    if client is not None:
        yield client
    elif scheduler is not None:
        try:
            own = Client(scheduler, timeout="15s", set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a dask scheduler at {scheduler}: {error}") from None
        with own:
            yield own
    else:
        with local_client(workers) as own:
            yield own


def _keep(value: T) -> T:
    return value


class _Sealed:
    """Keeps dask from searching a value for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: Callable[..., Any], arguments: _Sealed, shared: _Sealed) -> Any:
    return function(*arguments.value, shared.value)


def release(futures: Iterable[Any]) -> None:
    """Have the scheduler forget some tasks. Cancelling would break it where a task's input is no longer wanted."""
    with contextlib.suppress(Exception):  # the scheduler may be gone
        for future in list(futures):
            future.release()


def distribute(
    client: Any, function: Callable[..., Any], tasks: Iterable[tuple[T, tuple[Any, ...]]], shared: Any
) -> Iterator[tuple[T, Any]]:
    """Yield each task's label with ``function(*arguments, shared)`` as it finishes, or with the error that lost it.

    ``shared`` travels as the result of a task, so dask makes it again if the worker that held it dies.
    """
    common = client.submit(_keep, _Sealed(shared), pure=False)
    waiting = iter(tasks)
    running: dict[Any, T] = {}
    finished = queue.SimpleQueue[Any]()
    try:
        for count in itertools.count():
            if count % _RECOUNT_EVERY == 0:
                limit = _BACKLOG * max(sum(client.nthreads().values()), 4)
            for label, arguments in itertools.islice(waiting, max(limit - len(running), 0)):
                future = client.submit(_call, function, _Sealed(arguments), common, pure=False)
                running[future] = label
                future.add_done_callback(finished.put)
            if not running:
                return
            future = finished.get()
            if future.cancelled():
                raise InputError("The connection to the scheduler was lost. Run the sweep again to resume it.")
            label = running.pop(future)
            yield label, future.exception() or future.result()
            future.release()
    finally:
        release([*running, common])
