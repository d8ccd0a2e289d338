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
from validation.metrics.records import Projection, Topology
from validation.metrics.spectra import X2_WINDOW, periodic_window, periodogram_sums

#: A span without gaps is faded in and out over this long [s].
_FADE_S = 300.0
#: A span that is shorter than so many fades is left out.
_LEAST_FADES = 4
#: The noise's cross-spectra are averaged over this many frequency bins.
_NOISE_BINS = 41


def _combine(scenario: Scenario, beatnotes: dict[str, Hertz], delay: Seconds, rate: Floats, fs: float) -> Hertz:
    """X2, Y2 and Z2 of some beatnotes [Hz], with six delays [s] and their rates [s/s]."""
    return michelson(beatnotes, delay_operators(delay, rate, fs, scenario.fusion.interpolation))


def _signal_alone(scenario: Scenario, waves: Response, tcb: Seconds, delay: Seconds, fs: float) -> Hertz:
    """X2, Y2 and Z2 of an instrument that sees nothing but the waves, at each link's TCB times."""
    isi = LASER_FREQUENCY_HZ * np.array([waves(link, row) for link, row in enumerate(tcb)])
    beatnotes = dict.fromkeys(CARRIERS, np.zeros_like(isi)) | {"isi_carrier": isi}
    return _combine(scenario, beatnotes, delay, np.zeros_like(delay), fs)


def _tapered(rows: Floats, taper: Floats) -> Floats:
    """The rows less their lines. Those are fitted under the taper, or the noise above the band would set them."""
    time = np.linspace(-1, 1, taper.size)
    mean, slope = np.polynomial.polynomial.polyfit(time, rows.T, 1, w=taper)[..., None]
    return taper * (rows - mean - slope * time)


def _projection_variance(residual: Hertz, template: Hertz, taper: Floats) -> float:
    """The variance of ``Σ data × template``, from the residual's cross-spectra. Both are given under the taper."""
    weight = fft.rfft(taper * template)
    noise = fft.rfft(residual)
    average = np.full(_NOISE_BINS, 1 / _NOISE_BINS / (taper @ taper))
    cross_spectra = ndimage.convolve1d(noise[:, None] * noise.conj(), average)
    return 2 / taper.size * np.einsum("af,abf,bf->", weight.conj(), cross_spectra, weight).real


def project(data: Hertz, template: Hertz, fs: float) -> Projection:
    """The sums for the least-squares amplitude of a template in X, Y and Z together.

    Its variance comes from the residual's own cross-spectra, so it holds whatever noise there is.
    """
    fade = np.cumsum(periodic_window(X2_WINDOW, round(_FADE_S * fs)))
    sums = np.zeros(3)
    for start, stop in runs(np.isfinite(np.sum(data + template, axis=0))):
        if stop - start < _LEAST_FADES * fade.size:
            continue
        plateau = np.full(stop - start - 2 * fade.size, fade[-1])
        taper = np.concatenate([fade, plateau, fade[::-1]]) / fade[-1]
        found = _tapered(data[:, start:stop], taper)
        expected = _tapered(template[:, start:stop], taper)
        power = np.sum(expected**2)
        if power:
            seen = np.sum(found * expected)
            variance = _projection_variance(found - seen / power * expected, expected, taper)
            sums += (seen, power, variance)
    return Projection(*sums)


def _times_and_delays(topology: str, time: Seconds, truth: Truth) -> tuple[Seconds, Seconds]:
    """By link, the true TCB of a topology's samples, and the true delays in that topology [s]."""
    assert truth.tcb is not None
    if topology == "baseline":  # its samples are in TCB, and its delays are light travel times
        travel = make_interp_spline(truth.tcb.time, truth.tcb.light_travel_time, axis=1)
        return np.tile(time, (6, 1)), travel(time)
    clock_offset = np.array([np.interp(time, truth.tcb.time, row) for row in truth.tcb.clock_offset])
    return time - clock_offset[RECEIVER], truth.tdi_delay


def tally_topologies(
    scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth, length: int
) -> dict[str, Topology]:
    """Each topology that the ranges allow, with spectra over segments of ``length`` samples.

    The ``alternative`` topology forms TDI on the spacecraft's clocks, and the ``baseline`` one in TCB.
    """
    fs = telemetry.fs
    interpolation = scenario.fusion.interpolation
    waves = wave_response(scenario)

    def tally(topology: str, beatnotes: dict[str, Hertz], delay: Seconds, rate: Floats) -> Topology:
        xyz = _combine(scenario, beatnotes, delay, rate, fs)
        spectra = periodogram_sums(xyz, fs, length, X2_WINDOW)
        if waves is None or truth.tcb is None or truth.tcb.time.size < 4:  # a cubic spline needs four points
            return Topology(spectra, signal=None, projection=None)
        tcb, true_delay = _times_and_delays(topology, telemetry.time, truth)
        template = _signal_alone(scenario, waves, tcb, true_delay, fs)
        return Topology(spectra, periodogram_sums(template, fs, length, X2_WINDOW), project(xyz, template, fs))

    calibrated = evaluate_calibration(telemetry, scenario.fusion)
    beatnotes = advance_beatnotes(telemetry, calibrated, interpolation, CARRIERS)
    del calibrated
    found = {"alternative": tally("alternative", beatnotes, ranges.tdi_delay, ranges.tdi_delay_rate)}
    try:
        in_tcb = resample_to_tcb(telemetry, ranges, beatnotes, interpolation)
    except InputError:  # no light travel times, which fusion has said
        return found
    del beatnotes
    found["baseline"] = tally("baseline", in_tcb.beatnotes, in_tcb.delay, in_tcb.rate)
    return found
