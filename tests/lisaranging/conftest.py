"""What the tests of sweeps share."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import pytest
from distributed import Client

from lisaranging.store.trials import TrialStore


@contextlib.contextmanager
def started(*arguments, cwd):
    with subprocess.Popen(
        [sys.executable, "-m", "dask", *map(str, arguments)], cwd=cwd, stderr=subprocess.DEVNULL, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A ``dask scheduler`` and two ``dask worker``, in a folder from which no user file can be imported."""
    folder = tmp_path_factory.mktemp("cluster")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            started("scheduler", *local, "--port", "0", "--scheduler-file", "address.json", cwd=folder)
        )
        address_file = folder / "address.json"
        while scheduler.poll() is None and not (address_file.exists() and address_file.read_text().endswith("}")):
            time.sleep(0.05)
        address = json.loads(address_file.read_text())["address"]
        for _ in range(2):
            stack.enter_context(started("worker", address, *local, "--nthreads", "1", cwd=folder))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("lisaranging.commands.sweep.write_report", lambda folder: None)


@pytest.fixture
def computed(monkeypatch):
    """The keys of the trials that were run rather than reused."""
    keys = []
    put = TrialStore.put

    def noting_put(store, key, packed):
        keys.append(key)
        return put(store, key, packed)

    monkeypatch.setattr(TrialStore, "put", noting_put)
    return keys
