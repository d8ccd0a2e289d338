"""Orbit Ephemeris Messages (CCSDS 502.0), in key-value or XML form.

The ``oem`` package refuses epochs that the standard allows.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fusion.readers.epochs import TIME_SYSTEMS, parse_epoch, show_epoch
from fusion.support import Floats, InputError, Seconds, read_text

_MAX_BYTES = 200_000_000
_CENTRES = {"SUN": "SUN", "SOLAR SYSTEM BARYCENTER": "SSB", "SOLAR_SYSTEM_BARYCENTER": "SSB", "SSB": "SSB"}
#: The inertial frames of the CCSDS registry and of SPICE. Only distances are used, so their orientation is immaterial.
_FRAMES = (
    *("EME2000", "J2000", "ICRF", "ICRF1", "ICRF2", "ICRF3", "ICRS", "BCRF", "BCRS", "GCRF", "MCI"),
    *("ECLIPJ2000", "J2000_ECLIPTIC", "B1950", "FK4", "FK5", "ECLIPB1950"),
)
_STATE = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT", "X_DDOT", "Y_DDOT", "Z_DDOT")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ED][-+]?\d+)?", re.IGNORECASE | re.ASCII)
#: Epochs closer than this are one, written twice [s].
SAME_EPOCH = 1e-3


@dataclass(frozen=True)
class Segment:
    """States at times [s]: position [m], velocity [m/s] and acceleration [m/s²], which is NaN if it is not given.

    It may be used from ``start`` to ``stop``; states beyond those only serve the interpolation.
    """

    time: Seconds
    state: Floats
    start: float
    stop: float


@dataclass
class _Block:
    """A segment as it is written, with the place of each row."""

    where: str
    metadata: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[str, list[str]]] = field(default_factory=list)


def _key_value_blocks(text: str) -> Iterator[_Block]:
    block, section = None, "header"
    for number, line in enumerate(text.split("\n"), 1):
        words, where = line.strip("\x1a \t").split(), f"line {number}"
        keyword = words[0].upper() if words else "COMMENT"
        if keyword.startswith("COMMENT") or (section == "covariance" and keyword != "COVARIANCE_STOP"):
            continue
        if keyword == "META_START" and section != "metadata":
            if block:
                yield block
            block, section = _Block(where), "metadata"
        elif (section, keyword) in (("metadata", "META_STOP"), ("covariance", "COVARIANCE_STOP")):
            section = "data"
        elif (section, keyword) == ("data", "COVARIANCE_START"):
            section = "covariance"
        elif "=" in line:
            key, _, value = line.partition("=")
            if block and section == "metadata":
                block.metadata[key.strip().upper()] = " ".join(value.upper().split())
            elif key.strip().upper() == "CCSDS_OEM_VERS":  # files may have been put end to end
                section = "header"
            elif section == "data":
                raise InputError(f"{where}: '{key.strip()[:40]}' stands outside META_START and META_STOP")
        elif block and section == "data":
            block.rows.append((where, words))
        else:
            raise InputError(f"{where}: expected KEY = VALUE in the {section}, not '{line.strip()[:40]}'")
    if section in ("metadata", "covariance"):
        raise InputError(f"it ends within the {section}")
    if block:
        yield block


def _xml_blocks(text: str) -> Iterator[_Block]:
    def children(element: ElementTree.Element) -> dict[str, str]:
        return {child.tag.rpartition("}")[2]: (child.text or "").strip().upper() for child in element}

    if "<!ENTITY" in text:
        raise InputError("it defines XML entities")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(str(error)) from None
    for number, segment in enumerate(root.iterfind(".//{*}segment"), 1):
        block = _Block(f"segment {number}")
        for metadata in segment.iterfind("{*}metadata"):
            block.metadata |= children(metadata)
        for row, vector in enumerate(map(children, segment.iterfind(".//{*}stateVector")), 1):
            words = [vector[key] for key in ("EPOCH", *_STATE) if key in vector]
            block.rows.append((f"{block.where}, state {row}", words))
        yield block


def _reference(block: _Block) -> tuple[str, str, str]:
    """The centre, the frame and the time scale."""
    for key in ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM"):
        if not block.metadata.get(key):
            raise InputError(f"{block.where}: the segment has no {key}")
    centre, frame, system = (block.metadata[key] for key in ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM"))
    if centre not in _CENTRES:
        raise InputError(f"{block.where}: the centre must be the Sun or the solar system barycenter, not {centre}")
    if frame not in _FRAMES:
        raise InputError(f"{block.where}: the frame must be inertial, not {frame}. Allowed are {', '.join(_FRAMES)}")
    if system not in TIME_SYSTEMS:
        raise InputError(f"{block.where}: the time system must be one of {', '.join(TIME_SYSTEMS)}, not {system}")
    return _CENTRES[centre], frame, "TCB" if system == "TCB" else "TDB"


def _row(words: list[str], system: str) -> list[float]:
    time = parse_epoch(words[0] if words else "", system)
    if bad := [word for word in words[1:] if not _NUMBER.fullmatch(word)]:
        raise InputError(f"'{bad[0][:40]}' is not a number" + ". Write a decimal point" * ("," in bad[0]))
    if len(words) not in (7, 10):
        raise InputError(f"expected an epoch and 6 or 9 numbers, not {len(words) - 1}")
    values = [1e3 * float(word.upper().replace("D", "E")) for word in words[1:]]
    if not np.isfinite(values).all():
        raise InputError("a number is too large")
    return [time, *values, *[np.nan] * (10 - len(words))]


def _segment(block: _Block) -> Segment:
    system, rows, where = block.metadata["TIME_SYSTEM"], [], block.where
    try:
        keys = ("USEABLE_START_TIME", "USEABLE_STOP_TIME")
        start, stop = (parse_epoch(text, system) if (text := block.metadata.get(key)) else None for key in keys)
        for where, words in block.rows:  # noqa: B007 (the handler names the line)
            rows.append(_row(words, system))
            if len(rows) > 1 and rows[-1][0] < rows[-2][0] - SAME_EPOCH:
                raise InputError("the epochs run backwards")
        if not rows:
            raise InputError("the segment has no states")
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    time, state = np.array(rows)[:, 0], np.array(rows)[:, 1:].reshape(-1, 3, 3)
    start, stop = max(time[0], -np.inf if start is None else start), min(time[-1], np.inf if stop is None else stop)
    if stop < start:
        raise InputError(f"{block.where}: the segment has no states in its useable span, from {show_epoch(start)}")
    return Segment(time, state, start, stop)


def read_oem(path: Path) -> tuple[list[Segment], tuple[str, str, str]]:
    """A file's segments in the order of time; and their centre, frame and time scale, which is TCB or TDB."""
    text = read_text(path, _MAX_BYTES)
    try:
        if "CCSDS_OEM_VERS" not in text.upper():
            raise InputError("it has no CCSDS_OEM_VERS")
        blocks = list(_xml_blocks(text) if text.lstrip().startswith("<") else _key_value_blocks(text))
        references = set(map(_reference, blocks))
        if not blocks:
            raise InputError("it has no segment")
        if len(references) > 1:
            found = " and ".join(", ".join(reference) for reference in sorted(references))
            raise InputError(f"its segments must share centre, frame and time scale, not {found}")
        return sorted(map(_segment, blocks), key=lambda segment: segment.start), references.pop()
    except InputError as error:
        raise InputError(f"{path} is not a valid OEM file for LISA: {error}.") from None
