"""Files as lisainstrument writes them."""

import h5py
import lisaorbits
import numpy as np
from lisainstrument import Instrument
from lisainstrument.instru.instru_store import SimResultsNumpyCore, store_instru_hdf5

from fusion import LINKS
from tests.support import C

EPOCH = 2e9
RATES = (0.5, 1, 2, 4, 16)


def write_orbits(path, size=12):
    lisaorbits.KeplerianOrbits(t_init=EPOCH).write(str(path), dt=1e5, size=size)
    return path


def write_stock(path, orbits, **options):
    """What ``Instrument.write`` stores by default; returns the true pseudoranges."""
    defaults = {"t0": EPOCH + 1e5, "seed": 5, "prn_ambiguity": 4e5, "clock_offsets": {"1": 1.0, "2": -1.2, "3": 0.6}}
    instrument = Instrument(orbits=str(orbits), **(defaults | options))
    bundle = instrument.stream_bundle()
    wanted = SimResultsNumpyCore.dataset_identifier_set() | {key for key in bundle.output_ids if "iprs" in key}
    store_instru_hdf5(str(path), bundle, instrument.metadata_dict(), datasets=wanted)
    with h5py.File(path) as file:
        return np.array([file[f"debug/iprs/{link}"] for link in LINKS])


def at_rate(fs, upsampling):
    """Half an hour, or an hour up to 1 Hz, with the default filter scaled to the rate or with none."""
    return {
        "size": round(fs * (3600 if fs <= 1 else 1800)),
        "dt": 1 / fs,
        "physics_upsampling": upsampling,
        "aafilter": ("kaiser", 240, 0.275 * fs, 0.725 * fs) if upsampling > 1 else None,
        "telemetry_downsampling": round(86400 * fs),
        "prn_ambiguity": 3e5,
    }


def assert_right(ranges, truth, limit):
    """Right integers, errors under ``limit`` [m] and within five sigma, and no false offset or other warning."""
    error = np.abs(ranges.pseudorange - truth)
    assert np.isfinite(error).mean() >= 0.95
    assert np.nanmax(error) * C < limit and np.nanmax(error / ranges.sigma) < 5
    assert all(fix.trusted for fix in ranges.crosschecks.prn_fixes)
    assert not ranges.crosschecks.warnings, ranges.crosschecks.warnings
