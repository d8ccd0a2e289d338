"""The reference engine: lisainstrument."""

import functools
import logging
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
from lisainstrument import Instrument
from lisainstrument.noisy.noise_gen_numpy import make_integer_seed
from lisainstrument.orbiting import MosaID, OrbitSource
from lisainstrument.sigpro.types_numpy import ConstFuncOfTime, FuncOfTime
from lisainstrument.streams import SchedulerConfigSerial, StreamBundle
from lisainstrument.streams.noise import stream_noise
from lisainstrument.streams.scheduler import store_bundle
from lisainstrument.streams.store import DataStorage
from lisainstrument.streams.time import stream_downsample

from fusion.data import BEATNOTES
from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import Floats, Progress, serial_blas
from scenarios.instrument import FS, Tones
from scenarios.schema import MAX_CLOCK_DEVIATION_S, Scenario
from sim.disturbances.files import Signal
from sim.disturbances.sources import disturbance_sources, jitter_arguments
from sim.engines.bench import JITTER_MARGIN, MARGIN, BenchSignals
from sim.instrument.constellation import LASER_FREQUENCY_HZ, Constellation
from sim.receiver.in_a_run import ranging_noise

#: lisainstrument's stream for each of our series.
_STREAMS = {
    "path": "iprs",
    "prnr": "mprs_unambiguous",
    "isi_carrier": "sci_carriers",
    "isi_sideband": "sci_usbs",
    "rfi_carrier": "ref_carriers",
    "rfi_sideband": "ref_usbs",
    "tmi_carrier": "tmi_carriers",
}
#: The noises whose levels a scenario sets.
_NOISES = {
    "laser",
    "modulation",
    "clock",
    "test-mass",
    "backlink",
    "oms",
    "ranging",
    "angular-jitters",
    "longitudinal-jitters",
}
#: Physics samples at a time; lisainstrument's default would need 6 GB.
_CHUNK = 40_000
#: lisainstrument's own bound on the delay along an arm [s]. For shorter arms, the bound is this share of their delay.
_SHORTEST_DELAY_S = 6.0
_SHORTEST_DELAY_SHARE = 0.9
#: The test masses' noise rises again above this frequency [Hz]. It is out of reach, since the paper's does not rise.
_TEST_MASS_BREAK_HZ = 1e6
#: The series whose filling is reported as the simulation's progress.
_PROGRESS_SERIES = ("isi_sideband", "12")
#: The physics sample at which the modulation noise begins, before anything needs it.
_NOISE_ORIGIN = -8000


class _Paths(OrbitSource):
    """Our light paths, which include the optical benches' delays, in the place of lisainstrument's orbits."""

    def __init__(self, constellation: Constellation) -> None:
        self._constellation = constellation

    @property
    def t0(self) -> float:
        return 0.0

    def pprs(self, mosa: Any) -> Any:
        return FuncOfTime(functools.partial(self._constellation.link_path, LINKS.index(mosa.value)), np.float64)

    def d_pprs(self, mosa: Any) -> Any:
        return FuncOfTime(functools.partial(self._constellation.link_path_rate, LINKS.index(mosa.value)), np.float64)

    def tps_wrt_tcb(self, sc: Any) -> Any:
        return ConstFuncOfTime(0.0)  # only lisainstrument's own time correlations use it


def _tone_functions(tones: Tones) -> dict[str, Signal] | None:
    """By MOSA, what the tones add to its laser's frequency [Hz] as a function of its clock; None without tones."""
    if not any(tones.amplitude.values()):
        return None
    return {link: functools.partial(tones.deviation, link) for link in LINKS}


def build_instrument(scenario: Scenario) -> Instrument:
    """The lisainstrument simulation of a scenario, with every noise that it has no key for switched off."""
    logging.getLogger("lisainstrument").setLevel(logging.ERROR)
    noise = scenario.instrument.noise
    readout = noise.readout
    clocks = scenario.instrument.clocks
    constellation = Constellation(scenario)
    shortest_delay = _SHORTEST_DELAY_SHARE * constellation.orbits.light_travel_time.min()
    instrument = Instrument(
        size=scenario.size,
        dt=1 / FS,
        t0=0.0,
        seed=scenario.seed,
        lock=scenario.instrument.lock,
        central_freq=LASER_FREQUENCY_HZ,
        laser_asds=noise.laser,
        laser_shape="white",
        modulation_asds=dict(zip(LINKS, noise.modulation.fractional().tolist(), strict=True)),
        clock_asds=noise.clock,
        clock_offsets=clocks.offset,
        clock_freqoffsets=clocks.rate,
        clock_freqlindrifts=clocks.drift,
        clock_freqquaddrifts=clocks.curvature,
        delay_isc_min=min(_SHORTEST_DELAY_S, shortest_delay),
        delay_clock_max=MAX_CLOCK_DEVIATION_S + 1,
        testmass_asds=noise.test_mass,
        testmass_fknees=scenario.instrument.test_mass_knee,
        oms_fknees=scenario.instrument.readout_knee,
        noises_f_min_hz=scenario.instrument.noise_cutoff,
        clock_f_min_hz=scenario.instrument.clock_cutoff,
        testmass_fbreak=_TEST_MASS_BREAK_HZ,
        oms_asds=(
            readout.isi_carrier,
            readout.isi_sideband,
            readout.tmi_carrier,
            0.0,  # the TMI's sideband, which is not used
            readout.rfi_carrier,
            readout.rfi_sideband,
        ),
        backlink_asds=noise.backlink,
        ranging_asds=ranging_noise(scenario),
        tdir_modulations=_tone_functions(scenario.instrument.tones),
        **jitter_arguments(scenario.jitter),
    )
    instrument.disable_all_noises(excluding=_NOISES)
    instrument.orbit_source = _Paths(constellation)
    vars(instrument).update(disturbance_sources(scenario, constellation))
    return instrument


def sample_range(instrument: Instrument, margin: int) -> tuple[int, int]:
    """The first and the stop sample of the run with a margin. They are later by the decimation filter's group delay."""
    lag = round(instrument.aafilter_group_delay * FS)
    return lag - margin, lag + instrument.size + margin


def decimated(instrument: Instrument, model: Any, stream: Any) -> Any:
    """A stream at the physics rate as it would leave the decimation filter, still with that filter's delay."""
    return stream_downsample(instrument.physics_upsampling, 0)(model.aafilter(stream))


def request_streams(instrument: Instrument, model: Any) -> StreamBundle:
    """The bench signals' streams. Reading them later by the filter's group delay takes that delay out."""
    bundle = StreamBundle()
    for name, source in _STREAMS.items():
        for link in LINKS:
            bundle.add((name, link), getattr(model, source)[link], sample_range(instrument, MARGIN))

    # The anchors need the jitter whose central difference is lisainstrument's modulation noise. It is made again from
    # the same seed, and both are pinned to begin one sample apart.
    noises = instrument.get_noise_defs()
    jitter_range = sample_range(instrument, JITTER_MARGIN)
    for mosa in MosaID:
        link = mosa.value
        definition = noises.noise_def_modulation(mosa)
        base = getattr(definition.elementary(), "base", definition)
        jitter = stream_noise(base, make_integer_seed(definition.name, instrument.seed))
        bundle.add(("pin_rate", link), model.modulation_noises[link], (_NOISE_ORIGIN, _NOISE_ORIGIN + 1))
        bundle.add(("pin_jitter", link), jitter, (_NOISE_ORIGIN - 1, _NOISE_ORIGIN))
        bundle.add(("jitter", link), decimated(instrument, model, jitter), jitter_range)

    # The clock noise is pinned too, so that no other noise's level moves its first sample.
    for spacecraft in SPACECRAFT:
        clock = model.integrated_clock_noise_fluctuations[spacecraft]
        bundle.add(("pin_clock", spacecraft), clock, (_NOISE_ORIGIN, _NOISE_ORIGIN + 1))
        bundle.add(("clock_jitter", spacecraft), decimated(instrument, model, clock), jitter_range)
    return bundle


class _Sink:
    """A dataset that tells how far it has been filled."""

    def __init__(self, dataset: Any, progress: Progress) -> None:
        self._dataset = dataset
        self._progress = progress
        self.shape = dataset.shape
        self.dtype = dataset.dtype

    def __len__(self) -> int:
        return len(self._dataset)

    def __setitem__(self, where: slice, values: Floats) -> None:
        self._dataset[where] = values
        self._progress("Simulation", where.stop / len(self._dataset))


class _Store(DataStorage):
    """Where lisainstrument puts its streams: into arrays, or into the datasets of ``file`` if there is one."""

    def __init__(self, keys: set[tuple[str, ...]], file: h5py.Group | None, progress: Progress) -> None:
        self._keys = keys
        self._file = file
        self._progress = progress
        self.series: dict[str, Any] = {}

    @property
    def valid_identifiers(self) -> set[tuple[str, ...]]:
        return set(self._keys)

    def _create(self, key: tuple[str, ...], size: int, value: float) -> Any:
        name = "/".join(key)
        if self._file is None:
            self.series[name] = np.full(size, value)
        else:
            self.series[name] = self._file.create_dataset(name, (size,), float, fillvalue=value)
        return self.series[name]

    def dataset(self, ident: tuple[str, ...], istart: int, istop: int, dtype: Any) -> Any:
        dataset = self._create(ident, istop - istart, 0.0)
        return _Sink(dataset, self._progress) if ident == _PROGRESS_SERIES else dataset

    def dataset_const(self, ident: tuple[str, ...], istart: int, istop: int, const: Any) -> None:
        self._create(ident, istop - istart, float(const))


@serial_blas
def evaluate(bundle: StreamBundle, progress: Progress, file: h5py.Group | None = None) -> dict[str, Any]:
    """Run the streams, into memory or into a file; the series are named ``name/link``."""
    store = _Store(bundle.output_ids, file, progress)
    store_bundle(bundle, store, SchedulerConfigSerial(chunk_size=_CHUNK))
    return store.series


def record(scenario: Scenario, progress: Progress, file: h5py.Group | None = None) -> dict[str, Any]:
    """Simulate the whole run. lisainstrument's noise has state, so it cannot begin in the middle."""
    instrument = build_instrument(scenario)
    return evaluate(request_streams(instrument, instrument.get_model()), progress, file)


def cut(series: Mapping[str, Any], first: int, stop: int) -> BenchSignals:
    """The bench signals of some samples of a recorded run."""

    def rows(name: str, margin: int = MARGIN, indices: tuple[str, ...] = LINKS) -> Floats:
        return np.array([series[f"{name}/{index}"][first : stop + 2 * margin] for index in indices])

    path = rows("path")
    return BenchSignals(
        path=path,
        ranging_noise=rows("prnr") - path,
        beatnotes={name: rows(name) for name in BEATNOTES},
        modulation_jitter=rows("jitter", JITTER_MARGIN) / (2 * np.pi),
        clock_jitter=rows("clock_jitter", JITTER_MARGIN, SPACECRAFT),
    )
