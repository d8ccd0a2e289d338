"""``fuse`` on files that lisainstrument wrote, and on broken ones."""

import json
import shutil

import h5py
import lisaorbits
import numpy as np
import pytest
from lisainstrument import Instrument
from lisainstrument.instru.instru_store import SimResultsNumpyCore, store_instru_hdf5

import lisaranging
from fusion import LINKS, Flag, InputError, Ranges
from tests.support import DATA, C, command

EPOCH = 2e9


@pytest.fixture(scope="module")
def orbits(tmp_path_factory):
    path = tmp_path_factory.mktemp("orbits") / "orbits.h5"
    lisaorbits.KeplerianOrbits(t_init=EPOCH).write(str(path), dt=1e5, size=12)
    return path


def write_stock(path, orbits, **options):
    """What ``Instrument.write`` stores by default; returns the true pseudoranges."""
    defaults = {"t0": EPOCH + 1e5, "seed": 5, "prn_ambiguity": 4e5, "clock_offsets": {"1": 1.0, "2": -1.2, "3": 0.6}}
    instrument = Instrument(orbits=str(orbits), **(defaults | options))
    bundle = instrument.stream_bundle()
    wanted = SimResultsNumpyCore.dataset_identifier_set() | {key for key in bundle.output_ids if "iprs" in key}
    store_instru_hdf5(str(path), bundle, instrument.metadata_dict(), datasets=wanted)
    with h5py.File(path) as file:
        return np.array([file[f"debug/iprs/{link}"] for link in LINKS])


@pytest.fixture(scope="module")
def stock(tmp_path_factory, orbits):
    path = tmp_path_factory.mktemp("stock") / "measurements.h5"
    return path, write_stock(path, orbits, size=28800)


def assert_right(ranges, truth, limit):
    error = np.abs(ranges.pseudorange - truth)
    assert np.isfinite(error).mean() >= 0.95
    assert np.nanmax(error) * C < limit and np.nanmax(error / ranges.sigma) < 5
    assert all(fix.trusted for fix in ranges.crosschecks.prn_fixes) and ranges.crosschecks.warnings == []


def test_two_hours_with_default_noises(stock, orbits, tmp_path):
    done = command(
        "fuse", stock[0], "--orbits", orbits, "--out", tmp_path / "ranges.h5", "--report", tmp_path / "report.html"
    )
    assert done.returncode == 0 and "PRN integers trusted" in done.stdout, done.stderr
    assert "TDIR is likelier" in done.stdout  # the time correlations are a millisecond off
    ranges = Ranges.read(tmp_path / "ranges.h5")
    assert_right(ranges, stock[1], 0.04)
    np.testing.assert_array_equal(ranges.pseudorange, ranges.estimates["smoother"].pseudorange)
    fit = ranges.crosschecks.offsets.fit()
    assert np.abs(fit.offset / fit.sigma).max() < 4
    assert all(word in (tmp_path / "report.html").read_text() for word in ("Innovations", "Flags", "Crosschecks"))


@pytest.mark.parametrize(
    "options",
    [
        {
            "lock": "six",
            "prn_ambiguity": 3e4,
            "modulation_freqs": dict(zip(LINKS, [2e9] * 3 + [2.002e9] * 3, strict=True)),
        },
        {
            "lock": "N3-21",
            "prn_ambiguity": None,
            "electro_delays": (dict(zip(LINKS, np.arange(6.0) * 3e-7, strict=True)), 1e-7, 2e-7),
        },
        {"dt": 0.5, "physics_upsampling": 8, "aafilter": ("kaiser", 240, 0.55, 1.45)},
        {"dt": 0.125, "physics_upsampling": 2},
    ],
    ids=["six lasers, other tones", "not wrapped, electronic delays", "2 Hz", "8 Hz"],
)
def test_other_settings_come_from_the_metadata(orbits, tmp_path, options):
    truth = write_stock(tmp_path / "in.h5", orbits, size=round(1000 / options.get("dt", 0.25)), **options)
    wrapped = options.get("prn_ambiguity", True)
    ranges = lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", orbits=orbits if wrapped else None)
    assert_right(ranges, truth, 5 * 0.9 / np.sqrt(2 * 1000))
    assert ranges.crosschecks.offsets is not None


@pytest.mark.parametrize("wrong", [False, True])
def test_tdi_alone_checks_the_end_of_a_file_whose_prnr_stops(stock, orbits, tmp_path, wrong):
    path = shutil.copy(stock[0], tmp_path / "in.h5")
    with h5py.File(path, "r+") as file:
        for link in LINKS:
            file[f"mprs/{link}"][24000:] = np.nan
        if wrong:  # rates that gain a kilometre in ten minutes, too gently for a cycle slip
            file["sci_usbs/12"][25000:27400] -= 2.401e9 * 1e3 / C / 600 * 2 * np.hanning(2400)
    ranges = lisaranging.fuse_file(path, tmp_path / "out.h5", orbits=orbits)
    assert np.nanmax(np.abs(ranges.pseudorange - stock[1]) / ranges.sigma) < 5
    assert np.all(ranges.flags[:, 24100:28700] & (Flag.MAY_HAVE_JUMPED if wrong else Flag.UNCHECKED))


def test_a_file_of_version_1_9(orbits, tmp_path):
    ranges = lisaranging.fuse_file(DATA / "lisainstrument-1.9.h5", tmp_path / "out.h5", orbits=orbits)
    with h5py.File(DATA / "lisainstrument-1.9.h5") as file:
        truth = file["true_pseudoranges_every_20_samples"][()]
    scores = np.abs((ranges.pseudorange[:, ::20] - truth) / ranges.sigma[:, ::20])
    assert np.isnan(ranges.pseudorange[:, :240]).all() and np.isfinite(scores[:, 13:-2]).all()
    assert np.nanmax(scores) < 4 and np.nanmax(ranges.sigma) * C < 0.06


def test_flags_override_the_metadata(stock, orbits, tmp_path):
    path = shutil.copy(stock[0], tmp_path / "in.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["metadata_json"] = json.dumps(json.loads(file.attrs["metadata_json"]) | {"prn_ambiguity": None})
    with pytest.raises(InputError, match="--code-length"):
        lisaranging.fuse_file(path, tmp_path / "out.h5", orbits=orbits)
    with pytest.raises(InputError, match="not wrapped at 300000 m"):
        lisaranging.fuse_file(path, tmp_path / "out.h5", orbits=orbits, overrides=["input.code_length=300 km"])
    assert_right(
        lisaranging.fuse_file(path, tmp_path / "out.h5", orbits=orbits, overrides=["input.code_length=400 km"]),
        stock[1],
        0.04,
    )


def test_what_is_missing_for_the_ambiguity_is_named(stock, orbits, tmp_path):
    with pytest.raises(InputError, match="needs orbits: give --orbits"):
        lisaranging.fuse_file(stock[0], tmp_path / "out.h5")
    lisaorbits.KeplerianOrbits().write(str(tmp_path / "early.h5"), dt=1e5, size=12)
    with pytest.raises(InputError, match="outside the span of the orbits"):
        lisaranging.fuse_file(stock[0], tmp_path / "out.h5", orbits=tmp_path / "early.h5")
    with pytest.raises(InputError, match="not an orbit file"):
        lisaranging.fuse_file(stock[0], tmp_path / "out.h5", orbits=stock[0])
    with h5py.File(shutil.copy(stock[0], tmp_path / "in.h5"), "r+") as file:
        del file["moc_time_correlations"]
    with pytest.raises(InputError, match="needs MOC time correlations"):
        lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", orbits=orbits)


def shorten(file, name):
    rows = file[name][:-1]
    del file[name]
    file[name] = rows


@pytest.mark.parametrize(
    ("kind", "damage", "message"),
    [
        ("ours", lambda file: file.pop("isi_sideband/23"), "isi_sideband/23 is missing"),
        ("ours", lambda file: shorten(file, "prnr/31"), "unequal lengths"),
        ("ours", lambda file: [shorten(file, f"prnr/{link}") for link in LINKS], "unequal lengths"),
        ("ours", lambda file: file.attrs.pop("fs"), "lacks a dataset or attribute"),
        ("ours", lambda file: file.attrs.modify("format_version", 2), "format version 2.*Upgrade"),
        ("ours", lambda file: file.attrs.modify("format", "lisaranging-truth"), "not a lisaranging telemetry file"),
        ("ours", lambda file: file.attrs.clear(), "neither a lisaranging telemetry file nor"),
        ("stock", lambda file: file.pop("ref_usbs"), "'ref_usbs' is missing"),
        ("stock", lambda file: shorten(file, "mprs/13"), "unequal lengths"),
        ("stock", lambda file: file.attrs.modify("version", "3.0.0"), "reads 1.9 to 2.3"),
    ],
)
def test_a_damaged_file_is_refused_by_name(stock, orbits, fast_hour, tmp_path, kind, damage, message):
    path = tmp_path / "in.h5"
    fast_hour.telemetry.crop(0, 400).write(path) if kind == "ours" else shutil.copy(stock[0], path)
    with h5py.File(path, "r+") as file:
        damage(file)
    with pytest.raises(InputError, match=message) as raised:
        lisaranging.fuse_file(path, tmp_path / "out.h5", orbits=orbits if kind == "stock" else None)
    assert "in.h5" in str(raised.value) and not (tmp_path / "out.h5").exists()


def test_a_truncated_or_corrupted_or_foreign_file_is_refused(fast_hour, tmp_path):
    fast_hour.telemetry.write(tmp_path / "whole.h5")
    whole = (tmp_path / "whole.h5").read_bytes()
    middle = len(whole) // 2
    for content, message in (
        (whole[:middle], "truncated"),
        (whole[:middle] + b"x" * 9 + whole[middle + 9 :], "damaged"),
        (b"text", "not an HDF5"),
    ):
        (tmp_path / "in.h5").write_bytes(content)
        with pytest.raises(InputError, match=message):
            lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5")


def test_neither_the_input_nor_another_result_is_overwritten(fast_hour, tmp_path):
    source, out = tmp_path / "in.h5", tmp_path / "out.h5"
    fast_hour.telemetry.crop(0, 1200).write(source)
    for _ in range(2):
        lisaranging.fuse_file(source, out)
    with pytest.raises(InputError, match="--force"):
        lisaranging.fuse_file(source, out, overrides=["fusion.compensate_delays=false"])
    with pytest.raises(InputError, match="overwrite an input"):
        lisaranging.fuse_file(source, source, force=True)
    before = Ranges.read(out).pseudorange
    lisaranging.fuse_file(source, out, overrides=["fusion.compensate_delays=false"], force=True)
    assert np.nanmax(np.abs(Ranges.read(out).pseudorange - before)) * C > 100
