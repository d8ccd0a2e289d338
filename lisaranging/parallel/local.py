"""A dask cluster on loopback, which leaves the process that starts it as it was."""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from typing import Any

from fusion.support import usable_cores

_SETTINGS = {
    # The scheduler's logs of past tasks would grow with the sweep, and profiling costs a tenth of the time.
    "admin.log-length": 100,
    "admin.low-level-log-length": 100,
    "worker.profile.enabled": False,
    "worker.http.routes": [],
    "scheduler.http.routes": [],
    # dask's monitors serve a dashboard that is not running, and would take a tenth of a core from the trials.
    "admin.tick.interval": "500ms",
    "admin.system-monitor.interval": "5s",
    "worker.memory.monitor-interval": "5s",
    # dask has glibc hand freed arrays back to the system at once, and a short trial would be mostly page faults.
    "nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "nanny.pre-spawn-environ.MALLOC_TOP_PAD_": 2**26,
}
#: The main module's earlier specs, one for each cluster that now hides it; and the lock that guards them.
_SPECS: list[ModuleSpec | None] = []
_HIDING = threading.Lock()


@contextlib.contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep new processes from running the caller's script, which would start the sweep again in each of them.

    multiprocessing leaves out a main module whose spec is named ``__main__``. Workers need nothing from the script,
    since its functions travel by value. It stays hidden while they run, because one that dies is started anew.
    """
    main = sys.modules["__main__"]
    with _HIDING:
        _SPECS.append(getattr(main, "__spec__", None))
        main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        with _HIDING:  # of several sweeps at once, the last to end puts the true one back
            main.__spec__ = _SPECS.pop()


@contextlib.contextmanager
def _environment_restored() -> Iterator[None]:
    """dask sets its workers' environment variables in the process that starts them, and leaves them there."""
    import dask

    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED", "DASK_PARENT"]
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Hold Ctrl-C back until the cluster is up and can be closed.

    A terminal sends it to the workers too. They inherit the blocked signal, and so wait to be stopped in good order.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    multiprocessing.get_context("spawn").Lock()  # the first lock starts a helper process, and unblocks the signal
    caught: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        signal.signal(signal.SIGINT, handler)
    if caught:
        signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def local_client(workers: int | None) -> Iterator[Any]:
    """Yield the client of some single-threaded worker processes, by default one for each core."""
    import dask
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        stack.enter_context(_script_hidden())
        stack.enter_context(dask.config.set({f"distributed.{key}": value for key, value in _SETTINGS.items()}))
        stack.enter_context(_environment_restored())
        with _ctrl_c_held():
            cluster = LocalCluster(
                n_workers=workers or usable_cores(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client
