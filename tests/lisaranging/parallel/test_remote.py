"""Windows on a dask cluster give the numbers of one process, even if a worker is lost."""

import os
import time

import numpy as np
import psutil
import pytest

import lisaranging
from fusion import InputError, Ranges
from lisaranging.parallel.cluster import connect
from tests.support import fast

WINDOWS = ("engine=fast", "duration=4 h", "streaming.window=1 h", "expect=null", "validation.tdi=false")


@pytest.fixture(scope="module")
def client():
    with connect(None, None, 2) as connected:
        yield connected


def test_a_file_is_fused_alike_on_workers(client, tmp_path):
    fast("duration=2 h").telemetry.write(tmp_path / "in.h5")
    here, there = (
        lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / name, overrides=["streaming.window=30 min"], **place)
        for name, place in (("here.h5", {}), ("there.h5", {"scheduler": client.scheduler.address}))
    )
    np.testing.assert_array_equal(there.pseudorange, here.pseudorange)
    np.testing.assert_array_equal(there.estimates["smoother"].sigma, here.estimates["smoother"].sigma)
    assert there.crosschecks.sbr_fixes == here.crosschecks.sbr_fixes
    with pytest.raises(InputError, match="not several"):
        lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", workers=2, client=client)


def test_a_lost_worker_costs_only_the_windows_that_it_held(client, tmp_path, monkeypatch):
    monkeypatch.setattr("lisaranging.commands.run.write_report", lambda folder: None)
    log = tmp_path / "log"
    caller = os.getpid()

    def fatal(telemetry, ranges):
        if os.getpid() != caller:
            with log.open("a") as file:
                print(telemetry.first_sample, file=file)
            if telemetry.first_sample > 40_000 and not log.with_suffix(".died").exists():
                log.with_suffix(".died").touch()
                os._exit(1)
        return ranges.estimates["smoother"]

    here, there = (
        lisaranging.run("demo", tmp_path / name, overrides=WINDOWS, plugins=[fatal], **place)
        for name, place in (("here", {}), ("there", {"client": client}))
    )
    assert there.metrics == here.metrics
    np.testing.assert_array_equal(*(Ranges.read(tmp_path / name / "ranges.h5").sigma for name in ("here", "there")))
    fused = log.read_text().split()
    assert fused.count("42400") == 2 and len(set(fused)) == 4 and len(fused) <= 7


def test_local_workers_listen_on_loopback_alone(client):
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [each for process in family for each in process.net_connections() if each.status == "LISTEN"]
    assert len(listening) > 4 and {each.laddr.ip for each in listening} == {"127.0.0.1"}


def test_a_finished_run_leaves_the_scheduler_empty_and_the_client_usable(client, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("lisaranging.commands.run.write_report", lambda folder: None)
    lisaranging.run("demo", tmp_path, overrides=WINDOWS, client=client)
    assert client.submit(abs, -1).result(timeout=30) == 1
    deadline = time.monotonic() + 30
    while (left := len(client.cluster.scheduler.tasks)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not left and not [record for record in caplog.records if record.levelname == "ERROR"]
