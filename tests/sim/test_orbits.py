"""These also run on Python 3.12, whose lisaorbits differs."""

import codecs
from pathlib import Path

import lisaorbits
import numpy as np
import pytest

from fusion import InputError
from scenarios import load_scenario
from sim.orbits import orbit_table
from tests.support import ESA_FOLDER, C, fast

DAY = 86400.0


def table(orbits, *overrides):
    return orbit_table(load_scenario("demo", [f"orbits={orbits}", *overrides]))


def ppr(found, time):
    return np.array([spline(time) for spline in found.ppr])


@pytest.fixture
def oem_files(tmp_path):
    """Keplerian orbits over a month, as OEM files."""
    orbits = lisaorbits.KeplerianOrbits()
    days = np.arange(30)
    states = np.concatenate([orbits.compute_position(days * DAY), orbits.compute_velocity(days * DAY)], axis=2) / 1e3
    header = (
        "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = TEST\n\n"
        "META_START\nOBJECT_NAME = LISA\n"
        "OBJECT_ID = 1\nCENTER_NAME = SUN\nREF_FRAME = EME2000\nTIME_SYSTEM = TCB\nSTART_TIME = 2036-01-01T00:00:00\n"
        "STOP_TIME = 2036-01-30T00:00:00\nMETA_STOP\n\n"
    )
    paths = [tmp_path / f"orbit é {number}.oem" for number in range(3)]
    for path, rows in zip(paths, states.transpose(1, 0, 2), strict=True):
        lines = (
            f"2036-01-{day + 1:02d}T00:00:00 " + " ".join(f"{value:.9f}" for value in row)
            for day, row in zip(days, rows, strict=True)
        )
        path.write_text(header + "\n".join(lines) + "\n")
    return [str(path) for path in paths]


def test_keplerian_pseudoranges_are_lisaorbits_own():
    orbits = lisaorbits.KeplerianOrbits()
    time = np.linspace(0, 9000, 5)
    expected = orbits.compute_ppr(DAY + time).T
    # Ours have the proper times agree at the start; lisaorbits' agree a day earlier.
    lead = orbits.compute_tps_deviation(np.array([DAY]))[0]
    expected -= (lead[[0, 1, 2, 0, 2, 1]] - lead[[1, 2, 0, 2, 1, 0]])[:, None]
    np.testing.assert_allclose(ppr(table("keplerian"), time) * C, expected * C, atol=1e-2, rtol=0)


def test_files_of_both_kinds_give_the_orbits_that_they_hold(oem_files, tmp_path):
    lisaorbits.KeplerianOrbits(t_init=2e9).write(str(tmp_path / "orbits.h5"), dt=DAY, size=30)
    expected = ppr(table("keplerian", "start=10 day"), 5000.0)
    for source in (oem_files, tmp_path / "orbits.h5"):
        # Quintic splines through daily samples, and OEM's micrometre digits, are good to well below a metre.
        np.testing.assert_allclose(ppr(table(source, "start=10 day"), 5000.0) * C, expected * C, atol=0.1, rtol=0)


def test_results_do_not_depend_on_the_epoch(tmp_path):
    residuals = []
    for epoch in (0.0, 2.1e9):
        lisaorbits.KeplerianOrbits(t_init=epoch).write(str(tmp_path / f"{epoch}.h5"), dt=DAY, size=12)
        case = fast(f"orbits={tmp_path}/{epoch}.h5", "duration=601.25 s")
        assert case.telemetry.size == 2405
        residuals.append(case.residual())
    np.testing.assert_allclose(*residuals, atol=5e-6, rtol=0)  # a few roundings of a float near 10 s


def test_oem_files_from_windows_read_alike(oem_files):
    expected = ppr(table(oem_files), 0.0)
    for path in map(Path, oem_files):
        path.write_bytes(codecs.BOM_UTF8 + path.read_bytes().replace(b"\n", b"\r\n"))
    np.testing.assert_array_equal(ppr(table(oem_files), 0.0), expected)


@pytest.mark.parametrize("override", ["start=0 s", "duration=29 day", "start=40 day"])
def test_a_run_outside_the_span_is_refused(oem_files, override):
    with pytest.raises(InputError, match=r"outside the orbits' span of 29\.00 days"):
        table(oem_files, override)


def test_bad_orbit_files_are_refused(oem_files, tmp_path):
    with pytest.raises(InputError, match="have arms of 0 m"):
        table([oem_files[0]] * 3)
    with pytest.raises(InputError, match="not an HDF5 file"):
        table(oem_files[0])
    Path(oem_files[1]).write_text("nonsense")
    with pytest.raises(InputError, match="not a valid OEM file"):
        table(oem_files)


def test_esa_orbits_by_name(oem_files, monkeypatch):
    class Downloaded:
        filename_1, filename_2, filename_3 = oem_files

    def offline(name, **options):
        raise ConnectionError

    monkeypatch.setattr(lisaorbits.OEMOrbits, "from_included", offline)
    with pytest.raises(InputError, match=r"must be downloaded once.*Offline, use"):
        table("esa-leading")
    monkeypatch.setattr(lisaorbits.OEMOrbits, "from_included", lambda name, **options: Downloaded)
    np.testing.assert_array_equal(ppr(table("esa-leading"), 0.0), ppr(table(oem_files), 0.0))


@pytest.mark.filterwarnings("ignore:ERFA function")
@pytest.mark.parametrize("name", ["esa-trailing", "crema2-trailing-tcb"])
def test_esa_files_agree_with_lisaorbits_reading_of_them(esa_orbits, name):
    from astropy.utils import iers

    files = [str(ESA_FOLDER / f"{name}.oem{number}") for number in (1, 2, 3)]
    with iers.conf.set_temp("auto_download", False):
        theirs = lisaorbits.OEMOrbits(*files)
    expected = theirs.compute_ltt(np.array([theirs.t_start + 5 * DAY]))[0]
    # A proper pseudorange at the start is the light time less 1.5e-8 of it: 37 m.
    np.testing.assert_allclose(ppr(table(files, "start=5 day"), 0.0) * C, expected * C - 37, atol=5, rtol=0)


def test_a_run_on_the_leading_orbits_meets_the_papers_expectations(esa_orbits):
    files = [str(ESA_FOLDER / f"crema2-leading-tcb.oem{number}") for number in (1, 2, 3)]
    # The second segment begins on day 3919.967.
    results = fast(f"orbits={files}", "start=3919.9 day", "duration=6 h").results
    assert results.passed and results.warnings == []
