"""What a laboratory knows about the on-board delays, and the file that says so."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_serializer, model_validator

from fusion.data.layers import compact, spread
from fusion.numerics import LINKS
from fusion.support import (
    Drift,
    Duration,
    Frequency,
    InputError,
    KeyedError,
    Origin,
    PathLike,
    Provenance,
    Section,
    TimeOrLength,
    Tree,
    check_header,
    header,
    parse_yaml,
    read_document,
    suggest,
    to_yaml,
    validate,
    write_text,
)

#: The delays between the parts of an optical bench.
OPTICAL_PATHS = ("bs_to_pbs", "pbs_to_qpr", "bs_to_qpr", "eom_to_pbs")
#: The ISI's receiver chain, whose delays may depend on the beatnote's frequency and amplitude.
MONITORED = (
    *(f"{stage}_{signal}" for stage in ("qpr", "backend", "dpll") for signal in ("carrier", "sideband", "prn")),
    "dll",
)
#: Every single delay that a calibration can list.
CONSTITUENTS = (
    *OPTICAL_PATHS,
    *MONITORED,
    *("cable_qpr_to_backend", "cable_backend_to_dpll"),
    *("decimation_carrier", "decimation_sideband", "decimation_prn"),
    *("cable_pmc_to_prn", "prn_generation", "cable_prn_to_eom", "upconversion", "cable_pmc_to_eom"),
    *("rfi_carrier", "rfi_sideband", "tmi_carrier"),
)
#: Totals that can be given in place of their constituents.
TOTALS = ("prn_timestamp", "carrier_timestamp", "sideband_timestamp", "prn_offset", "sbr_offset")

#: A file that lists a delay for this many links, but not for all six, draws a warning.
_MOST_LINKS = 4


def known_delay(name: str, names: tuple[str, ...] = CONSTITUENTS + TOTALS) -> str:
    """Refuse a name that is neither a constituent nor a total."""
    if name not in names:
        raise KeyedError(name, f"unknown delay. {suggest(name, names)}")
    return name


class CalibratedDelay(Section):
    """One delay of one MOSA: ``delay + drift * (t - epoch) + table(frequency, amplitude)`` [s].

    ``epoch`` is on the scale of the telemetry's own, which is its default. ``sigma`` holds at that time.
    """

    delay: TimeOrLength = 0.0
    sigma: Annotated[TimeOrLength, Field(ge=0)] = 0.0
    drift: Drift = 0.0
    frequency: tuple[Frequency, ...] = ()
    amplitude: tuple[float, ...] = ()
    table: tuple[tuple[TimeOrLength, ...], ...] = ()
    drift_sigma: Annotated[Drift, Field(ge=0)] = 0.0
    epoch: Duration | None = None

    def since(self, epoch: float) -> float:
        """The time at which this delay holds, counted from the epoch of some data [s]."""
        return 0.0 if self.epoch is None else self.epoch - epoch

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        """Expand the shorthands: a bare value is the ``delay``, and a flat table runs along the axis that is given."""
        if value is None or (isinstance(value, Tree) and not value):
            raise InputError("this has no value. Give a delay such as '4 m', or 0, or remove the line.")
        if not isinstance(value, dict | cls):
            return {"delay": value}
        if not isinstance(value, dict):
            return value
        table = value.get("table")
        if not isinstance(table, list | tuple) or not table or isinstance(table[0], list | tuple):
            return value
        rows = [[entry] for entry in table] if value.get("frequency") else [table]
        return {**value, "table": rows}

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if not (self.table or self.frequency or self.amplitude):
            return self
        for name, axis in (("frequency", self.frequency), ("amplitude", self.amplitude)):
            if len(axis) == 1 or np.any(np.diff(axis) <= 0):
                raise KeyedError(name, "needs two or more values, in rising order.")
        rows = len(self.frequency) or 1
        columns = len(self.amplitude) or 1
        if rows * columns == 1 or [len(row) for row in self.table] != [columns] * rows:
            raise KeyedError("table", "needs a row for each 'frequency' and a column for each 'amplitude'.")
        return self

    @model_serializer(mode="wrap", when_used="json")
    def _shorten(self, serialize: Any) -> Any:
        """Leave out the keys that have their defaults. A delay that is left alone is written as a bare value."""
        serialized = serialize(self)
        given = {key: value for key, value in serialized.items() if getattr(self, key) or key == "delay"}
        if self.epoch is not None:  # zero is an epoch too
            given["epoch"] = serialized["epoch"]
        return given if len(given) > 1 else given["delay"]


def _for_each_link(value: Any) -> dict[str, Any]:
    """One delay's entries by link. A link that is not listed has none of that delay."""
    return spread(value, LINKS, missing=0.0)


def _unlisted_links(delays: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    """The pairs (delay, link) that a file leaves out, although it lists that delay for most links."""
    unlisted = []
    for name, entries in delays.items():
        if not isinstance(entries, dict):
            continue
        listed = {str(key) for key in entries}
        if "all" not in listed and len(listed.intersection(LINKS)) >= _MOST_LINKS:
            unlisted += [(name, link) for link in LINKS if link not in listed]
    return tuple(unlisted)


class Calibration(Section):
    """The on-board delays as calibrated. A delay that is not listed is zero.

    Attributes
    ----------
    delays : dict
        By the delay's name and then by link: a record with ``delay``, ``sigma`` [s], ``drift`` [s/s] and any table.

    Examples
    --------
    >>> import fusion
    >>> calibration = fusion.Calibration.from_yaml("delays: {dll: {delay: 20 ns, sigma: 1 cm}}")
    >>> calibration.delays["dll"]["12"].delay
    2e-08
    """

    delays: dict[str, Annotated[dict[str, CalibratedDelay], BeforeValidator(_for_each_link)]] = {}

    _unlisted: tuple[tuple[str, str], ...] = PrivateAttr(())

    def warnings(self) -> list[str]:
        """A warning for each link that the file leaves out of a delay which it lists for most links."""
        return [
            f"The calibration lists '{name}' for most links but not for {link}, where it is taken for zero."
            for name, link in self._unlisted
        ]

    @field_validator("delays")
    @classmethod
    def _check_names(cls, delays: dict[str, dict[str, CalibratedDelay]]) -> dict[str, dict[str, CalibratedDelay]]:
        for name, entries in delays.items():
            known_delay(name)
            has_table = any(entry.table for entry in entries.values())
            if has_table and name not in MONITORED + TOTALS:
                raise KeyedError(name, "the monitors watch the ISI's receiver, so this delay can have no table.")
        return delays

    @classmethod
    def _from_tree(cls, tree: Any, origin: Origin) -> Self:
        """Check a file's content. Its header is optional, since people write these files themselves."""
        if not isinstance(tree, Tree):
            raise InputError(f"{origin} holds no calibration.")
        check_header({"format": "lisaranging-calibration", "format_version": 1, **tree}, "calibration", str(origin))
        content = Tree(tree)
        for key in header("calibration", None):
            content.pop(key, None)
        calibration = validate(cls, content, origin)
        calibration._unlisted = _unlisted_links(content.get("delays", {}))
        return calibration

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read a calibration file."""
        return cls._from_tree(read_document(Path(path)), Origin(str(path)))

    @classmethod
    def from_yaml(cls, text: str) -> Self:
        """Read the text of a calibration file."""
        return cls._from_tree(parse_yaml(text, Origin("calibration")), Origin("calibration"))

    def to_yaml(self, provenance: Provenance | None = None) -> str:
        """The text of a calibration file."""
        return to_yaml({**header("calibration", provenance), **compact(self.model_dump(mode="json"))})

    def write(self, path: PathLike, provenance: Provenance | None = None) -> None:
        """Write a calibration file."""
        write_text(path, self.to_yaml(provenance))
