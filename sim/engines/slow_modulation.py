"""The modulation noise below lisainstrument's cut-off, added to its bench signals.

lisainstrument has one cut-off for most of its noises. Lowering it would change the others too.
"""

from dataclasses import replace

import numpy as np

from fusion.numerics import ADJACENT, DISTANT, RECEIVER
from fusion.support import Floats, Seconds
from scenarios.instrument import FS
from scenarios.schema import Scenario
from sim.engines import spectra
from sim.engines.bench import JITTER_MARGIN, MARGIN, BenchSignals
from sim.engines.coloured_noise import coloured
from sim.instrument.constellation import Constellation


def with_slow_modulation(scenario: Scenario, bench: BenchSignals, first: int, stop: int) -> BenchSignals:
    """Add to the bench signals of the samples ``first`` to ``stop`` the jitter ``m`` that a lower knee brings [s].

    The ISI's sideband gains ``ν_ji ṁ_ji(t − d) − ν_ij ṁ_ij(t)``, and the RFI's ``ν_ik ṁ_ik(t) − ν_ij ṁ_ij(t)``. The
    Doppler factors would change that by a part in a million, and are left out.
    """
    instrument = scenario.instrument
    if instrument.modulation_knee >= instrument.noise_cutoff:
        return bench
    spectrum = spectra.slower_modulation(instrument.modulation_knee, instrument.noise_cutoff)
    levels = instrument.noise.modulation.fractional()
    span = (first - JITTER_MARGIN, stop + JITTER_MARGIN)
    jitter, fractional_frequency = coloured(spectrum, levels, scenario.seed, "slow modulation", *span, orders=2)

    constellation = Constellation(scenario)
    tone = constellation.modulation_frequency[:, None] * fractional_frequency
    proper_time = np.arange(*span) / FS
    scet = np.arange(first - MARGIN, stop + MARGIN) / FS
    reception = scet - constellation.clock_lead(RECEIVER, scet)

    def read(rows: Floats, time: Seconds) -> Floats:
        """This noise has no power near the sampling rate, so straight lines interpolate it."""
        return np.array([np.interp(time[k], proper_time, rows[k]) for k in range(6)])

    local = read(tone, reception)
    received = read(tone[DISTANT], reception - constellation.path(reception))
    sidebands = {
        "isi_sideband": bench.beatnotes["isi_sideband"] + (received - local),
        "rfi_sideband": bench.beatnotes["rfi_sideband"] + (local[ADJACENT] - local),
    }
    return replace(bench, beatnotes=bench.beatnotes | sidebands, modulation_jitter=bench.modulation_jitter + jitter)
