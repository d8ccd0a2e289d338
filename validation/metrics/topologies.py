"""X2, Y2 and Z2 in both topologies of TDI, and a gravitational wave's amplitude in them."""

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import make_interp_spline

from fusion import InputError, Ranges, Telemetry
from fusion.numerics import CARRIERS, RECEIVER, delay_operators, michelson, runs
from fusion.support import Floats, Hertz, Seconds
from fusion.timing import resample_to_tcb
from fusion.treatment import advance_beatnotes, evaluate_calibration
from scenarios import Scenario
from sim import Truth
from sim.disturbances.waves import Response, wave_response
from sim.instrument.constellation import LASER_FREQUENCY_HZ
from validation.metrics.records import Periodograms, Projection, Topology
from validation.metrics.spectra import X2_WINDOW, periodic_window, periodogram_sums

#: A stretch is faded in and out over this long [s], and the noise is averaged over this many of its frequency bins.
_FADE_S, _NOISE_BINS = 300.0, 41


def _combine(scenario: Scenario, beatnotes: dict[str, Hertz], delay: Seconds, rate: Floats, fs: float) -> Hertz:
    return michelson(beatnotes, delay_operators(delay, rate, fs, scenario.fusion.interpolation))


def _signal_alone(scenario: Scenario, waves: Response, tcb: Seconds, delay: Seconds, fs: float) -> Hertz:
    """X2, Y2 and Z2 of an instrument that sees nothing but the waves, at each link's TCB times."""
    isi = LASER_FREQUENCY_HZ * np.array([waves(link, row) for link, row in enumerate(tcb)])
    beatnotes = dict.fromkeys(CARRIERS, np.zeros_like(isi)) | {"isi_carrier": isi}
    return _combine(scenario, beatnotes, delay, np.zeros_like(delay), fs)


def _tapered(rows: Floats, taper: Floats) -> Floats:
    """The rows less their lines. Those are fitted under the taper, or the noise above the band would set them."""
    time = np.linspace(-1, 1, taper.size)
    level, slope = np.polynomial.polynomial.polyfit(time, rows.T, 1, w=taper)[..., None]
    return taper * (rows - level - slope * time)


def project(data: Hertz, template: Hertz, fs: float) -> Projection:
    """The sums for the least-squares amplitude of a template in X, Y and Z together.

    Its variance comes from the residual's own cross-spectra, so it holds whatever noise there is.
    """
    fade = np.cumsum(periodic_window(X2_WINDOW, round(_FADE_S * fs)))
    sums = np.zeros(3)
    for start, stop in runs(np.isfinite(np.sum(data + template, axis=0))):
        if stop - start < 4 * fade.size:
            continue
        taper = np.concatenate([fade, np.full(stop - start - 2 * fade.size, fade[-1]), fade[::-1]]) / fade[-1]
        found, expected = (_tapered(rows[:, start:stop], taper) for rows in (data, template))
        if power := np.sum(expected**2):
            seen = np.sum(found * expected)
            weight, noise = fft.rfft(taper * expected), fft.rfft(found - seen / power * expected)
            average = np.full(_NOISE_BINS, 1 / _NOISE_BINS / (taper @ taper))
            cross = ndimage.convolve1d(noise[:, None] * noise.conj(), average)
            sums += seen, power, 2 / taper.size * np.einsum("af,abf,bf->", weight.conj(), cross, weight).real
    return Projection(*sums)


def tally_topologies(
    scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth, length: int
) -> dict[str, Topology]:
    """Each topology that the ranges allow, with spectra over segments of ``length`` samples."""
    fs, time, settings, waves = telemetry.fs, telemetry.time, scenario.fusion, wave_response(scenario)

    def spectra(rows: Hertz) -> Periodograms:
        return Periodograms(*periodogram_sums(rows, fs, length, X2_WINDOW))

    def tally(name: str, xyz: Hertz) -> Topology:
        if waves is None or truth.tcb is None or truth.tcb.time.size < 4:
            return Topology(spectra(xyz), None, None)
        if name == "baseline":
            tcb = np.tile(time, (6, 1))
            delay = make_interp_spline(truth.tcb.time, truth.tcb.light_travel_time, axis=1)(time)
        else:
            tcb = time - np.array([np.interp(time, truth.tcb.time, row) for row in truth.tcb.clock_offset])[RECEIVER]
            delay = truth.tdi_delay
        template = _signal_alone(scenario, waves, tcb, delay, fs)
        return Topology(spectra(xyz), spectra(template), project(xyz, template, fs))

    beatnotes = advance_beatnotes(
        telemetry, evaluate_calibration(telemetry, settings), settings.interpolation, CARRIERS
    )
    found = {
        "alternative": tally("alternative", _combine(scenario, beatnotes, ranges.tdi_delay, ranges.tdi_delay_rate, fs))
    }
    try:
        moved = resample_to_tcb(telemetry, ranges, beatnotes, settings.interpolation)
    except InputError:  # no light travel times, which fusion has said
        return found
    del beatnotes
    return found | {"baseline": tally("baseline", _combine(scenario, moved.beatnotes, moved.delay, moved.rate, fs))}
