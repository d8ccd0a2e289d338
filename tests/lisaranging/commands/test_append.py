"""``fuse`` on many files, and ``--append``: against fusing everything so far at once, and against the truth."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lisaranging
from fusion import InputError, Ranges, fuse, stages
from tests.deliveries import segment, sigmas_apart, with_own_epoch, write_segment, write_segments
from tests.hard_cases import faults, gaps, jump
from tests.stock_files import write_orbits, write_stock
from tests.support import C, command, fast

HALF_HOURS = ["streaming.window=30 min"]


@pytest.fixture(scope="module")
def case():
    return fast("duration=150 min", "seed=7", faults(*gaps(2500, 2501, 1, 40), jump(6000, 3)))


@pytest.fixture
def deliver(case, tmp_path):
    """Append the data between some pairs of times [s] to ``ranges.h5``, in windows of half an hour by default."""

    def deliver(*spans, telemetry=case.telemetry, overrides=HALF_HOURS, **options):
        paths = [write_segment(telemetry, tmp_path, *span, hindsight=False) for span in spans]
        return lisaranging.fuse_file(paths, tmp_path / "ranges.h5", append=True, overrides=overrides, **options)

    return deliver


def all_at_once(folder, overrides=HALF_HOURS):
    lisaranging.fuse_file(folder / "segment-*.h5", folder / "once.h5", overrides=overrides, force=True)
    return Ranges.read(folder / "once.h5")


def told(ranges):
    return " ".join(ranges.crosschecks.warnings + ranges.crosschecks.notes)


def test_shuffled_files_give_the_ranges_of_one_also_from_a_pattern_that_matches_the_result(case, tmp_path):
    early = case.telemetry.crop(0, 4800)
    write_segments(early, tmp_path, overlap_every=2)
    for _ in range(2):
        done = command("fuse", tmp_path / "*.h5", "--out", tmp_path / "ranges.h5")
        assert done.returncode == 0, done.stderr
    assert_array_equal(Ranges.read(tmp_path / "ranges.h5").pseudorange, fuse(early).pseudorange)


def test_lisainstruments_files_with_epochs_of_their_own_are_one_record(tmp_path):
    orbits = write_orbits(tmp_path / "orbits.h5")
    write_stock(tmp_path / "whole.h5", orbits, size=2400)
    for start, stop in ((1300, 2400), (0, 1400)):
        with h5py.File(shutil.copy(tmp_path / "whole.h5", tmp_path / f"part-{start}.h5"), "r+") as file:
            meta = json.loads(file.attrs["metadata_json"])
            file.attrs["metadata_json"] = json.dumps(meta | {"t0": meta["t0"] + start / 4, "size": stop - start})
            names = []
            file.visit(names.append)
            for name in [name for name in names if getattr(file[name], "shape", None) == (2400,)]:
                values = file[name][start:stop]
                del file[name]
                file[name] = values
    whole = lisaranging.fuse_file(tmp_path / "whole.h5", tmp_path / "one.h5", orbits=orbits)
    joined = lisaranging.fuse_file(tmp_path / "part-*.h5", tmp_path / "two.h5", orbits=orbits)
    assert_array_equal(joined.pseudorange, whole.pseudorange)
    for start in (1300, 0):
        grown = lisaranging.fuse_file(tmp_path / f"part-{start}.h5", tmp_path / "grown.h5", orbits=orbits, append=True)
    assert sigmas_apart(grown, whole)[0] < 0.01 and "anti-aliasing filter's delay" in told(grown)


@pytest.mark.parametrize("method", ["default", "paper"])
def test_after_each_delivery_the_result_is_that_of_everything_so_far(case, deliver, tmp_path, method):
    overrides = [*HALF_HOURS, f"fusion.method={method}"]
    for spans in ([(0, 1500)], [(1400, 4000), (4300, 5400)], [(5400, 9000)], [(4000, 4300)]):
        grown = deliver(*spans, overrides=overrides)
        once = all_at_once(tmp_path, overrides)
        apart, unshared = sigmas_apart(grown, once)
        assert apart < 0.5 and unshared == 0
        in_tcb = np.abs(grown.tcb.light_travel_time - once.tcb.light_travel_time) / once.tcb.light_travel_time_sigma
        assert np.nanmax(in_tcb) < 0.5
    if method == "default":  # the paper's filter runs on through a gap
        assert "Gaps in the earlier ranges were filled for up to 3" in told(grown)
        assert np.nanmax(np.abs(grown.pseudorange - case.truth.pseudorange) / grown.sigma) < 5


def test_only_the_windows_that_new_data_touch_are_fused_and_the_ranges_do_not_step(tmp_path, monkeypatch):
    from fusion.operations import passes

    case = fast("duration=8 h", "sbr.anchor_interval=null", "fusion.tdir_offsets=false")
    overrides = ["streaming.window=1 h", "fusion.tdir_offsets=false"]
    paths = [write_segment(case.telemetry, tmp_path, *span) for span in ((0, 28400), (28400, 28800))]
    lisaranging.fuse_file(paths[0], tmp_path / "ranges.h5", append=True, overrides=overrides)
    before = Ranges.read(tmp_path / "ranges.h5")

    drafted = []
    draft = passes.draft_window
    monkeypatch.setattr(passes, "draft_window", lambda *given: drafted.append(given[2].start / 4) or draft(*given))
    after = lisaranging.fuse_file(paths[1], tmp_path / "ranges.h5", append=True, overrides=overrides)
    assert drafted == [25200]
    assert_array_equal(after.pseudorange[:, : 4 * 25200], before.pseudorange[:, : 4 * 25200])
    # The constants have moved by about 0.1 mm, and the modulation noise changes by 0.01 mm from sample to sample.
    once = all_at_once(tmp_path, overrides)
    lag = (after.pseudorange - once.pseudorange)[:, 4 * 25200 - 1 : 4 * 25200 + 1] * C
    assert np.abs(lag).max() > 3e-5 and np.abs(np.diff(lag)).max() < 3e-6


def test_a_record_that_fits_one_window_is_a_file_of_its_own_with_the_ranges_of_one_fusion(deliver, tmp_path):
    deliver((600, 1200), overrides=[])
    deliver((0, 600), overrides=[])
    moved = shutil.move(tmp_path / "ranges.h5", tmp_path / "elsewhere.h5")
    assert_array_equal(Ranges.read(moved).pseudorange, all_at_once(tmp_path, []).pseudorange)


def test_an_earlier_file_with_an_epoch_of_its_own_moves_the_results_epoch(case, tmp_path):
    for start in (2400, 0):
        with_own_epoch(segment(case.telemetry, start, start + 2400)).write(path := tmp_path / f"segment-{start}.h5")
        grown = lisaranging.fuse_file(path, tmp_path / "ranges.h5", append=True, overrides=HALF_HOURS)
    assert grown.epoch == case.telemetry.epoch and sigmas_apart(grown, all_at_once(tmp_path))[0] < 0.01
    assert "No integer has changed" in told(grown)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("ranges.h5*/**/[!.]*")} | {
        "": (folder / "ranges.h5").read_bytes()
    }


def test_a_file_given_twice_changes_nothing_and_nor_does_a_copy_of_its_data(deliver, tmp_path):
    deliver((0, 2000), (2000, 3700))
    before = contents(tmp_path)
    ranges = Ranges.read(tmp_path / "ranges.h5")
    again = lisaranging.fuse_file(tmp_path / "segment-*", tmp_path / "ranges.h5", append=True, overrides=HALF_HOURS)
    assert "Nothing has changed" in told(again) and contents(tmp_path) == before
    copy = deliver((1000, 3000))
    assert "No earlier range was revised. No integer has changed." in told(copy)
    assert_array_equal(copy.pseudorange, ranges.pseudorange)


def test_the_revision_is_told_as_it_is_found_between_the_two_results(deliver):
    before = deliver((0, 160), overrides=[])
    after = deliver((160, 1500), overrides=[])
    change = np.abs(after.pseudorange[:, :640] - before.pseudorange)
    assert f"revised by up to {np.nanmax(change) * C * 1e3:.3g} mm" in told(after)
    assert f"by up to {np.nanmax(change / before.sigma):.2g} times their earlier sigma" in told(after)
    assert "Earlier ranges have gained SBR" in told(after) and "No integer has changed" in told(after)


def test_a_changed_integer_is_a_warning(case, deliver):
    """The first time correlation of spacecraft 2 is a code length off, which TDIR can show only with more data."""
    ground = case.telemetry.ground
    wrong = replace(ground, clock_offset=ground.clock_offset + np.array([[0], [case.telemetry.code_length], [0]]))
    telemetry = replace(case.telemetry, ground=wrong)
    deliver((0, 100), telemetry=telemetry, overrides=[])
    after = deliver((100, 600), telemetry=telemetry, overrides=[])
    assert "The PRN integer has changed" in after.crosschecks.warnings[0]
    assert "links 12, 23, 32, 21" in after.crosschecks.warnings[0] and "No integer has" not in told(after)


def test_a_later_contact_renews_the_clocks_of_windows_that_stay(tmp_path):
    case = fast("duration=2 h", "ground.contact_interval=1.9 h", "fusion.tdir_offsets=false")
    overrides = [*HALF_HOURS, "fusion.tdir_offsets=false"]
    sigmas = []
    for span in ((0, 6800), (6800, 7200)):
        path = write_segment(case.telemetry, tmp_path, *span, hindsight=False)
        grown = lisaranging.fuse_file(path, tmp_path / "ranges.h5", append=True, overrides=overrides)
        sigmas.append(grown.tcb.clock_offset_sigma[0, 30])
    once = all_at_once(tmp_path, overrides).tcb
    assert sigmas[1] < 0.9 * sigmas[0]
    assert np.nanmax(np.abs(grown.tcb.clock_offset - once.clock_offset) / once.clock_offset_sigma) < 0.01


def own_unwrapping(given):
    return stages.unwrapping(given)


def test_what_cannot_join_the_result_is_refused_and_leaves_it_as_it_was(case, deliver, tmp_path):
    deliver((0, 3700))
    before = contents(tmp_path)
    in_metres = replace(case.telemetry, prnr=case.telemetry.prnr * C)
    refusals = {
        r"other settings(.|\n)*fusion\.min_probability": {"overrides": [*HALF_HOURS, "fusion.min_probability=0.99"]},
        r"other settings(.|\n)*stages": {"stages": {"unwrapping": own_unwrapping}},
        r"ranges\.h5 \(from segment-0000000-0003700\.h5\) and .*0005400\.h5 have different code": {
            "telemetry": replace(case.telemetry, code_length=1e-3)
        },
        r"Nothing was appended, since .*0005400\.h5 cannot be fused": {"telemetry": in_metres},
    }
    for cause, options in refusals.items():
        with pytest.raises(InputError, match=cause):
            deliver((3700, 5400), **options)
    with pytest.raises(InputError, match=r"\(from segment-0000000-0003700\.h5\) and .*overlap and disagree"):
        deliver((3000, 5400), telemetry=replace(case.telemetry, prnr=case.telemetry.prnr + 1e-9))
    assert before.items() <= contents(tmp_path).items()
    assert np.isfinite(deliver((3700, 5400)).pseudorange[:, -100]).all()
    with pytest.raises(InputError, match="Add to it with --append"):
        lisaranging.fuse_file(tmp_path / "segment-*", tmp_path / "ranges.h5", overrides=HALF_HOURS)


def test_a_first_append_that_is_refused_writes_nothing(case, tmp_path):
    paths = write_segments(case.telemetry.crop(0, 2400), tmp_path)
    paths[1].write_bytes(paths[1].read_bytes()[:9000])
    with pytest.raises(InputError, match=f"{paths[1].name}: it is truncated"):
        lisaranging.fuse_file(paths, tmp_path / "ranges.h5", append=True)
    assert sorted(tmp_path.iterdir()) == paths


def test_force_fuses_the_kept_telemetry_again_with_other_settings(deliver, tmp_path):
    deliver((0, 1000), overrides=[])
    (tmp_path / "segment-0000000-0001000.h5").unlink()
    again = deliver((1000, 1200), overrides=["fusion.method=paper"], force=True)
    assert again.crosschecks.method == "paper" and again.pseudorange.shape == (6, 4800)


def test_a_short_file_in_other_units_is_refused_and_force_replaces_data_that_were_kept(case, deliver, tmp_path):
    deliver((0, 600), overrides=[])
    with pytest.raises(InputError, match="cannot be fused"):
        deliver((600, 900), telemetry=replace(case.telemetry, prnr=case.telemetry.prnr * C), overrides=[])
    anchors = replace(case.telemetry.anchors, phase=case.telemetry.anchors.phase / 2)
    deliver(
        (600, 900), telemetry=replace(case.telemetry, prnr=case.telemetry.prnr + 1e-8, anchors=anchors), overrides=[]
    )
    corrected = deliver((600, 900), overrides=[], force=True)
    assert_array_equal(corrected.pseudorange, all_at_once(tmp_path, []).pseudorange)


def test_the_telemetry_of_a_lost_result_is_not_deleted_and_gives_it_back(deliver, tmp_path):
    expected = deliver((0, 600), overrides=[]).pseudorange
    (tmp_path / "ranges.h5").unlink()
    for force in (False, True):
        with pytest.raises(InputError, match="keeps the telemetry of a result that is gone"):
            deliver((600, 900), overrides=[], force=force)
    recovered = lisaranging.fuse_file(tmp_path / "ranges.h5.parts/telemetry-*.h5", tmp_path / "new.h5", append=True)
    assert_array_equal(recovered.pseudorange, expected)


def test_a_plain_result_can_be_appended_to_while_its_files_are_there(case, deliver, tmp_path):
    first = write_segment(case.telemetry, tmp_path, 0, 600)
    lisaranging.fuse_file(first, tmp_path / "ranges.h5")
    first.rename(tmp_path / "moved")
    with pytest.raises(InputError, match=f"fused without --append from .*{first.name}, which is gone"):
        deliver((600, 1200), overrides=[])
    (tmp_path / "moved").rename(first)
    grown = deliver((600, 1200), overrides=[])
    assert grown.pseudorange.shape == (6, 4800) and "Earlier ranges were revised" in told(grown)


def test_any_hdf5_program_reads_the_result_and_a_missing_part_is_named(case, tmp_path):
    out = tmp_path / "here/100% [new].h5"
    path = write_segment(case.telemetry, tmp_path, 0, 3700)
    expected = lisaranging.fuse_file(path, out, append=True, overrides=HALF_HOURS).pseudorange
    out = out.parent.rename(tmp_path / "there") / out.name
    with h5py.File(out) as file:
        assert_array_equal(file["pseudorange/31"], expected[2])
        assert np.isfinite(expected[2]).mean() > 0.95
    next(tmp_path.glob("there/*.parts/*-ranges.h5")).unlink()
    with pytest.raises(InputError, match="missing or damaged"):
        Ranges.read(out)


def test_the_l1_file_and_the_report_grow_with_the_result(deliver, tmp_path):
    beside = {"l1": tmp_path / "l1.h5", "report": tmp_path / "report.html"}
    deliver((0, 1200), **beside)
    deliver((1200, 4000), **beside)
    lisaranging.fuse_file(
        tmp_path / "segment-*", tmp_path / "once.h5", overrides=HALF_HOURS, l1=tmp_path / "once-l1.h5"
    )
    with h5py.File(tmp_path / "l1.h5") as grown, h5py.File(tmp_path / "once-l1.h5") as once:
        assert_array_equal(grown["tdis/X2"], once["tdis/X2"])


def test_a_full_disk_at_any_step_leaves_the_earlier_result_and_the_repeat_is_undisturbed(case, tmp_path, monkeypatch):
    first, second = (write_segment(case.telemetry, tmp_path, *span) for span in ((0, 2100), (2100, 4000)))

    def append(path, folder):
        return lisaranging.fuse_file(path, tmp_path / folder / "ranges.h5", append=True, overrides=HALF_HOURS)

    earlier = append(first, "disturbed").pseudorange
    shutil.copytree(tmp_path / "disturbed", tmp_path / "calm")
    room = failures = 0

    def sync(_):
        nonlocal room
        room -= 1
        if room < 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        for _ in range(8):  # each gets three files further
            room = 3
            try:
                append(second, "disturbed")
                break
            except OSError:
                failures += 1
                assert_array_equal(Ranges.read(tmp_path / "disturbed/ranges.h5").pseudorange, earlier)
    assert 3 <= failures < 8
    assert_array_equal(Ranges.read(tmp_path / "disturbed/ranges.h5").pseudorange, append(second, "calm").pseudorange)
    names = [{path.name for path in (tmp_path / folder).glob("*/*")} for folder in ("disturbed", "calm")]
    assert names[0] == names[1]


def test_two_appends_at_once_both_arrive(case, tmp_path):
    paths = write_segments(case.telemetry.crop(0, 4800), tmp_path, 600)
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda path: command("fuse", path, "--out", tmp_path / "ranges.h5", "--append"), paths))
    assert [done.returncode for done in runs] == [0, 0], [done.stderr for done in runs]
    assert sum("Earlier ranges were revised" in done.stdout for done in runs) == 1
    assert_array_equal(Ranges.read(tmp_path / "ranges.h5").pseudorange, all_at_once(tmp_path, []).pseudorange)
