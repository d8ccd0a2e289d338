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

OPTICAL_PATHS = ("bs_to_pbs", "pbs_to_qpr", "bs_to_qpr", "eom_to_pbs")
#: The ISI's receiver chain, whose delays may depend on the beatnote's frequency and amplitude.
MONITORED = (
    *(f"{stage}_{signal}" for stage in ("qpr", "backend", "dpll") for signal in ("carrier", "sideband", "prn")),
    "dll",
)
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
        if value is None or (isinstance(value, Tree) and not value):
            raise InputError("this has no value. Give a delay such as '4 m', or 0, or remove the line.")
        if not isinstance(value, dict | cls):
            return {"delay": value}
        if isinstance(value, dict) and isinstance(table := value.get("table"), list | tuple):
            flat = table and not isinstance(table[0], list | tuple)
            if flat:
                return {**value, "table": [[entry] for entry in table] if value.get("frequency") else [table]}
        return value

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if not (self.table or self.frequency or self.amplitude):
            return self
        for name, axis in (("frequency", self.frequency), ("amplitude", self.amplitude)):
            if len(axis) == 1 or np.any(np.diff(axis) <= 0):
                raise KeyedError(name, "needs two or more values, in rising order.")
        rows, columns = len(self.frequency) or 1, len(self.amplitude) or 1
        if rows * columns == 1 or [len(row) for row in self.table] != [columns] * rows:
            raise KeyedError("table", "needs a row for each 'frequency' and a column for each 'amplitude'.")
        return self

    @model_serializer(mode="wrap", when_used="json")
    def _shorten(self, serialize: Any) -> Any:
        given = {key: value for key, value in serialize(self).items() if getattr(self, key) or key == "delay"}
        if self.epoch is not None:
            given["epoch"] = serialize(self)["epoch"]
        return given if len(given) > 1 else given["delay"]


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

    delays: dict[str, Annotated[dict[str, CalibratedDelay], BeforeValidator(lambda v: spread(v, LINKS, 0.0))]] = {}

    _unlisted: tuple[tuple[str, str], ...] = PrivateAttr(())

    def warnings(self) -> list[str]:
        """One for each delay that its file lists for most links, but not for all."""
        return [
            f"The calibration lists '{name}' for most links but not for {link}, where it is taken for zero."
            for name, link in self._unlisted
        ]

    @field_validator("delays")
    @classmethod
    def _check_names(cls, delays: dict[str, dict[str, CalibratedDelay]]) -> dict[str, dict[str, CalibratedDelay]]:
        for name, entries in delays.items():
            if known_delay(name) not in MONITORED + TOTALS and any(entry.table for entry in entries.values()):
                raise KeyedError(name, "the monitors watch the ISI's receiver, so this delay can have no table.")
        return delays

    @classmethod
    def _from_tree(cls, tree: Any, origin: Origin) -> Self:
        if not isinstance(tree, Tree):
            raise InputError(f"{origin} holds no calibration.")
        check_header({"format": "lisaranging-calibration", "format_version": 1, **tree}, "calibration", str(origin))
        for key in header("calibration", None):
            tree.pop(key, None)
        calibration = validate(cls, tree, origin)
        listed = {name: set(map(str, each)) for name, each in tree.get("delays", {}).items() if isinstance(each, dict)}
        mostly = {name: links for name, links in listed.items() if "all" not in links and len(links & {*LINKS}) > 3}
        calibration._unlisted = tuple(
            (name, link) for name, links in mostly.items() for link in LINKS if link not in links
        )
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
