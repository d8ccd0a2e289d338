"""Whatever was done to telemetry, fusion gives the clean result or names the cause, and never a confident wrong one."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.utils.masked import Masked
from scipy.interpolate import CubicSpline

from fusion import LINKS, Anchors, Calibration, InputError, Telemetry, fuse
from fusion.data import BEATNOTES, SERIES
from fusion.screening import admit
from tests.support import NO_NOISE, ONLY_LASER_NOISE, C, fast

GAP = slice(6000, 6400)
ISI = ("isi_carrier", "isi_sideband")


def changed(telemetry, change, names=SERIES):
    return replace(telemetry, **{name: change(getattr(telemetry, name)) for name in names})


def damaged(telemetry, fill, span=GAP, names=SERIES, links=range(6)):
    """The telemetry with ``fill(row, samples)`` in a span of the named series."""

    def change(rows):
        rows = rows.copy()
        for link in links:
            rows[link, span] = fill(rows[link], np.arange(span.start, span.stop))
        return rows

    return changed(telemetry, change, names)


def interpolated(row, k, reach):
    around = np.r_[k[0] - reach : k[0], k[-1] + 1 : k[-1] + 1 + reach]
    return CubicSpline(around, row[around])(k)


FILLS = {
    "nan": lambda row, k: np.nan,
    "zeros": lambda row, k: 0.0,
    "infinity": lambda row, k: -np.inf,
    "-9999": lambda row, k: -9999.0,
    "-1": lambda row, k: -1.0,
    "netcdf": lambda row, k: 9.969209968386869e36,
    "mean": lambda row, k: np.nanmean(row),
    "held": lambda row, k: row[k[0] - 1],
    "line": lambda row, k: np.interp(k, [k[0] - 1, k[-1] + 1], row[[k[0] - 1, k[-1] + 1]]),
    "cubic": lambda row, k: interpolated(row, k, 2),
}
DAMAGE = FILLS | {
    "repeated": lambda row, k: row[k - k.size],
    "negated": lambda row, k: -row[k],
    "scaled": lambda row, k: row[k] * 1e-6,
    "garbage": lambda row, k: np.random.default_rng(k[0]).normal(0, np.abs(row[k]).mean(), k.size),
}


def assert_errors_within_sigma(ranges, truth):
    # Neighbouring samples share their error, so this is some hundred independent draws.
    assert np.nanmax(np.abs(ranges.pseudorange - truth) / ranges.sigma, initial=0) < 5.5


@pytest.mark.parametrize(
    "overrides",
    [(), NO_NOISE, ONLY_LASER_NOISE, ("instrument.lock=six", "onboard.constituents.decimation_sideband=1 s")],
    ids=["paper", "no noise", "laser noise", "six lasers, late sidebands"],
)
def test_sound_data_pass_untouched(overrides):
    telemetry = fast(*overrides, "duration=20 min").telemetry
    admitted, warnings = admit(telemetry)
    assert warnings == [] and all(getattr(admitted, name) is getattr(telemetry, name) for name in SERIES)


def test_the_faults_that_later_stages_treat_pass_too():
    for seed in range(4):
        assert admit(fast("random_faults=8", f"seed={seed}").telemetry)[1] == []


def test_a_noisy_stepping_or_wandering_prnr_passes(fast_hour):
    clean = fast_hour.telemetry
    rng = np.random.default_rng(0)
    errors = np.zeros((6, clean.size))
    errors[:2, 3000:4600] = rng.normal(0, [[5], [100]], (2, 1600))
    errors[2, 5000:] = 500
    errors[3] = 10 * np.sin(clean.time / 20)
    errors[4] = np.cumsum(rng.normal(0, 0.1, clean.size))
    assert admit(replace(clean, prnr=(clean.prnr + errors / C) % clean.code_length))[1] == []


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.astype(np.longdouble),
        lambda rows: rows.astype(">f8"),
        lambda rows: rows.astype(object),
        lambda rows: rows.tolist(),
        lambda rows: rows.T,
        np.asfortranarray,
        lambda rows: {int(link): rows[LINKS.index(link)] for link in sorted(LINKS)},
        lambda rows: np.rec.fromarrays(rows[::-1], names=LINKS[::-1]),
    ],
    ids=["longdouble", "big-endian", "objects", "lists", "links last", "fortran", "by link", "table"],
)
def test_other_containers_and_number_types_hold_the_same_numbers(fast_hour, change):
    clean = fast_hour.telemetry.crop(0, 500)
    for name in SERIES:
        rows = getattr(changed(clean, change), name)
        assert type(rows) is np.ndarray and rows.dtype == np.float64 and rows.flags.c_contiguous
        np.testing.assert_array_equal(rows, getattr(clean, name))


def test_quantities_are_converted(fast_hour):
    clean = fast_hour.telemetry
    given = replace(
        changed(clean, lambda rows: rows * units.Hz, BEATNOTES),
        prnr=[row * C / 1e3 * units.km for row in clean.prnr],
        fs=4000 * units.mHz,
        code_length=400 * units.km,
        modulation_frequency=clean.modulation_frequency / 1e9 * units.GHz,
        anchors=Anchors(
            clean.anchors.time[::-1] / 60 * units.min, clean.anchors.phase[:, ::-1] * 360 * units.deg, physical=True
        ),
        ground=replace(clean.ground, position=clean.ground.position / 1e3 * units.km),
    )
    # A few roundings of a float near 10 s.
    np.testing.assert_allclose(fuse(given).pseudorange * C, fast_hour.ranges.pseudorange * C, atol=5e-6, rtol=0)
    with pytest.raises(InputError, match="isi_carrier is in 'rad', which cannot be converted to 'Hz'"):
        replace(clean, isi_carrier=clean.isi_carrier * units.rad)
    with pytest.raises(InputError, match="prnr must hold real numbers, not complex"):
        replace(clean, prnr=clean.prnr + 0j)


@pytest.mark.parametrize(
    "mask",
    [np.ma.array, lambda rows, mask: list(np.ma.array(rows, mask=mask)), lambda rows, mask: Masked(rows, mask=mask)],
    ids=["numpy", "rows", "astropy"],
)
def test_a_mask_is_a_gap(fast_hour, mask):
    hidden = np.zeros((6, 14400), dtype=bool)
    hidden[:, GAP] = True
    given = changed(fast_hour.telemetry, lambda rows: mask(rows, mask=hidden))
    np.testing.assert_array_equal(given.isi_sideband, np.where(hidden, np.nan, fast_hour.telemetry.isi_sideband))


@pytest.mark.parametrize("fill", list(FILLS)[1:])
def test_any_mark_of_a_gap_becomes_that_gap(fast_hour, fill):
    given = damaged(fast_hour.telemetry, FILLS[fill])
    before = given.prnr.copy()
    admitted, warnings = admit(given)
    assert len(warnings) == 1 and "of all links from 1500 s to 1600 s" in warnings[0]
    for name in ("prnr", "isi_sideband", "rfi_sideband"):
        lost = np.isnan(getattr(admitted, name))
        assert lost[:, GAP].all() and (lost.sum(axis=1) <= 404).all()  # with the samples that were interpolated from
    np.testing.assert_array_equal(given.prnr, before)


def test_zeros_give_the_ranges_of_a_gap(fast_hour):
    gap = fuse(damaged(fast_hour.telemetry, FILLS["nan"]))
    zeros = fuse(damaged(fast_hour.telemetry, FILLS["zeros"]))
    np.testing.assert_array_equal(zeros.pseudorange, gap.pseudorange)
    assert "zeros, infinities or huge values mark a gap" in zeros.crosschecks.warnings[0]


def order(*links):
    return lambda rows: rows[[LINKS.index(str(link)) for link in links]]


MISTAKES = {
    "PRNR in m": (lambda t: changed(t, lambda rows: rows * C, ["prnr"]), "PRNR seems to be in m"),
    "PRNR in ns": (lambda t: changed(t, lambda rows: rows * 1e9, ["prnr"]), "PRNR seems to be in ns"),
    "PRNR negated": (lambda t: changed(t, np.negative, ["prnr"]), "its sign, or time, is reversed"),
    "time reversed": (lambda t: changed(t, np.fliplr), "its sign, or time, is reversed"),
    "MHz": (lambda t: changed(t, lambda rows: rows / 1e6, BEATNOTES), "seem to be in MHz"),
    "rad/s": (lambda t: changed(t, lambda rows: rows * 2 * np.pi, BEATNOTES), "seem to be in rad/s"),
    "fractional": (lambda t: changed(t, lambda rows: rows / 2.816e14, BEATNOTES), "must be total frequencies"),
    "fluctuations": (
        lambda t: changed(t, lambda rows: rows - np.nanmean(rows, axis=1, keepdims=True) + 1e-3, BEATNOTES),
        "must be total frequencies",
    ),
    "beatnotes negated": (lambda t: changed(t, np.negative, BEATNOTES), "wrong side of its carrier on all links"),
    "unsigned": (lambda t: changed(t, np.abs, BEATNOTES), "wrong side of its carrier on links 13, 32, 21"),
    "swapped": (lambda t: replace(t, isi_carrier=t.isi_sideband, isi_sideband=t.isi_carrier), "not swapped"),
    "sorted links": (lambda t: changed(t, order(12, 13, 21, 23, 31, 32)), "must be in the order"),
    "reversed links last": (lambda t: changed(t, order(12, 23, 31, 21, 32, 13)), "must be in the order"),
    "sender first": (lambda t: changed(t, order(21, 32, 13, 31, 23, 12)), "receiver first"),
    "PRNR's links": (lambda t: changed(t, order(23, 31, 12, 13, 32, 21), ["prnr"]), "rates of other links"),
    "rate": (lambda t: replace(t, fs=2.0), "Is the sampling rate 4 Hz and not 2 Hz"),
    "rate, slightly": (lambda t: replace(t, fs=4.0004), "Is the sampling rate 4 Hz and not 4.0004 Hz"),
    "tones": (lambda t: replace(t, modulation_frequency=np.repeat([2.4e9, 2.4011e9], 3)), "differ by 1000000 Hz"),
    "code too long": (lambda t: replace(t, code_length=500e3 / C), "wraps at 400000 m"),
    "code too short": (lambda t: replace(t, code_length=399.9e3 / C), "wraps at 400000 m"),
    "code in m": (lambda t: replace(t, code_length=400e3), "longer than the arms"),
    "no code": (lambda t: replace(t, code_length=None), "so it is wrapped"),
    "float32 code": (lambda t: replace(t, code_length=np.float32(t.code_length)), "single precision"),
    "float32": (lambda t: changed(t, lambda rows: rows.astype(np.float32)), "single precision"),
    "three decimals": (lambda t: changed(t, lambda rows: rows.round(3), BEATNOTES), "rounded to 0.001 Hz"),
    "PRNR in whole µs": (lambda t: changed(t, lambda rows: rows.round(6), ["prnr"]), "rounded to 3e\\+02 m"),
    "orbits in km": (lambda t: replace(t, ground=replace(t.ground, position=t.ground.position / 1e3)), "in metres"),
    "km/s": (lambda t: replace(t, ground=replace(t.ground, velocity=t.ground.velocity / 1e3)), "must be in m/s"),
    "gap cut out": (lambda t: changed(t, lambda rows: np.delete(rows, GAP, 1)), "400 samples are missing at 1500 s"),
    "one sample lost": (lambda t: changed(t, lambda rows: np.delete(rows, 99, 1)), "About 1 samples are missing"),
    "most cut out": (lambda t: changed(t, lambda rows: np.delete(rows, slice(999, 12999), 1)), "12000 samples"),
    "gap too long": (lambda t: changed(t, lambda rows: np.insert(rows, [999] * 9, np.nan, 1)), "9 samples are too"),
    "upsampled": (lambda t: changed(t, lambda rows: rows[:, ::2].repeat(2, 1)), "filled up from a lower rate"),
    "all zeros": (lambda t: changed(t, np.zeros_like), "No PRNR is left.*zeros"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_in_the_whole_record_is_named(fast_hour, name):
    mistake, message = MISTAKES[name]
    with pytest.raises(InputError, match=message):
        fuse(mistake(fast_hour.telemetry))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ground: {"clock_offset": -ground.clock_offset}, "must be SCET less TCB"),
        (lambda ground: {"clock_offset": ground.clock_offset[[1, 2, 0]]}, "must be SCET less TCB"),
        (lambda g: {"position": g.position[:, [1, 2, 0]], "velocity": g.velocity[:, [1, 2, 0]]}, "another order"),
    ],
)
def test_foreign_ground_data_fix_no_integer(change, message):
    case = fast("duration=20 min", "start=60 day")
    ranges = fuse(replace(case.telemetry, ground=replace(case.telemetry.ground, **change(case.telemetry.ground))))
    assert message in ranges.crosschecks.warnings[0]
    assert_errors_within_sigma(ranges, case.truth.pseudorange)


@pytest.mark.parametrize(
    ("change", "names", "message"),
    [
        (np.abs, ("rfi_carrier", "rfi_sideband"), "with their signs"),
        (lambda rows: rows.astype(np.float32), ("rfi_carrier", "rfi_sideband"), "never stands still"),
        (np.negative, ("tmi_carrier",), "the same beat as the RFI"),
    ],
)
def test_a_useless_reference_costs_no_range(fast_hour, change, names, message):
    ranges = fuse(changed(fast_hour.telemetry, change, names))
    assert any(message in warning for warning in ranges.crosschecks.warnings)
    assert np.isfinite(ranges.pseudorange).mean() > 0.98
    assert_errors_within_sigma(ranges, fast_hour.truth.pseudorange)


def test_a_carrier_that_is_locked_for_a_while_is_no_fill(fast_hour):
    telemetry = fast_hour.telemetry
    beat = telemetry.isi_carrier.copy()
    beat[0, 6000:14000] = 8e6
    locked = replace(telemetry, isi_carrier=beat, isi_sideband=telemetry.isi_sideband - telemetry.isi_carrier + beat)
    assert admit(locked)[1] == []
    assert "never stands still" in admit(replace(telemetry, isi_carrier=beat))[1][0]


def damage_at_random(telemetry, seed):
    """One to three spans of one sample to ten minutes. Returns the telemetry, where it is whole, and the story."""
    rng = np.random.default_rng(seed)
    whole = np.ones(telemetry.size, dtype=bool)
    story = []
    for _ in range(rng.integers(1, 4)):
        kind = rng.choice(list(DAMAGE))
        length = round(np.exp(rng.uniform(0, np.log(2400))))
        start = int(rng.integers(length + 100, telemetry.size - length - 100))
        names = [SERIES, SERIES, BEATNOTES, ISI, *([name] for name in SERIES)][rng.integers(10)]
        links = range(6) if rng.random() < 0.5 else [int(rng.integers(6))]
        if whole[start - length - 2 : start + length + 2].all():
            telemetry = damaged(telemetry, DAMAGE[kind], slice(start, start + length), names, links)
            first_lost = start - length if kind == "repeated" else start  # a repeat costs both copies
            whole[max(first_lost - 800, 0) : start + length + 800] = False
            story.append((str(kind), start, length, names, links))
    return telemetry, whole, story


@pytest.mark.parametrize("seed", [*range(26), 271, 364, 370, 396])
def test_random_damage_costs_its_span_and_no_more(fast_hour, seed):
    telemetry = fast_hour.telemetry if seed % 2 else replace(fast_hour.telemetry, anchors=None)
    telemetry, whole, story = damage_at_random(telemetry, seed)
    print(story)
    ranges = fuse(telemetry)
    assert_errors_within_sigma(ranges, fast_hour.truth.pseudorange)
    # Ten seconds of PRNR give 5 cm.
    assert np.mean(ranges.sigma[:, whole] * C < 0.05) > 0.98


def test_crop_counts_as_a_slice_does(fast_hour):
    telemetry = fast_hour.telemetry
    tail = telemetry.crop(-4000, telemetry.size + 5)
    assert tail.time[0] == 2600 and tail.size == 4000
    np.testing.assert_array_equal(tail.anchors.time, telemetry.anchors.time[telemetry.anchors.time >= 2600])
    assert fast_hour.ranges.crop(-4000, telemetry.size).time[0] == 2600
    with pytest.raises(InputError, match="leaves none of the 14400 samples"):
        telemetry.crop(20000, 30000)


def test_a_file_that_is_being_written_is_not_called_damaged(fast_hour, tmp_path):
    fast_hour.telemetry.crop(0, 100).write(tmp_path / "in.h5")
    script = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read()"
    arguments = [sys.executable, "-c", script, tmp_path / "in.h5"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="another process has it open for writing"):
            Telemetry.read(tmp_path / "in.h5")


@pytest.mark.parametrize("entry", ["dll:", "dll: {}", "dll:\n    12: 4 m\n    23:", "dll: {all: }", "dll: {delay: }"])
def test_a_calibration_entry_without_a_value_is_refused(entry):
    with pytest.raises(InputError, match=r"line \d: delays\.dll.*(no value|got None)"):
        Calibration.from_yaml(f"delays:\n  {entry}\n")


def test_a_link_that_a_calibration_does_not_list_is_zero():
    assert Calibration.from_yaml("delays: {dll: {12: 4 m}}").delays["dll"]["23"].delay == 0
