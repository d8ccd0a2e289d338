"""TDI held against its secondary noise."""

import numpy as np

from fusion.support import Floats, Hertz
from scenarios import Scenario
from validation.metrics.metric import Rows
from validation.metrics.models import X2_BAND, x2_secondary_asd
from validation.metrics.records import Michelson, Periodograms, Tally
from validation.metrics.spectra import band_ratio, spectrum_frequencies
from validation.metrics.tcb import secondary_powers


def x2_floor(scenario: Scenario, x2: Michelson, frequency: Hertz) -> Floats:
    some = x2.delays.T[:: max(1, x2.delays.shape[1] // 24)]
    return np.sqrt(np.mean([x2_secondary_asd(scenario, frequency, arms) ** 2 for arms in some], axis=0))


def _x2_weight(frequency: Hertz) -> Floats:
    """X2's floor rises with f, so this weight gives every part of the band its say."""
    return ((frequency >= max(X2_BAND[0], frequency[8])) & (frequency <= X2_BAND[1])) / frequency**2


def topology_rows(scenario: Scenario, tally: Tally) -> Rows:
    if tally.x2:
        weight = _x2_weight(frequency := spectrum_frequencies(scenario))
        floors = secondary_powers(scenario, tally.x2.delays, frequency) @ weight
        for name, topology in tally.timing.topologies.items():
            ratio, spread = band_ratio(topology.spectra, weight, floors)
            for row, variable in enumerate(("x2", "y2", "z2")):
                yield f"tdi_{name}", variable, ratio[[row]], spread[[row]] * np.sqrt(1.5)


def x2_sources(x2: Michelson) -> dict[str, Periodograms]:
    return {name: spectrum for name, spectrum in x2.spectra.items() if spectrum.segments.any()}
