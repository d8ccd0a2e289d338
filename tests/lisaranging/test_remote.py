"""Windows on a dask cluster give the numbers of one process, even if a worker is lost."""

import os

import numpy as np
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
    monkeypatch.setattr("lisaranging.running.write_report", lambda folder: None)
    log, caller = tmp_path / "log", os.getpid()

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
