"""OEM files in every form that CCSDS 502.0 allows, against the Keplerian orbits that they were written from."""

import warnings
from datetime import datetime, timedelta

import lisaorbits
import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers

import lisaranging
from fusion import InputError
from fusion.readers import read_orbits
from fusion.readers.ephemeris import spline
from fusion.readers.epochs import parse_epoch
from scenarios import load_scenario
from sim.orbits import orbit_table
from tests.support import C, fast

DAY = 86400.0
START = datetime(2036, 2, 20)
KEPLER = lisaorbits.KeplerianOrbits()
CALENDAR = "%Y-%m-%dT%H:%M:%S.%f"
NAMES = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
METADATA = {"OBJECT_NAME": "LISA", "CENTER_NAME": "SUN", "REF_FRAME": "EME2000", "TIME_SYSTEM": "TCB"}


def epoch(day, form=CALENDAR):
    return (START + timedelta(float(day))).strftime(form)


def rows(spacecraft, days, form=CALENDAR, kick=0.0):
    """The words of a spacecraft's states. ``kick`` [m/s] is added to the velocity from the first of the days on."""
    time = np.asarray(days) * DAY
    position = KEPLER.compute_position(time)[:, spacecraft]
    velocity = KEPLER.compute_velocity(time)[:, spacecraft]
    position[:, 0] += kick * (time - time[0])
    velocity[:, 0] += kick
    states = np.hstack([position, velocity]) / 1e3
    return [[epoch(day, form), *(f"{value:.9f}" for value in state)] for day, state in zip(days, states, strict=True)]


def segment(lines, after="", **metadata):
    keys = "".join(f"{key} = {value}\n" for key, value in (METADATA | metadata).items())
    return f"META_START\nCOMMENT a = b\n{keys}META_STOP\n" + "".join(" ".join(row) + "\n" for row in lines) + after


def message(*segments):
    header = "CCSDS_OEM_VERS = 3.0\nCOMMENT é\nCREATION_DATE = 2026-001T00:00:00Z\nORIGINATOR = TEST\n"
    return header + "".join(segments)


def xml(lines):
    def tags(pairs):
        return "".join(f"<{key}>{value}</{key}>" for key, value in pairs)

    states = tags(("stateVector", tags(zip(NAMES, row, strict=True))) for row in lines)
    body = tags([("segment", tags([("metadata", tags(METADATA.items())), ("data", states)]))])
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<oem xmlns="urn:x" id="CCSDS_OEM_VERS"><body>{body}</body></oem>'


@pytest.fixture
def write(tmp_path):
    def write(text_of):
        paths = [tmp_path / f"orbit.oem{number + 1}" for number in range(3)]
        for number, path in enumerate(paths):
            path.write_text(text_of(number), encoding="utf-8")
        return [str(path) for path in paths]

    return write


COVARIANCE = "COVARIANCE_START\nEPOCH = 2036-02-20T00:00:00\nCOV_REF_FRAME = RTN\n1e-4\n1e-5 1e-4\nCOVARIANCE_STOP\n"
FORMS = {
    "day of year": lambda k: message(segment(rows(k, range(21), "%Y-%jT%H:%M:%S"))),
    "with Z": lambda k: message(segment(rows(k, range(21), "%Y-%jT%H:%M:%S.%f0000000Z"))),
    "mixed epochs": lambda k: message(segment(rows(k, range(9), "%Y-%m-%dT%H:%M:%SZ") + rows(k, range(9, 21)))),
    "shared joins": lambda k: message(*(segment(rows(k, range(a, b + 1))) for a, b in ((0, 9), (9, 11), (11, 20)))),
    "out of order": lambda k: message(segment(rows(k, range(10, 21))), segment(rows(k, range(11)))),
    "end to end": lambda k: message(segment(rows(k, range(11)))) + message(segment(rows(k, range(10, 21)))),
    "repeated epoch": lambda k: message(segment(rows(k, [*range(11), *range(10, 21)]))),
    "covariance": lambda k: message(segment(rows(k, range(11)), COVARIANCE), segment(rows(k, range(10, 21)))),
    "useable spans": lambda k: message(
        segment(rows(k, range(14)), USEABLE_STOP_TIME=epoch(10.2)),
        segment(rows(k, np.arange(6.5, 21)), USEABLE_START_TIME=epoch(10.2)),
    ),
    "own epochs": lambda k: message(segment(rows(k, np.arange(0, 21, 1 - 0.1 * k)))),
    "xml": lambda k: xml(rows(k, range(21))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_orbits(write, form):
    time, position, _ = read_orbits(write(FORMS[form])).covering(8 * DAY, 12 * DAY, "This")
    asked = np.linspace(8, 12, 17) * DAY
    # A quintic through daily samples is good to some millimetres, and two in a row to twice that.
    np.testing.assert_allclose(spline(time, position)(asked), KEPLER.compute_position(asked), atol=0.05, rtol=0)


@pytest.mark.parametrize(
    ("text", "system"),
    [("2036-02-20T03:04:05.678", name) for name in ("UTC", "TAI", "TT", "TCG", "TDB")]
    + [("2016-12-31T23:59:60.5", "UTC")],
)
def test_time_systems_agree_with_astropy(text, system):
    with warnings.catch_warnings(), iers.conf.set_temp("auto_download", False):
        warnings.simplefilter("ignore")
        expected = (Time(text, scale=system.lower()).tdb - Time("2035-01-01", scale="tdb")).sec
    assert parse_epoch(text, system) == pytest.approx(expected, abs=1e-6)


BREAKS = {
    "a manoeuvre of 0.01 m/s at 2036-03-01T00:00:00": lambda k: message(
        segment(rows(k, range(11))), segment(rows(k, range(10, 21), kick=0.01 * (k == 1)))
    ),
    "a manoeuvre of 2 m/s at 2036-03-01T00:00:00": lambda k: message(
        segment(rows(k, range(11)) + rows(k, range(10, 21), kick=2.0 * (k == 1)))
    ),
    "a hole from 2036-03-01T00:00:00 to 2036-03-02T00:00:00": lambda k: message(
        segment(rows(k, range(11))), segment(rows(k, range(10 + (k == 1), 21)))
    ),
    "a hole from 2036-03-01T00:00:00 to 2036-03-06T00:00:00": lambda k: message(
        segment(rows(k, [*range(11), *range(11 + 4 * (k == 1), 24)]))
    ),
}


@pytest.mark.parametrize("named", BREAKS)
def test_a_run_stays_clear_of_a_break_or_is_told_of_it(write, named):
    def light_times(orbits, day):
        return orbit_table(load_scenario("demo", [f"orbits={orbits}", f"start={day} day"])).light_travel_time * C

    files = write(BREAKS[named])
    with pytest.raises(InputError, match=rf"orbit\.oem2 has {named}, on day 10\.00"):
        light_times(files, 9.99)
    # Interpolating across the smallest of them would cost tens of metres here.
    np.testing.assert_allclose(light_times(files, 9.3), light_times("keplerian", 9.3), atol=0.1, rtol=0)
    assert np.isfinite(light_times(files, 17)).all()


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("2036-02-23T", "2036-02-30T", "line 15: '2036-02-30T00:00:00.000000' is not an epoch"),
        ("2036-02-23T", "2035-366T", "line 15: .* is not an epoch"),
        ("2036-02-23T", "2036-02-21T", "line 15: the epochs run backwards"),
        ("2036-02-23T00:00:00.000000", "2036-02-23T00:00:00 1,5", "line 15: '1,5' is not a number. Write a decimal"),
        ("2036-02-23T00:00:00.000000", "2036-02-23T00:00:00 1", "line 15: expected an epoch and 6 or 9 numbers, not 7"),
        ("= SUN", "= EARTH", "must be the Sun"),
        ("= EME2000", "= ITRF-93", "must be inertial"),
        ("= EME2000", "= ECLIPJ2000", "must share centre, frame and time scale"),
        ("= TCB", "= MET", "must be one of TCB"),
        ("TIME_SYSTEM = TCB\n", "", "has no TIME_SYSTEM"),
        ("META_STOP\n", "", "expected KEY = VALUE in the metadata"),
    ],
)
def test_a_mistake_is_named(write, old, new, told):
    files = write(lambda k: message(segment(rows(k, range(21)))).replace(old, new if k == 2 else old))
    with pytest.raises(InputError, match=told) as raised:
        read_orbits(files)
    assert "orbit.oem3" in str(raised.value)


def test_fuse_takes_oem_files_for_our_own_telemetry(write, tmp_path):
    files = write(FORMS["shared joins"])
    case = fast("duration=10 min", "start=9 day")
    case.telemetry.write(tmp_path / "in.h5")
    for orbits in (files, tmp_path / "orbit.oem*"):
        ranges = lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", orbits=orbits)
        assert all(fix.trusted and not fix.note for fix in ranges.crosschecks.prn_fixes)
        assert np.nanmax(np.abs(ranges.pseudorange - case.truth.pseudorange) / ranges.sigma) < 5
    with pytest.raises(InputError, match="or three OEM files"):
        lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", orbits=files[:2])


@pytest.mark.filterwarnings("ignore:ERFA function")
@pytest.mark.parametrize("system", ["TCB", "TDB"])
def test_the_epoch_is_counted_as_lisaorbits_counts_it(write, system):
    span = {"START_TIME": epoch(0), "STOP_TIME": epoch(20), "OBJECT_ID": 1, "TIME_SYSTEM": system}
    header = "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = TEST\n"
    files = write(lambda k: header + segment(rows(k, range(21)), **span))
    with iers.conf.set_temp("auto_download", False):
        theirs = lisaorbits.OEMOrbits(*files).t_start
    assert np.abs(read_orbits(files).epochs - theirs).min() < 2e-3  # TDB less TT
