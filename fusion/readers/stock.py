"""The measurement files that lisainstrument 1.9 to 2.3 writes."""

import ast
import json
import math
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import h5py
import numpy as np

from fusion.data import Calibration, GroundData, NoiseLevels
from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import C_M_PER_S, Floats, InputError, Rates, Seconds, open_datasets, read_into

#: lisainstrument's name for each series, with a place for its name of the interferometer.
_SERIES = {
    "prnr": "mprs",
    "isi_carrier": "{isi}_carriers",
    "isi_sideband": "{isi}_usbs",
    "rfi_carrier": "{rfi}_carriers",
    "rfi_sideband": "{rfi}_usbs",
    "tmi_carrier": "tmi_carriers",
}
#: By major version, its names of the interferometers.
_INTERFEROMETERS = {1: {"isi": "isi", "rfi": "rfi"}, 2: {"isi": "sci", "rfi": "ref"}}

# What version 1 leaves out
#: Version 1 starts with no light on the arms. The longest chain of locks, and one more arm, fill in this time [s].
_ARMS_FILL_S = 45.0
#: What the time correlations may hide of a clock's offset from proper time, plus the interpolator's reach [s].
_CLOCK_MARGIN_S = 6.0
#: Version 1 does not record the time correlations' noise. This is its default [s/√Hz].
_DEFAULT_CORRELATION_ASD = 0.42

# Settings that earn a warning
#: lisainstrument's default order of interpolation, which fusion is tested on.
_INTERPOLATION_ORDER = 31
#: Its default tolerance [s] and number of iterations for the inversion of the clocks, which fusion is tested on.
_CLOCK_TOLERANCE_S = 1e-10
_CLOCK_ITERATIONS = 5
#: A filter that passes more than this at multiples of the sampling rate lets noise fold onto zero frequency.
_LARGEST_ALIAS = 1e-3


class TimeCorrelations(NamedTuple):
    """The ``time`` of each contact, each spacecraft's ``offset`` of SCET from TCB then, and its ``sigma`` [s]."""

    time: Seconds
    offset: Seconds
    sigma: Seconds

    @classmethod
    def of(cls, ground: GroundData) -> "TimeCorrelations":
        """Those among some ground data."""
        return cls(ground.correlation_time, ground.clock_offset, ground.clock_sigma)


class Transients(NamedTuple):
    """How much at the ``start`` and at the ``end`` of a simulation is no measurement [s]."""

    start: float
    end: float


def is_stock(file: h5py.File) -> bool:
    """Whether lisainstrument wrote a file."""
    return "version" in file.attrs and ("metadata_json" in file.attrs or "physics_dt" in file.attrs)


def _decoded(attribute: Any) -> Any:
    """The value of an attribute of version 1, which keeps dictionaries as their Python text."""
    if not isinstance(attribute, str):
        return attribute
    plain = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", attribute)  # np.float64(1.5) becomes 1.5
    try:
        return ast.literal_eval(plain)
    except (ValueError, SyntaxError):
        return attribute


def _metadata(file: h5py.File) -> dict[str, Any]:
    """The simulation's parameters. Version 2 keeps them as JSON, and version 1 as attributes."""
    if "metadata_json" in file.attrs:
        return json.loads(file.attrs["metadata_json"])
    return {key: _decoded(attribute) for key, attribute in file.attrs.items()}


def read_rows(file: h5py.File, name: str, keys: tuple[str, ...], size: int, span: slice = slice(None)) -> Floats:
    """A ``span`` of a series of ``size`` samples, with one row for each of the ``keys``.

    ``name`` is a group with a dataset for each key, or one compound dataset with a field for each.
    A constant may be stored as a single value.
    """
    if name not in file:
        raise InputError(f"the dataset '{name}' is missing.")
    source = file[name]
    is_group = isinstance(source, h5py.Group)
    if not is_group and (missing := [key for key in keys if key not in (source.dtype.names or ())]):
        raise InputError(f"the dataset '{name}/{missing[0]}' is missing.")
    datasets = open_datasets(file, name, keys) if is_group else [source.id] * len(keys)
    shapes = [dataset.shape for dataset in datasets]
    if any(shape not in ((size,), (1,), ()) for shape in shapes):
        raise InputError(f"unequal lengths: '{name}' has {[math.prod(shape) for shape in shapes]} samples, not {size}.")

    samples = range(size)[span]
    rows = np.empty((len(keys), len(samples)))
    for row, key, dataset, shape in zip(rows, keys, datasets, shapes, strict=True):
        if is_group and shape == (size,):
            read_into(row, dataset, samples.start)
        else:
            values = source[key] if is_group else source.fields(key)
            row[:] = values[span] if shape == (size,) else values[()]
    return rows


@dataclass(frozen=True)
class StockFile:
    """What a file says of itself: the ``major`` version of lisainstrument, and the simulation's parameters."""

    major: int
    meta: dict[str, Any]

    @classmethod
    def from_file(cls, file: h5py.File) -> Self:
        """Read the metadata, and refuse a version that this release does not know."""
        version = str(file.attrs["version"])
        number = tuple(int(part) for part in re.findall(r"\d+", version)[:2])
        if not (1, 9) <= number <= (2, 3):
            raise InputError(f"it was written by lisainstrument {version}, and this release reads 1.9 to 2.3.")
        return cls(number[0], _metadata(file))

    @property
    def datasets(self) -> dict[str, str]:
        """Where in the file each of the telemetry's series is."""
        return {name: source.format(**_INTERFEROMETERS[self.major]) for name, source in _SERIES.items()}

    @property
    def taps(self) -> Floats:
        """The coefficients of the anti-aliasing filter; a single one if there is no filter."""
        taps = self.meta.get("aafilter_coeffs")
        return np.ones(1) if taps is None else np.asarray(taps, dtype=float)

    @property
    def is_unfiltered(self) -> bool:
        """Whether it was decimated without any filter. Most of its laser noise is then aliased, and cannot cancel."""
        return self.taps.size == 1 and int(self.meta.get("physics_upsampling", 1)) > 1

    @property
    def biases(self) -> Floats:
        """The constant errors that were put into the PRNR [s]."""
        return self._values("ranging_biases") if "ranging_biases" in self.meta else np.zeros(6)

    def _values(self, parameter: str, keys: tuple[str, ...] = LINKS) -> Floats:
        """A parameter that the metadata give by link or by spacecraft, in the order of the ``keys``."""
        return np.array([float(self.meta[parameter][key]) for key in keys])

    def time_correlations(self, file: h5py.File) -> TimeCorrelations | None:
        """The MOC time correlations, if the file has any. Their times are since the data's epoch."""
        if "moc_time_correlations" not in file:
            return None
        count = int(self.meta["telemetry_size"])
        step = float(self.meta["telemetry_dt"])
        if "moc_time_correlation_asds" in self.meta:
            asd = self._values("moc_time_correlation_asds", SPACECRAFT)
        else:
            asd = np.full(3, _DEFAULT_CORRELATION_ASD)
        return TimeCorrelations(
            time=self.meta["telemetry_t0"] - self.meta["t0"] + step * np.arange(count),
            offset=read_rows(file, "moc_time_correlations", SPACECRAFT, count),
            sigma=asd / np.sqrt(2 * step),
        )

    def transients(self, correlations: TimeCorrelations | None) -> Transients:
        """The transients, which only version 1 has.

        Both ends lose what the clocks' offsets shift out of the simulation. The start also loses the time in which the
        arms and the anti-aliasing filter fill.
        """
        if self.major > 1:
            return Transients(start=0.0, end=0.0)
        largest_offset = np.abs(correlations.offset).max() if correlations else 0.0
        clock_shift = _CLOCK_MARGIN_S + largest_offset
        filter_length = self.taps.size * float(self.meta["physics_dt"])
        return Transients(start=clock_shift + _ARMS_FILL_S + filter_length, end=clock_shift)

    def context(self) -> dict[str, Any]:
        """The fields of the telemetry, but for its series and ground data."""
        return {
            "calibration": self._calibration(),
            "noise": self._noise(),
            "fs": 1 / float(self.meta["dt"]),
            "code_length": self._code_length(),
            "modulation_frequency": self._values("modulation_freqs"),
            "epoch": float(self.meta["t0"]),
            "latency": (self.taps.size - 1) / 2 * float(self.meta["physics_dt"]),
        }

    def _code_length(self) -> float | None:
        """The length of the PRN code [s]; None if the PRNR is not wrapped."""
        metres = float(self.meta["prn_ambiguity"] or 0)
        return metres / C_M_PER_S if metres else None

    def _calibration(self) -> Calibration:
        """The simulation's electronic delays as a calibration. Those that are zero on all links are left out."""
        names = _INTERFEROMETERS[self.major]
        isi = self._values(f"electro_delays_{names['isi']}s")
        rfi = self._values(f"electro_delays_{names['rfi']}s")
        tmi = self._values("electro_delays_tmis")
        delays = {"qpr_carrier": isi, "qpr_sideband": isi, "rfi_carrier": rfi, "rfi_sideband": rfi, "tmi_carrier": tmi}
        stated = {name: dict(zip(LINKS, row.tolist(), strict=True)) for name, row in delays.items() if row.any()}
        return Calibration.model_validate({"delays": stated})

    def _noise(self) -> NoiseLevels:
        """The simulation's noise levels. Slow readout noise adds to the bias that the rates may have."""
        noise = NoiseLevels(
            self._values("ranging_asds"), self._values("modulation_asds"), self._values("clock_asds", SPACECRAFT)
        )
        return replace(
            noise, rate_bias=np.hypot(noise.rate_bias, self._readout_wander()), modulation_knee=self._cutoff()
        )

    def _cutoff(self) -> float:
        """The frequency below which the simulation's noises level off [Hz]."""
        return float(self.meta.get("noises_f_min_hz") or NoiseLevels.modulation_knee)

    def _readout_wander(self) -> Rates:
        """The rms of the slow error that readout noise leaves in the sidebands' rates [s/s].

        The noise's ASD is ``a (knee / f)²`` [m/√Hz] down to a lowest frequency, and both ends of a link add theirs. The
        rates magnify it by the ``lever``, the ratio of the laser's frequency to the modulation's. If the ASD is flat
        below the lowest frequency, the integral over the rates' spectrum gives
        ``rms = 2π a knee² lever / c × √(4 / (3 lowest))``.
        """
        names = [name for name in self.meta if name.startswith("oms_") and name.endswith("_asds") and "tmi" not in name]
        if not names or "oms_fknees" not in self.meta:
            return np.zeros(6)
        asd = np.sqrt(2 * sum(self._values(name) ** 2 for name in names))
        asd_at_1_hz = asd * self._values("oms_fknees") ** 2
        lever = float(self.meta["central_freq"]) / self._values("modulation_freqs")
        return 2 * np.pi * asd_at_1_hz * lever / C_M_PER_S * np.sqrt(4 / 3 / self._cutoff())

    def _largest_alias(self, upsampling: int) -> float:
        """The anti-aliasing filter's largest gain at a multiple of the sampling rate."""
        cycles = np.outer(np.arange(1, upsampling), np.arange(self.taps.size)) / upsampling
        gains = np.abs(np.exp(2j * np.pi * cycles) @ self.taps)
        return gains.max(initial=0.0)

    def warnings(self) -> list[str]:
        """A warning for each setting that fusion can neither honour nor ignore."""
        meta = self.meta
        settings = []
        upsampling = int(meta.get("physics_upsampling", 1))
        if self._largest_alias(upsampling) > _LARGEST_ALIAS:
            settings.append(
                f"physics_upsampling={upsampling} and an aafilter that lets noise alias. The integrated rates then "
                "wander, and the laser noise may not cancel in TDIR."
            )
        order = meta.get("interpolation_order", _INTERPOLATION_ORDER)
        if order is None or order < _INTERPOLATION_ORDER:
            settings.append(
                f"an interpolation of order {order}. Its delays are then not those that the "
                "PRNR states, which biases TDIR's offsets and may keep the laser noise from cancelling."
            )
        tolerance = meta.get("clockinv_tolerance", 0)
        iterations = meta.get("clockinv_maxiter", _CLOCK_ITERATIONS)
        if tolerance > _CLOCK_TOLERANCE_S or iterations < _CLOCK_ITERATIONS:
            settings.append(
                f"clockinv_tolerance={tolerance:g} and clockinv_maxiter={iterations}. Its time stamps may be off by "
                "that tolerance, which sigma leaves out."
            )
        if meta.get("orbit_dataset") == "tcb/ltt":
            settings.append(
                "orbit_dataset='tcb/ltt', which leaves the proper times out of its pseudoranges. They are fused as "
                "they are, but its time correlations and the results in TCB do not match them."
            )
        if meta.get("glitch_file"):
            settings.append(
                f"the glitches of {meta['glitch_file']}. Fusion does not know them, and treats them as faults."
            )
        return [f"The file was simulated with {setting}" for setting in settings]
