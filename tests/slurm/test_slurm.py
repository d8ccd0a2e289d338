"""The manual's recipe on a real SLURM, with a job cancelled midway. ``make slurm`` runs this."""

import subprocess

import numpy as np
import pytest
from dask_jobqueue import SLURMCluster
from distributed import Client

import lisaranging
from fusion import Ranges


def running_jobs():
    return subprocess.check_output(["squeue", "--noheader", "--states=R", "--format=%i"], text=True).split()


@pytest.fixture
def client(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # SLURM writes each job's output here
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        SLURMCluster(cores=1, memory="2GB", walltime="02:00:00", scheduler_options=options) as cluster,
        Client(cluster) as client,
    ):
        cluster.scale(jobs=2)
        client.wait_for_workers(2, timeout=120)
        yield client


def cancelling(step_name, cancelled):
    """A progress report that cancels one of the two jobs once a third of the work is done."""

    def progress(step, done):
        if step == step_name and 1 / 3 <= done < 1 and not cancelled:
            cancelled.append(running_jobs()[0])
            subprocess.run(["scancel", cancelled[0]], check=True)

    return progress


def test_a_sweep_survives_a_cancelled_job(client, tmp_path):
    cancelled = []
    lisaranging.sweep("paper-datasets", "slurm", trials=150, client=client, progress=cancelling("Trials", cancelled))
    assert len(cancelled) == len(running_jobs()) == 1
    lisaranging.sweep("paper-datasets", "local", trials=150, workers=1)
    assert (tmp_path / "slurm/results.csv").read_bytes() == (tmp_path / "local/results.csv").read_bytes()


def test_a_windowed_run_survives_a_cancelled_job(client):
    cancelled, overrides = [], ["engine=fast", "duration=24 h", "streaming.window=2 h"]
    remote = lisaranging.run(
        "demo", "slurm", overrides=overrides, client=client, progress=cancelling("Windows", cancelled)
    )
    assert len(cancelled) == len(running_jobs()) == 1
    assert remote.metrics == lisaranging.run("demo", "local", overrides=overrides).metrics
    np.testing.assert_array_equal(
        Ranges.read("slurm/ranges.h5").pseudorange, Ranges.read("local/ranges.h5").pseudorange
    )
