"""TDI held against its secondary noise, which is that of the readout and the test masses."""

from collections.abc import Iterator

import numpy as np

from fusion.numerics import LINKS
from fusion.support import Floats, Hertz, Mask, Seconds
from scenarios import Scenario
from validation.metrics.metric import Metric, Row
from validation.metrics.models import X2_BAND, x2_secondary_asd
from validation.metrics.records import Michelson, Periodograms, Tally
from validation.metrics.spectra import band_ratio, spectrum_frequencies

#: The first frequency bin that is used in TDI's spectra, whose Kaiser window is wide.
FIRST_X2_BIN = 8
#: The factor by which a ratio scatters more in TDI's spectra than :func:`band_ratio` states.
_X2_SCATTER_FACTOR = np.sqrt(1.5)
#: The top of the science band [Hz].
_SCIENCE_HZ = 0.1
#: The distance from a tone within which its residual is sought [Hz].
_LINE_HZ = 1e-3
#: In a long run, the secondary noise is averaged over the delays of about this many windows.
_AVERAGED_WINDOWS = 24
#: The delays in the order that turns X into Y, and Y into Z.
_TURNED = np.array([1, 2, 0, 5, 3, 4])


def secondary_power(scenario: Scenario, delays: Seconds, frequency: Hertz) -> Floats:
    """The secondary noise's PSD in X2 [Hz²/Hz], averaged over a run. ``delays`` has the shape (link, window) [s]."""
    stride = max(1, delays.shape[1] // _AVERAGED_WINDOWS)
    return np.mean([x2_secondary_asd(scenario, frequency, arms) ** 2 for arms in delays.T[::stride]], axis=0)


def secondary_powers(scenario: Scenario, delays: Seconds, frequency: Hertz) -> Floats:
    """The secondary noise's PSD in X2, Y2 and Z2 [Hz²/Hz], averaged over a run: shape (3, frequencies)."""
    for_y2 = delays[_TURNED]
    for_z2 = for_y2[_TURNED]
    return np.array([secondary_power(scenario, turned, frequency) for turned in (delays, for_y2, for_z2)])


def x2_sources(x2: Michelson) -> dict[str, Periodograms]:
    """X2's spectra by the source of its delays, without the sources that never gave a whole segment."""
    return {name: spectrum for name, spectrum in x2.spectra.items() if spectrum.segments.any()}


def _x2_band(frequency: Hertz) -> Mask:
    return (frequency >= X2_BAND[0]) & (frequency <= X2_BAND[1])


def _weight(frequency: Hertz, band: Mask) -> Floats:
    """``1 / f²`` within a band. X2's floor rises with ``f``, so this weight gives every part of the band its say."""
    resolved = frequency >= frequency[FIRST_X2_BIN]
    return (band & resolved) / frequency**2


def topology_rows(scenario: Scenario, tally: Tally) -> Iterator[Row]:
    """The ASDs of X2, Y2 and Z2 over their secondary noise, in each topology of TDI."""
    if tally.x2 is None:
        return
    frequency = spectrum_frequencies(scenario)
    weight = _weight(frequency, _x2_band(frequency))
    floors = secondary_powers(scenario, tally.x2.delays, frequency) @ weight
    for name, topology in tally.timing.topologies.items():
        ratio, scatter = band_ratio(topology.spectra, weight, floors)
        for k, variable in enumerate(("x2", "y2", "z2")):
            yield Row(f"tdi_{name}", variable, ratio[[k]], scatter[[k]] * _X2_SCATTER_FACTOR)


def _played_tones(scenario: Scenario) -> list[float]:
    """The frequencies of the tones on all lasers that have any [Hz]."""
    tones = scenario.instrument.tones
    return [frequency for link in LINKS if tones.amplitude[link] for frequency in tones.frequency[link]]


def x2_metrics(scenario: Scenario, x2: Michelson | None) -> dict[str, Metric]:
    """X2's ASD over the secondary noise: by the source of its delays, for the laser noise alone, and near the tones."""
    if x2 is None:
        return {}
    sources = x2_sources(x2)
    if not sources:
        return {}
    frequency = spectrum_frequencies(scenario)
    floor = secondary_power(scenario, x2.delays, frequency)

    def over_floor(spectrum: Periodograms, band: Mask) -> Metric:
        weight = _weight(frequency, band)
        (ratio,), (scatter,) = band_ratio(spectrum, weight, weight @ floor)
        return Metric(float(ratio), "", float(np.nan_to_num(scatter * _X2_SCATTER_FACTOR, posinf=0)))

    band = _x2_band(frequency)
    metrics = {f"x2.{name}": over_floor(spectrum, band) for name, spectrum in sources.items()}
    if x2.laser_noise.segments.any():
        metrics["laser_noise.x2"] = over_floor(x2.laser_noise, band)
    tones = _played_tones(scenario)
    if tones and "best" in sources:
        to_nearest_tone = np.abs(frequency[:, None] - tones).min(axis=1)
        metrics["tones.science"] = over_floor(sources["best"], frequency <= _SCIENCE_HZ)
        metrics["tones.lines"] = over_floor(sources["best"], to_nearest_tone <= _LINE_HZ)
    return metrics
