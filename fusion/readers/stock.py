"""The measurement files that lisainstrument 1.9 to 2.3 writes."""

import ast
import json
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import h5py
import numpy as np

from fusion.data import Calibration, NoiseLevels
from fusion.integrity import MODULATION_SATURATION_HZ
from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import C_M_PER_S, Floats, InputError

#: lisainstrument's name for each series, with a place for its name of the interferometer.
_SERIES = {
    "prnr": "mprs",
    "isi_carrier": "{isi}_carriers",
    "isi_sideband": "{isi}_usbs",
    "rfi_carrier": "{rfi}_carriers",
    "rfi_sideband": "{rfi}_usbs",
    "tmi_carrier": "tmi_carriers",
}
_INTERFEROMETERS = {1: {"isi": "isi", "rfi": "rfi"}, 2: {"isi": "sci", "rfi": "ref"}}
#: Version 1 starts with no light on the arms. The longest chain of locks, and one more arm, fill in this time [s].
_ARMS_FILL_S = 45.0
#: What the time correlations may hide of a clock's offset from proper time, plus the interpolator's reach [s].
_CLOCK_SLACK_S = 6.0
#: Version 1 does not record the time correlations' noise. This is its default [s/√Hz].
_DEFAULT_CORRELATION_ASD = 0.42
#: lisainstrument's defaults, which fusion is tested on.
_INTERPOLATION_ORDER, _CLOCK_TOLERANCE_S, _CLOCK_ITERATIONS = 31, 1e-10, 5
#: A filter that passes more than this at multiples of the sampling rate lets noise fold onto zero frequency.
_LARGEST_ALIAS = 1e-3


def is_stock(file: h5py.File) -> bool:
    """Whether lisainstrument wrote a file."""
    return "version" in file.attrs and ("metadata_json" in file.attrs or "physics_dt" in file.attrs)


def _metadata(file: h5py.File) -> dict[str, Any]:
    """Version 2 keeps JSON; version 1 keeps attributes, with dictionaries as their Python text."""
    if "metadata_json" in file.attrs:
        return json.loads(file.attrs["metadata_json"])

    def decode(value: Any) -> Any:
        try:
            return ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", value)) if isinstance(value, str) else value
        except (ValueError, SyntaxError):
            return value

    return {key: decode(value) for key, value in file.attrs.items()}


def read_rows(file: h5py.File, name: str, keys: tuple[str, ...], size: int, span: slice = slice(None)) -> Floats:
    """Some of the ``size`` samples of a group of datasets, or of a compound one. A constant is a single value."""
    if name not in file:
        raise InputError(f"the dataset '{name}' is missing.")
    source, grouped = file[name], isinstance(file[name], h5py.Group)
    for key in keys:
        if key not in (source if grouped else source.dtype.names or ()):
            raise InputError(f"the dataset '{name}/{key}' is missing.")
    datasets = [source[key] if grouped else source for key in keys]
    if any(each.shape not in ((size,), (1,), ()) for each in datasets):
        raise InputError(f"unequal lengths: '{name}' has {[each.size for each in datasets]} samples, not {size}.")
    rows = np.empty((len(keys), len(range(size)[span])))
    for row, key, dataset in zip(rows, keys, datasets, strict=True):
        row[:] = (dataset if grouped else dataset.fields(key))[span if dataset.shape == (size,) else ()]
    return rows


@dataclass(frozen=True)
class StockFile:
    """What a file says of itself."""

    major: int
    meta: dict[str, Any]

    @classmethod
    def from_file(cls, file: h5py.File) -> Self:
        """Read the metadata."""
        version = str(file.attrs["version"])
        number = tuple(int(part) for part in re.findall(r"\d+", version)[:2])
        if not (1, 9) <= number <= (2, 3):
            raise InputError(f"it was written by lisainstrument {version}, and this release reads 1.9 to 2.3.")
        return cls(number[0], _metadata(file))

    @property
    def datasets(self) -> dict[str, str]:
        """Where each series is."""
        return {name: source.format(**_INTERFEROMETERS[self.major]) for name, source in _SERIES.items()}

    @property
    def taps(self) -> Floats:
        """The anti-aliasing filter."""
        taps = self.meta.get("aafilter_coeffs")
        return np.ones(1) if taps is None else np.asarray(taps, dtype=float)

    @property
    def biases(self) -> Floats:
        """The constant errors that were put into the PRNR [s]."""
        return self._levels("ranging_biases") if "ranging_biases" in self.meta else np.zeros(6)

    def _levels(self, key: str, indices: tuple[str, ...] = LINKS) -> Floats:
        return np.array([float(self.meta[key][index]) for index in indices])

    def clocks(self, file: h5py.File) -> tuple[Floats, Floats, Floats] | None:
        """The time correlations' times, values and sigmas [s]."""
        if "moc_time_correlations" not in file:
            return None
        count, step = int(self.meta["telemetry_size"]), float(self.meta["telemetry_dt"])
        asd = np.full(3, _DEFAULT_CORRELATION_ASD)
        if "moc_time_correlation_asds" in self.meta:
            asd = self._levels("moc_time_correlation_asds", SPACECRAFT)
        time = self.meta["telemetry_t0"] - self.meta["t0"] + step * np.arange(count)
        return time, read_rows(file, "moc_time_correlations", SPACECRAFT, count), asd / np.sqrt(2 * step)

    def transients(self, clocks: tuple[Floats, ...] | None) -> tuple[float, float]:
        """How much of the start and of the end is no measurement [s]."""
        if self.major > 1:
            return 0.0, 0.0
        ends = _CLOCK_SLACK_S + (np.abs(clocks[1]).max() if clocks else 0.0)
        return ends + _ARMS_FILL_S + self.taps.size * float(self.meta["physics_dt"]), ends

    def context(self) -> dict[str, Any]:
        """The fields of the telemetry, but for its series and ground data."""
        names, levels = _INTERFEROMETERS[self.major], self._levels
        isi, rfi, tmi = (levels(f"electro_delays_{name}s") for name in (names["isi"], names["rfi"], "tmi"))
        delays = {"qpr_carrier": isi, "qpr_sideband": isi, "rfi_carrier": rfi, "rfi_sideband": rfi, "tmi_carrier": tmi}
        stated = {name: dict(zip(LINKS, row.tolist(), strict=True)) for name, row in delays.items() if row.any()}
        noise = NoiseLevels(levels("ranging_asds"), levels("modulation_asds"), levels("clock_asds", SPACECRAFT))
        return {
            "fs": 1 / float(self.meta["dt"]),
            "code_length": float(self.meta["prn_ambiguity"] or 0) / C_M_PER_S or None,
            "modulation_frequency": levels("modulation_freqs"),
            "noise": replace(noise, rate_bias=np.hypot(noise.rate_bias, self._readout_wander())),
            "calibration": Calibration.model_validate({"delays": stated}),
            "epoch": float(self.meta["t0"]),
            "latency": (self.taps.size - 1) / 2 * float(self.meta["physics_dt"]),
        }

    def _readout_wander(self) -> Floats:
        """The rms of the slow error that readout noise leaves in the sidebands' rates [s/s].

        Its ASD is ``a (knee / f)²`` down to a lowest frequency, and the rates magnify it by the ratio of the laser's
        frequency to the modulation's. Both ends of a link add theirs.
        """
        names = [name for name in self.meta if name.startswith("oms_") and name.endswith("_asds") and "tmi" not in name]
        if not names or "oms_fknees" not in self.meta:
            return np.zeros(6)
        level = np.sqrt(2 * sum(self._levels(name) ** 2 for name in names)) * self._levels("oms_fknees") ** 2
        lever = float(self.meta["central_freq"]) / self._levels("modulation_freqs")
        lowest = float(self.meta.get("noises_f_min_hz") or MODULATION_SATURATION_HZ)
        return 2 * np.pi * level * lever / C_M_PER_S * np.sqrt(4 / 3 / lowest)

    def warnings(self) -> list[str]:
        """The settings that fusion can neither honour nor ignore."""
        meta, told = self.meta, []
        upsampling = int(meta.get("physics_upsampling", 1))
        turns = np.outer(np.arange(1, upsampling), np.arange(self.taps.size)) / upsampling
        if np.abs(np.exp(2j * np.pi * turns) @ self.taps).max(initial=0.0) > _LARGEST_ALIAS:
            told.append(
                f"physics_upsampling={upsampling} and an aafilter that lets noise alias. The integrated rates then "
                "wander, and the laser noise may not cancel in TDIR."
            )
        if (meta.get("interpolation_order", _INTERPOLATION_ORDER) or 0) < _INTERPOLATION_ORDER:
            told.append(
                f"an interpolation of order {meta['interpolation_order']}. Its delays are then not those that the "
                "PRNR states, which biases TDIR's offsets and may keep the laser noise from cancelling."
            )
        tolerance, iterations = meta.get("clockinv_tolerance", 0), meta.get("clockinv_maxiter", _CLOCK_ITERATIONS)
        if tolerance > _CLOCK_TOLERANCE_S or iterations < _CLOCK_ITERATIONS:
            told.append(
                f"clockinv_tolerance={tolerance:g} and clockinv_maxiter={iterations}. Its time stamps may be off by "
                "that tolerance, which sigma leaves out."
            )
        if meta.get("orbit_dataset") == "tcb/ltt":
            told.append(
                "orbit_dataset='tcb/ltt', which leaves the proper times out of its pseudoranges. They are fused as "
                "they are, but its time correlations and the results in TCB do not match them."
            )
        if meta.get("glitch_file"):
            told.append(f"the glitches of {meta['glitch_file']}. Fusion does not know them, and treats them as faults.")
        return [f"The file was simulated with {text}" for text in told]
