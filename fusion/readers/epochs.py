"""CCSDS epochs and time systems. Times are seconds since the start of 2035, LISA's epoch, on a barycentric scale."""

import datetime
import re
import warnings
from collections.abc import Callable

import erfa
import numpy as np
from lisaconstants import LISA_EPOCH_TCB

from fusion.support import DAY_S, InputError, Seconds

_ORIGIN = datetime.datetime.fromisoformat(LISA_EPOCH_TCB).date()
_ORIGIN_JD = float(sum(erfa.cal2jd(_ORIGIN.year, _ORIGIN.month, _ORIGIN.day)))
_EPOCH = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))T(\d\d):(\d\d):(\d\d(?:\.\d*)?)Z?", re.IGNORECASE | re.ASCII)
#: TT less each time system, apart from leap seconds [s].
_BEHIND_TT = {"TT": 0.0, "TAI": 32.184, "UTC": 32.184, "GPS": 51.184}
TIME_SYSTEMS = ("TCB", "TDB", "TCG", *_BEHIND_TT)


def _leap_seconds(date: datetime.date) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ERFA calls every year of the mission dubious
        return float(erfa.dat(date.year, date.month, date.day, 0.0))


def parse_epoch(text: str, system: str) -> float:
    """Read ``YYYY-MM-DDThh:mm:ss[.d…][Z]`` or ``YYYY-DDDThh:mm:ss[.d…][Z]``: on TCB if it is, else on TDB [s]."""
    try:
        if not (match := _EPOCH.fullmatch(text)):
            raise ValueError
        year, hour, minute, second = int(match[1]), int(match[5]), int(match[6]), float(match[7])
        date = datetime.date(year, int(match[2] or 1), int(match[3] or 1)) + datetime.timedelta(int(match[4] or 1) - 1)
        elapsed = 3600 * hour + 60 * minute + second
        leap = system == "UTC" and (hour, minute) == (23, 59)
        # Writers that round up leave a 60th second, and some end a day at 24:00.
        if date.year != year or minute > 59 or second > 60 + leap or elapsed > DAY_S + leap:
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(f"'{text[:40]}' is not an epoch such as 2036-01-31T12:00:00 or 2036-031T12:00:00") from None
    days = (date - _ORIGIN).days
    if system == "TCG":
        elapsed = erfa.tcgtt(_ORIGIN_JD + days, elapsed / DAY_S)[1] * DAY_S
    if system not in ("TCB", "TDB"):
        elapsed += _BEHIND_TT.get(system, 0.0) + (_leap_seconds(date) if system == "UTC" else 0.0)
        elapsed += erfa.dtdb(_ORIGIN_JD + days, elapsed / DAY_S, 0.0, 0.0, 0.0, 0.0)
    return float(days * DAY_S + elapsed)


def show_epoch(time: float) -> str:
    """The calendar date, to the second."""
    return str(np.datetime64(_ORIGIN, "s") + round(time))


def _convert(function: Callable[[float, float], tuple[float, float]], time: float) -> float:
    whole, part = function(_ORIGIN_JD, time / DAY_S)
    return float((whole - _ORIGIN_JD + part) * DAY_S)


def _unix_less_tdb(time: float) -> float:
    """To 2 ms [s]."""
    leap = _leap_seconds(_ORIGIN + datetime.timedelta(seconds=time))
    return (_ORIGIN - datetime.date(1970, 1, 1)).days * DAY_S - _BEHIND_TT["UTC"] - leap


def lisaorbits_times(time: float, scale: str) -> Seconds:
    """An epoch of an OEM file on TCB or TDB, as lisaorbits counts it [s].

    Version 2 counts in Unix time. Version 3 counts from the LISA epoch, and takes the file's seconds for TCB's.
    """
    tdb = _convert(erfa.tcbtdb, time) if scale == "TCB" else time
    return np.array([tdb + _unix_less_tdb(tdb), time if scale == "TCB" else time - _convert(erfa.tcbtdb, 0.0)])


def since_lisa_epoch(unix: float, scale: str) -> float:
    """A time of lisaorbits 2 on the orbits of an OEM file on TCB or TDB, as lisaorbits 3 counts it [s]."""
    tdb = unix - _unix_less_tdb(unix - _unix_less_tdb(0.0))
    return float(lisaorbits_times(_convert(erfa.tdbtcb, tdb) if scale == "TCB" else tdb, scale)[1])
