"""``fuse`` on files that lisainstrument wrote, and on broken ones."""

import inspect
import json
import shutil

import h5py
import lisaorbits
import numpy as np
import pytest
from lisainstrument import Instrument

import lisaranging
from fusion import LINKS, Flag, InputError, Ranges
from tests.stock_files import EPOCH, assert_right, at_rate, write_orbits, write_stock
from tests.support import DATA, C, command

CALIBRATE = "input.calibrate_biases=true"


@pytest.fixture(scope="module")
def orbits(tmp_path_factory):
    return write_orbits(tmp_path_factory.mktemp("orbits") / "orbits.h5")


@pytest.fixture(scope="module")
def stock(tmp_path_factory, orbits):
    path = tmp_path_factory.mktemp("stock") / "measurements.h5"
    return path, write_stock(path, orbits, size=28800)


def edit_metadata(path, **changes):
    with h5py.File(path, "r+") as file:
        file.attrs["metadata_json"] = json.dumps(json.loads(file.attrs["metadata_json"]) | changes)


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
        {"dt": 0.125, "physics_upsampling": 2},
    ],
    ids=["six lasers, other tones", "not wrapped, electronic delays", "8 Hz"],
)
def test_other_settings_come_from_the_metadata(orbits, tmp_path, options):
    truth = write_stock(tmp_path / "in.h5", orbits, size=round(1000 / options.get("dt", 0.25)), **options)
    wrapped = options.get("prn_ambiguity", True)
    ranges = lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", orbits=orbits if wrapped else None)
    assert_right(ranges, truth, 5 * 0.9 / np.sqrt(2 * 1000))
    assert ranges.crosschecks.offsets is not None


@pytest.mark.parametrize(("fs", "upsampling"), [(0.5, 4), (1, 1), (16, 1)])
def test_other_sampling_rates(orbits, tmp_path, fs, upsampling):
    """``tests/benchmarks`` has all rates, with and without upsampling."""
    truth = write_stock(tmp_path / "in.h5", orbits, **at_rate(fs, upsampling))
    assert_right(lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", orbits=orbits), truth, 0.1)


def test_a_stock_file_in_windows(stock, orbits, tmp_path):
    ranges = lisaranging.fuse_file(stock[0], tmp_path / "out.h5", orbits=orbits, overrides=["streaming.window=30 min"])
    assert_right(ranges, stock[1], 5 * 0.9 / np.sqrt(2 * 1800))
    assert len(ranges.crosschecks.prn_fixes) == 24


HONOURED = [
    "size",
    "dt",
    "t0",
    "physics_upsampling",
    "aafilter",
    "telemetry_downsampling",
    "initial_telemetry_size",
    "orbits",
    "modulation_asds",
    "modulation_freqs",
    "clock_asds",
    "moc_time_correlation_asds",
    "ranging_asds",
    "prn_ambiguity",
    "electro_delays",
]
WARNED = {
    "ranging_biases": (1 / C, "ranging_biases"),
    "interpolation": (("lagrange", 5), "interpolation of order 5"),
    "orbit_dataset": ("tcb/ltt", "orbit_dataset='tcb/ltt'"),
    "clockinv_tolerance": (1e-6, "clockinv_tolerance=1e-06"),
    "clockinv_maxiter": (4, "clockinv_maxiter=4"),
    "aafilter": (None, "lets noise alias"),
    "glitches": (None, "the glitches of some.h5"),
}


def harmless(folder):
    """Another value for each of the remaining parameters; noises are ten times their default."""
    with h5py.File(folder / "waves.h5", "w") as file:
        file.attrs.update(version="2.3", size=1000, dt=2.0, t0=EPOCH + 1e5 - 400)
        file["tps/y"] = np.outer(1e-19 * np.sin(np.arange(1000) / 10), np.ones(6))
    return {
        "seed": 11,
        "orbit_resample_dt": 5e4,
        "gws": str(folder / "waves.h5"),
        "chunk_gw_files": True,
        "lock": "N5-32",
        "fplan": dict(zip(LINKS, [6e6, -9e6, 14e6, 21e6, -7e6, 12e6], strict=True)),
        "laser_asds": 300.0,
        "laser_shape": "white",
        "central_freq": 1.93e14,
        "offset_freqs": dict.fromkeys(LINKS, 3e6),
        "tdir_modulations": dict.fromkeys(LINKS, lambda time: 1e3 * np.sin(2 * np.pi * 0.8 * time)),
        "clock_offsets": {"1": 20.0, "2": 18.0, "3": 21.5},
        "clock_freqoffsets": {"1": 5e-6, "2": -3e-6, "3": 0.0},
        "clock_freqlindrifts": {"1": 2e-13, "2": 0.0, "3": -1e-13},
        "clock_freqquaddrifts": 1e-21,
        "backlink_asds": 3e-11,
        "backlink_fknees": 2e-2,
        "reciprocal_backlink_asds": 1.7e-8,
        "testmass_asds": 2.4e-14,
        "testmass_fknees": 4e-3,
        "testmass_fbreak": 8e-2,
        "testmass_frelax": 8e-4,
        "testmass_shape": "lowfreq-relax",
        "oms_fknees": 2e-2,
        "dws_asds": 2e-9,
        "mosa_longitudinal_jitter_asds": 2e-8,
        "oms_asds": (6.35e-11, 1.25e-10, 1.42e-11, 3.38e-11, 3.32e-11, 7.9e-11),
        "sc_angular_jitter_asds": (5e-8,) * 3,
        "sc_angular_jitter_fknees": (8e-3,) * 3,
        "mosa_angles": 31.0,
        "mosa_angular_jitter_asds": (2e-8,) * 2,
        "mosa_angular_jitter_fknees": (8e-3,) * 2,
        "ttl_coeffs": (2e-3, -1e-3, 1.5e-3, -2e-3),  # "random" would draw them whatever the seed
        "delay_isc_min": 4.0,
        "delay_isc_max": 14.0,
        "delay_clock_max": 60.0,
        "orbit_t0_margin": 100.0,
        "noises_f_min_hz": 1e-4,
        "clock_f_min_hz": 1e-4,
    }


def test_every_parameter_of_lisainstrument_is_accounted_for(tmp_path):
    assert {*HONOURED, *WARNED, *harmless(tmp_path)} == set(inspect.signature(Instrument).parameters)


def test_the_harmless_parameters_and_the_noise_levels(orbits, tmp_path):
    levels = {"modulation_asds": 2e-12, "clock_asds": 6e-13, "ranging_asds": 1e-9, "moc_time_correlation_asds": 0.01}
    contacts = {"telemetry_downsampling": 2400, "initial_telemetry_size": 2}
    truth = write_stock(tmp_path / "in.h5", orbits, size=4800, **harmless(tmp_path), **levels, **contacts)
    ranges = lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", orbits=orbits)
    assert_right(ranges, truth, 5 * 0.3 / np.sqrt(2 * 1200))
    assert ranges.crosschecks.offsets is not None


def test_what_cannot_be_honoured_is_named(orbits, tmp_path):
    truth = write_stock(tmp_path / "in.h5", orbits, size=4000, **{key: value for key, (value, _) in WARNED.items()})
    edit_metadata(tmp_path / "in.h5", glitch_file="some.h5")
    ranges = lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", orbits=orbits, overrides=[CALIBRATE])
    told = " ".join(ranges.crosschecks.warnings + ranges.crosschecks.notes)
    assert all(words in told for _, words in WARNED.values())
    assert np.nanmax(np.abs(ranges.pseudorange - truth) / ranges.sigma) < 5


def test_stated_biases_stay_in_unless_they_are_asked_for(stock, orbits, tmp_path):
    path = shutil.copy(stock[0], tmp_path / "in.h5")
    biases = np.array([1, -1, 0.5, 0, 1, 1]) / C
    edit_metadata(path, ranging_biases=dict(zip(LINKS, biases, strict=True)))
    with h5py.File(path, "r+") as file:
        for link, bias in zip(LINKS, biases, strict=True):
            file[f"mprs/{link}"][:] = (file[f"mprs/{link}"][()] + bias) % (4e5 / C)
    kept = lisaranging.fuse_file(path, tmp_path / "kept.h5", orbits=orbits)
    assert "ranging_biases (12: 1 m, 23: -1 m, 31: 0.5 m, 32" in kept.crosschecks.warnings[0]
    np.testing.assert_allclose(np.nanmean(kept.pseudorange - stock[1], axis=1) * C, biases * C, atol=0.04)
    assert_right(lisaranging.fuse_file(path, tmp_path / "out.h5", orbits=orbits, overrides=[CALIBRATE]), stock[1], 0.04)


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
    white = ["fusion.slow_noise.probability=0"]
    ranges = lisaranging.fuse_file(DATA / "lisainstrument-1.9.h5", tmp_path / "out.h5", orbits=orbits, overrides=white)
    with h5py.File(DATA / "lisainstrument-1.9.h5") as file:
        truth = file["true_pseudoranges_every_20_samples"][()]
    scores = np.abs((ranges.pseudorange[:, ::20] - truth) / ranges.sigma[:, ::20])
    assert np.isnan(ranges.pseudorange[:, :240]).all() and np.isfinite(scores[:, 13:-2]).all()
    assert np.nanmax(scores) < 4 and np.nanmax(ranges.sigma) * C < 0.06


def test_flags_override_the_metadata(stock, orbits, tmp_path):
    path = shutil.copy(stock[0], tmp_path / "in.h5")
    edit_metadata(path, prn_ambiguity=None)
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
        ("ours", lambda file: file.pop("isi_sideband/23"), "'isi_sideband/23' is missing"),
        ("ours", lambda file: shorten(file, "prnr/31"), "unequal lengths"),
        ("ours", lambda file: [shorten(file, f"prnr/{link}") for link in LINKS], "unequal lengths"),
        ("ours", lambda file: file.attrs.pop("fs"), "lacks a dataset or attribute"),
        ("ours", lambda file: file.attrs.modify("format_version", 99), "format version 99.*Upgrade"),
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
    source = tmp_path / "in.h5"
    out = tmp_path / "out.h5"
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
