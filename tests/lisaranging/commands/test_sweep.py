"""Sweeps, on real dask processes on loopback."""

import contextlib
import csv
import logging
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import lisaorbits
import numpy as np
import pytest

import lisaranging
from fusion import Estimate, InputError
from lisaranging.commands import run_windows
from lisaranging.commands.sweep_plan import trial_seed
from lisaranging.parallel.cluster import distribute
from lisaranging.parallel.usercode import UserCode
from tests.support import command
from validation import SweepResults

BASE = "paper-datasets"
GRID = {"vary": ["prn.code_length=10 km,400000 m", "fusion.tdir_ambiguity=true,false"], "trials": 3}
pytestmark = pytest.mark.usefixtures("no_report")


def rows(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_results_are_the_same_on_any_workers(cluster, tmp_path):
    lisaranging.sweep(BASE, tmp_path / "two", scheduler=cluster.scheduler.address, **GRID)
    done = command(
        "sweep",
        BASE,
        *(f"--vary={each}" for each in GRID["vary"]),
        "--trials=3",
        "--workers=1",
        "--out",
        tmp_path / "one",
    )
    assert done.returncode == 0 and "PASSED: all 12 trials" in done.stdout, done.stderr
    assert (tmp_path / "one/results.csv").read_bytes() == (tmp_path / "two/results.csv").read_bytes()
    table = rows(tmp_path / "one")
    assert [(row["prn.code_length [km]"], row["fusion.tdir_ambiguity"], row["trial"]) for row in table] == [
        (length, tdir, trial) for length in ("10", "400") for tdir in ("true", "false") for trial in "012"
    ]
    assert (
        len({row["trial_seed"] for row in table})
        == 3
        == len({row["gor.sigma.12 [m]"] + row["trial_seed"] for row in table})
    )
    page = (tmp_path / "one/report.html").read_text()
    assert "Failure rates against PRN code length" in page and "Smoother against TDIR ambiguity" in page


def test_a_row_is_reproduced_by_a_run_with_its_seed(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("lisaranging.commands.run.write_report", lambda folder: None)
    lisaranging.sweep(BASE, tmp_path / "sweep", client=cluster, trials=2)
    row = rows(tmp_path / "sweep")[1]
    results = lisaranging.run(BASE, tmp_path / "run", overrides=[f"seed={row['trial_seed']}"])
    assert float(row["tdir.error.23 [m]"]) == pytest.approx(results.metrics["tdir.error.23"].value, rel=1e-8)
    assert len({trial_seed(seed, trial) for seed in range(30) for trial in range(30)}) == 900


def test_points_that_differ_only_in_fusion_share_a_simulation(monkeypatch):
    plan = lisaranging.plan_sweep(BASE, **GRID)
    simulations = []
    observe = run_windows.observe
    assert plan.groups == [[0, 1], [2, 3]]
    monkeypatch.setattr(run_windows, "observe", lambda *given: simulations.append(1) or observe(*given))
    with_tdir, without = run_windows.evaluate(plan.scenarios[:2], UserCode())
    assert len(simulations) == 1
    assert "tdir" in with_tdir.checks.prn_fixes[0].measured and "tdir" not in without.checks.prn_fixes[0].measured


def test_stored_trials_are_reused_only_for_the_same_scenario_files_and_code(cluster, tmp_path, computed, monkeypatch):
    def sweep(*overrides, **options):
        computed.clear()
        lisaranging.sweep(
            BASE, tmp_path / "out", client=cluster, overrides=(f"orbits={tmp_path}/o.h5", *overrides), **options
        )
        return len(computed)

    lisaorbits.KeplerianOrbits().write(str(tmp_path / "o.h5"), dt=86400.0, size=10)
    assert sweep(vary=["prn.code_length=10 km,20 km"], trials=2) == 4
    assert sweep(vary=["prn.code_length=20 km,30 km"], trials=3) == 4
    assert sweep(vary=["prn.code_length=30 km"], trials=1) == 0
    assert [row["prn.code_length [km]"] for row in rows(tmp_path / "out")] == ["30"]
    assert len(SweepResults.read(tmp_path / "out").points) == 1
    narrow = {"vary": ["prn.code_length=30 km"], "trials": 1}
    with pytest.raises(InputError, match="--force"):
        sweep("prn.noise=1 m rms", **narrow)
    assert sweep("prn.noise=1 m rms", force=True, **narrow) == 1
    assert sweep(force=True, **narrow) == 0
    lisaorbits.KeplerianOrbits(L=2.4e9).write(str(tmp_path / "o.h5"), dt=86400.0, size=10, mode="w")
    assert sweep(force=True, **narrow) == 1
    for module in ("commands.sweep", "store.trials"):
        monkeypatch.setattr(f"lisaranging.{module}.code_digest", lambda: "edited")
    assert sweep(**narrow) == 1
    assert "another version" in rows(tmp_path / "out")[0]["error"]


def test_workers_need_neither_the_orbit_files_nor_the_plugins_file(cluster, tmp_path, monkeypatch):
    lisaorbits.KeplerianOrbits().write(str(tmp_path / "o.h5"), dt=86400.0, size=10)
    (tmp_path / "my_module.py").write_text("def copy(telemetry, ranges):\n    return ranges.estimates['smoother']\n")
    monkeypatch.chdir(tmp_path)

    def without_the_files(client, function, tasks, shared):
        tasks = list(tasks)
        for name in ("o.h5", "my_module.py"):
            (tmp_path / name).unlink()
        return distribute(client, function, tasks, shared)

    monkeypatch.setattr("lisaranging.commands.sweep.distribute", without_the_files)
    results = lisaranging.sweep(
        BASE, "out", client=cluster, overrides=["orbits=o.h5"], plugins=["my_module:copy"], trials=2
    )
    assert results.passed, results.failures
    assert results.points[0].metrics["plugin_copy.rms.12"].mean == results.points[0].metrics["smoother.rms.12"].mean


def test_a_file_of_glitches_travels_to_the_workers(cluster, tmp_path, monkeypatch):
    path = tmp_path / "glitches.h5"
    with h5py.File(path, "w") as file:
        file.attrs.update(version="1.4", t0=0.0, dt=0.5, size=400)
        file["readout_rfi_usb_23"] = 1e-6 * np.exp(-(((np.arange(400) * 0.5 - 100) / 5) ** 2))

    def without_the_file(client, function, tasks, shared):
        tasks = list(tasks)
        path.unlink()
        return distribute(client, function, tasks, shared)

    monkeypatch.setattr("lisaranging.commands.sweep.distribute", without_the_file)
    overrides = ["engine=lisainstrument", f"glitches={{file: {path}, epoch: 0 s}}"]
    results = lisaranging.sweep(BASE, tmp_path / "out", client=cluster, overrides=overrides, trials=1, report=False)
    assert results.passed, results.failures


def test_a_failing_trial_is_told_at_once_and_the_others_go_on(cluster, tmp_path, caplog):
    def fussy(telemetry, ranges):
        if telemetry.code_length < 1e-4:
            raise ArithmeticError("=too short")
        return Estimate(ranges.pseudorange, ranges.sigma)

    told_before_the_end = []
    with caplog.at_level(logging.WARNING, "lisaranging"):
        results = lisaranging.sweep(
            BASE,
            tmp_path,
            client=cluster,
            plugins=[fussy],
            vary={"prn.code_length": ["10 km", "400 km"], "description": ["=1+1"]},
            trials=3,
            progress=lambda step, done: told_before_the_end.append(
                step == "Trials" and done < 1 and "too short" in caplog.text
            ),
        )
    assert any(told_before_the_end) and not results.passed
    assert [row["status"] for row in rows(tmp_path)] == ["error"] * 3 + ["passed"] * 3
    assert rows(tmp_path)[0]["error"] == "ArithmeticError: =too short" and rows(tmp_path)[0]["description"] == "'=1+1"


def test_a_killed_worker_costs_only_its_trial(cluster, tmp_path):
    marker = str(tmp_path / "killed")

    def kills_its_worker_once(telemetry, ranges):
        with contextlib.suppress(FileExistsError):
            os.mkdir(marker)  # noqa: PTH102
            os.kill(os.getpid(), signal.SIGKILL)
        return ranges.estimates["smoother"]

    results = lisaranging.sweep(BASE, tmp_path / "out", client=cluster, plugins=[kills_its_worker_once], trials=6)
    assert (tmp_path / "killed").exists() and results.passed and results.points[0].trials == 6


def test_a_killed_sweep_resumes_where_it_was(cluster, tmp_path, computed):
    arguments = ["sweep", BASE, "--trials=60", "--scheduler", cluster.scheduler.address, "--out", tmp_path / "cut"]
    with subprocess.Popen(
        [sys.executable, "-m", "lisaranging", *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        assert any(line.startswith("Trials: 3") for line in process.stderr)
        process.kill()
    assert not (tmp_path / "cut/results.csv").exists()
    lisaranging.sweep(BASE, tmp_path / "cut", client=cluster, trials=60)
    assert 0 < len(computed) <= 42
    assert [row["status"] for row in rows(tmp_path / "cut")] == ["passed"] * 60


def test_two_sweeps_run_side_by_side(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        done = list(
            pool.map(lambda name: command("sweep", BASE, "--trials=2", "--workers=1", "--out", tmp_path / name), "ab")
        )
    assert [each.returncode for each in done] == [0, 0] and not any("Warning" in each.stderr for each in done)
    assert rows(tmp_path / "a") == rows(tmp_path / "b")


def test_compare_tells_a_new_seed_from_a_loss_in_sweeps(cluster, tmp_path):
    for name, overrides in {"old": [], "reseeded": ["seed=9"], "noisier": ["prn.noise=0.4 m rms"]}.items():
        lisaranging.sweep(BASE, tmp_path / name, client=cluster, overrides=overrides, trials=24)
    assert lisaranging.compare(tmp_path / "old", tmp_path / "reseeded").passed
    assert "prnr.rms.12" in [
        change.metric for change in lisaranging.compare(tmp_path / "old", tmp_path / "noisier").changes if change.failed
    ]


def test_recompute_runs_every_trial_again(cluster, tmp_path, computed):
    for recompute, total in ((False, 2), (False, 2), (True, 4)):
        lisaranging.sweep(BASE, tmp_path, client=cluster, trials=2, recompute=recompute)
        assert len(computed) == total


def test_the_folder_shows_the_present_sweep_and_keeps_the_users_files(cluster, tmp_path, monkeypatch):
    def report(folder):
        (folder / "figures").mkdir()
        for key in SweepResults.read(folder).points[0].values:
            (folder / f"figures/{key}.png").touch()

    monkeypatch.setattr("lisaranging.commands.sweep.write_report", report)
    lisaranging.sweep(BASE, tmp_path, client=cluster, vary={"seed": [1], "duration": ["150 s"]}, trials=1)
    for name in ("figures/duration.pdf", "figures/mine.png", "notes.txt"):  # the first as a later `report` adds it
        (tmp_path / name).touch()
    (tmp_path / "figures/duration.csv").write_text("panel,title,series,x,y\n")
    lisaranging.sweep(BASE, tmp_path, client=cluster, vary={"seed": [1]}, trials=1)
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == ["mine.png", "seed.png"]
    assert (tmp_path / "notes.txt").exists()


def test_the_trials_come_as_a_table_with_units(cluster, tmp_path):
    vary = {"prn.code_length": ["10 km", "400000 m"], "description": ["=1+1", "NA"]}
    results = lisaranging.sweep(BASE, tmp_path, client=cluster, vary=vary, trials=2)
    table = results.to_pandas()
    assert table["prn.code_length [km]"].tolist() == [10] * 4 + [400] * 4
    assert table["description"].tolist() == ["=1+1", "=1+1", "NA", "NA"] * 2 and set(table["error"]) == {""}
    assert table.attrs["units"]["gor.error.12 [m]"] == "m" and table["trial_seed"][1] == trial_seed(1, 1)
    means = [point.metrics["gor.error.12"].mean for point in results.points]
    assert table.groupby("point")["gor.error.12 [m]"].mean().tolist() == pytest.approx(means, rel=1e-7)
    lisaranging.sweep(BASE, tmp_path, client=cluster, vary=vary, trials=1)
    with pytest.raises(InputError, match="now holds another sweep"):
        results.to_pandas()
    (tmp_path / "results.csv").unlink()
    with pytest.raises(InputError, match=r"results\.csv"):
        SweepResults.read(tmp_path).to_pandas()


def test_trials_in_batches_are_those_run_singly_even_if_a_batch_is_lost(cluster, tmp_path, monkeypatch):
    lisaranging.sweep(BASE, tmp_path / "singly", client=cluster, trials=7)
    sizes = []

    def trial_four_kills_its_workers(*arguments):
        for (points, trials), result in distribute(*arguments):
            sizes.append(len(trials))
            yield (points, trials), MemoryError("killed") if 4 in trials else result

    monkeypatch.setattr("lisaranging.commands.sweep._BATCHES_PER_THREAD", 1)
    monkeypatch.setattr("lisaranging.commands.sweep.distribute", trial_four_kills_its_workers)
    lisaranging.sweep(BASE, tmp_path / "batches", client=cluster, trials=7)
    singly = rows(tmp_path / "singly")
    batches = rows(tmp_path / "batches")
    assert sorted(sizes) == [1, 1, 1, 1, 3, 3] and batches.pop(4)["error"] == "MemoryError: killed"
    assert batches == singly[:4] + singly[5:]
