"""Arrays that wait in files."""

import errno
import io
import mmap
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import lisaranging
from fusion import Ranges, fuse
from fusion.support import put_back, shelved, shelves, shelves_in
from scenarios import load_scenario
from sim import simulate

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads the memory from /proc")


def large():
    return np.random.default_rng(1).normal(size=(6, 400_000))


def test_without_a_folder_or_on_short_data_nothing_is_copied(tmp_path):
    record = {"rows": large()}
    assert shelved(record) is record
    with shelves_in(tmp_path, 1000):
        assert shelved(record) is record


def test_a_shelved_record_is_equal_and_keeps_what_is_written_to_it(tmp_path):
    rows = large()
    record = {"rows": rows, "again": rows, "view": rows[::-1, 3::2], "mask": np.tile(rows > 0, 2), "small": rows[0, :5]}
    with shelves_in(tmp_path, 400_000):
        copy = shelved(record)
        assert shelved(copy)["rows"] is copy["rows"] is copy["again"]
    put_back()
    for name, array in record.items():
        np.testing.assert_array_equal(copy[name], array, strict=True)
    copy["rows"] += 1
    put_back()
    np.testing.assert_array_equal(copy["rows"], rows + 1)


@on_linux
def test_putting_back_frees_the_memory_and_the_last_reference_frees_the_disk(tmp_path):
    def in_memory():
        return 1024 * int(re.search(r"VmRSS:\s+(\d+)", Path("/proc/self/status").read_text())[1])

    with shelves_in(tmp_path, 400_000):
        rows = shelved(large())
    put_back()
    assert rows.std() > 0
    before = in_memory()
    put_back()
    assert before - in_memory() > 0.9 * rows.nbytes
    assert str(tmp_path) in Path("/proc/self/maps").read_text()
    assert not list(tmp_path.iterdir())
    del rows
    assert str(tmp_path) not in Path("/proc/self/maps").read_text()


def test_a_full_disk_is_an_error(tmp_path, monkeypatch):
    if not Path("/dev/full").exists():
        pytest.skip("it needs /dev/full")
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: io.FileIO("/dev/full", "w"))
    with shelves_in(tmp_path, 400_000), pytest.raises(OSError) as caught:
        shelved(large())
    assert caught.value.errno == errno.ENOSPC


def test_arrays_stay_in_memory_where_files_cannot_be_mapped(tmp_path, monkeypatch):
    class Refused(mmap.mmap):
        def __new__(cls, *_):
            raise OSError(errno.ENODEV, "No such device")

    monkeypatch.setattr(mmap, "mmap", Refused)
    with shelves_in(tmp_path, 400_000):
        assert shelved(rows := large()) is rows


def test_a_run_on_shelves_gives_what_fusion_gives_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(shelves, "_LEAST_BYTES", 2**16)
    scenario = load_scenario("realistic", ["engine=fast", "duration=1 h", "expect=null"])
    lisaranging.run(scenario, tmp_path)
    stored, direct = Ranges.read(tmp_path / "ranges.h5"), fuse(simulate(scenario)[0], scenario.fusion)
    np.testing.assert_array_equal(stored.flags, direct.flags)
    for name, estimate in direct.estimates.items():
        np.testing.assert_array_equal(stored.estimates[name].pseudorange, estimate.pseudorange)
        np.testing.assert_array_equal(stored.estimates[name].sigma, estimate.sigma)
