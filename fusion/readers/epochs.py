"""CCSDS epochs and time systems. Times are seconds since the start of 2035, LISA's epoch, on a barycentric scale."""

import datetime
import re
import warnings
from collections.abc import Callable

import erfa
import numpy as np
from lisaconstants import LISA_EPOCH_TCB

from fusion.support import DAY_S, InputError, Seconds

#: The LISA epoch, as a date and as a Julian date.
_ORIGIN = datetime.datetime.fromisoformat(LISA_EPOCH_TCB).date()
_ORIGIN_JD = float(sum(erfa.cal2jd(_ORIGIN.year, _ORIGIN.month, _ORIGIN.day)))
_UNIX_ORIGIN = datetime.date(1970, 1, 1)

_EPOCH = re.compile(
    r"(?P<year>\d{4})-(?:(?P<month>\d\d)-(?P<day>\d\d)|(?P<day_of_year>\d{3}))"
    r"T(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d(?:\.\d*)?)Z?",
    re.IGNORECASE | re.ASCII,
)
#: TT less each time system, apart from leap seconds [s].
_BEHIND_TT = {"TT": 0.0, "TAI": 32.184, "UTC": 32.184, "GPS": 51.184}
TIME_SYSTEMS = ("TCB", "TDB", "TCG", *_BEHIND_TT)


def _leap_seconds(date: datetime.date) -> float:
    """TAI less UTC on a date [s]."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ERFA calls every year of the mission dubious
        return float(erfa.dat(date.year, date.month, date.day, 0.0))


def _date_and_seconds(text: str, system: str) -> tuple[datetime.date, float]:
    """An epoch's date, and its time since midnight [s]. Raises ValueError or OverflowError if it is no epoch."""
    match = _EPOCH.fullmatch(text)
    if not match:
        raise ValueError
    year = int(match["year"])
    if match["day_of_year"]:
        date = datetime.date(year, 1, 1) + datetime.timedelta(days=int(match["day_of_year"]) - 1)
    else:
        date = datetime.date(year, int(match["month"]), int(match["day"]))
    hour = int(match["hour"])
    minute = int(match["minute"])
    second = float(match["second"])
    since_midnight = 3600 * hour + 60 * minute + second

    leap_second = 1 if system == "UTC" and (hour, minute) == (23, 59) else 0
    # Writers that round up leave a 60th second, and some end a day at 24:00.
    if date.year != year or minute > 59 or second > 60 + leap_second or since_midnight > DAY_S + leap_second:
        raise ValueError
    return date, since_midnight


def _on_tdb(date: datetime.date, since_midnight: float, system: str) -> float:
    """Convert a time since a date's midnight from one of the Earth's time systems to TDB, by way of TT [s]."""
    midnight_jd = _ORIGIN_JD + (date - _ORIGIN).days
    if system == "TCG":
        _, day_fraction = erfa.tcgtt(midnight_jd, since_midnight / DAY_S)
        tt = day_fraction * DAY_S
    elif system == "UTC":
        tt = since_midnight + (_BEHIND_TT[system] + _leap_seconds(date))
    else:
        tt = since_midnight + _BEHIND_TT[system]
    tdb_less_tt = erfa.dtdb(midnight_jd, tt / DAY_S, 0.0, 0.0, 0.0, 0.0)  # at the centre of the Earth
    return tt + tdb_less_tt


def parse_epoch(text: str, system: str) -> float:
    """Read ``YYYY-MM-DDThh:mm:ss[.d…][Z]`` or ``YYYY-DDDThh:mm:ss[.d…][Z]`` in one of the ``TIME_SYSTEMS``.

    The result is on TCB if the ``system`` is TCB, and else on TDB [s].
    """
    try:
        date, since_midnight = _date_and_seconds(text, system)
    except (ValueError, OverflowError):
        raise InputError(f"'{text[:40]}' is not an epoch such as 2036-01-31T12:00:00 or 2036-031T12:00:00") from None
    if system not in ("TCB", "TDB"):
        since_midnight = _on_tdb(date, since_midnight, system)
    return float((date - _ORIGIN).days * DAY_S + since_midnight)


def show_epoch(time: float) -> str:
    """The calendar date of a time [s], to the second."""
    return str(np.datetime64(_ORIGIN, "s") + round(time))


def _convert(conversion: Callable[[float, float], tuple[float, float]], time: float) -> float:
    """Apply one of ERFA's conversions between time scales, which work on Julian dates in two parts, to a time [s]."""
    whole, fraction = conversion(_ORIGIN_JD, time / DAY_S)
    return float((whole - _ORIGIN_JD + fraction) * DAY_S)


def _unix_less_tdb(time: float) -> float:
    """Unix time less TDB since the LISA epoch, at a ``time`` on TDB [s]. It leaves out TDB less TT, under 2 ms."""
    leap_seconds = _leap_seconds(_ORIGIN + datetime.timedelta(seconds=time))
    return (_ORIGIN - _UNIX_ORIGIN).days * DAY_S - _BEHIND_TT["UTC"] - leap_seconds


def _in_version_3(time: float, scale: str) -> float:
    """An epoch of an OEM file on TCB or TDB, as lisaorbits 3 counts it [s].

    It counts from the LISA epoch, and takes the file's seconds for TCB's.
    """
    return time if scale == "TCB" else time - _convert(erfa.tcbtdb, 0.0)


def lisaorbits_times(time: float, scale: str) -> Seconds:
    """An epoch of an OEM file on TCB or TDB, as lisaorbits 2 counts it, in Unix time, and as version 3 does [s]."""
    tdb = _convert(erfa.tcbtdb, time) if scale == "TCB" else time
    unix = tdb + _unix_less_tdb(tdb)
    return np.array([unix, _in_version_3(time, scale)])


def since_lisa_epoch(unix: float, scale: str) -> float:
    """A time of lisaorbits 2 on the orbits of an OEM file on TCB or TDB, as lisaorbits 3 counts it [s]."""
    rough_tdb = unix - _unix_less_tdb(0.0)  # good enough to look up the leap seconds
    tdb = unix - _unix_less_tdb(rough_tdb)
    on_file_scale = _convert(erfa.tdbtcb, tdb) if scale == "TCB" else tdb
    return float(_in_version_3(on_file_scale, scale))
