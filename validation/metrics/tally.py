"""One window's ranges held against the truth."""

from collections.abc import Iterator

import numpy as np

from fusion import Estimate, Ranges, Telemetry
from fusion.numerics import CARRIERS, DISTANT, LINKS, Delay, line_sums, median, michelson, selection
from fusion.support import C_M_PER_S, Floats, Hertz, Seconds, Sigmas, compiled, serial_blas, threaded
from fusion.treatment import advance_beatnotes, evaluate_calibration
from scenarios import Scenario
from scenarios.metrics import LACKING
from sim import Truth
from validation.metrics.availability import tally_availability
from validation.metrics.laser_noise import residual_laser_noise
from validation.metrics.models import fix_success, rounding_success
from validation.metrics.records import Ambiguities, Fixes, Line, Michelson, Periodograms, Plotted, Residuals, Tally
from validation.metrics.spectra import X2_WINDOW, periodogram_sums, spectrum_length
from validation.metrics.tcb import tally_timing

#: Points in a plotted time series.
_POINTS = 2000


@compiled
def _compare(value: Seconds, sigma: Sigmas, true: Seconds, settle: int, residual: Floats) -> tuple[float, ...]:
    """One link's residual [m], and the sums and peaks of :class:`Residuals`."""
    valid = total = squared = settled = settled_squared = variance = within = largest = sigmas = 0.0
    for k in range(value.size):
        residual[k] = error = (value[k] - true[k]) * C_M_PER_S
        if np.isfinite(error):
            size, allowed = abs(error), sigma[k] * C_M_PER_S
            valid, total, squared, variance = valid + 1, total + error, squared + error**2, variance + allowed**2
            settled, settled_squared = settled + (k >= settle), settled_squared + error**2 * (k >= settle)
            within, largest = within + (size <= 3 * allowed), max(largest, size)
            if not size < sigmas * allowed:
                sigmas = np.maximum(sigmas, size / allowed)
    if not valid:
        largest = sigmas = np.nan
    return float(value.size), valid, total, squared, settled, settled_squared, variance, within, largest, sigmas


def _residuals(estimate: Estimate, truth: Truth, scenario: Scenario, plotted: slice) -> Residuals:
    settle, sums, points = round(scenario.validation.settle * truth.fs), [], []

    def links() -> Iterator[Floats]:
        """One after the other, so that each is still in the processor's cache when its spectrum is taken."""
        residual = np.empty(truth.pseudorange.shape[1])
        for given in zip(estimate.pseudorange, estimate.sigma, truth.pseudorange, strict=True):
            sums.append(_compare(*map(np.ascontiguousarray, given), settle, residual))
            points.append(residual[plotted].copy())
            yield residual

    spectra = Periodograms(*periodogram_sums(links(), truth.fs, spectrum_length(scenario), dtype=np.float32))
    sigma = estimate.sigma[:, plotted] * C_M_PER_S
    return Residuals(*np.transpose(sums), np.array(points), sigma, spectra)  # type: ignore[call-arg]


def _same(one: Estimate, other: Estimate) -> bool:
    """Whether two estimates are equal bit for bit."""
    return all(
        a.dtype == b.dtype and np.array_equal(a.view(f"u{a.itemsize}"), b.view(f"u{b.itemsize}"))
        for a, b in ((one.sigma, other.sigma), (one.pseudorange, other.pseudorange))
    )


def _typical(values: Floats) -> float:
    finite = values[selection(np.isfinite(values))]
    return median(finite[:: max(1, finite.size // 500)])


def _subtracted(scenario: Scenario, ranges: Ranges) -> Floats:
    """The offsets that fusion has taken out of its estimate from the PRNR [s]."""
    checks = ranges.crosschecks
    if not np.isnan(checks.detectable_offset[0]):
        return np.array(checks.subtracted)
    if checks.self_calibration:  # files before format 3 do not say
        return np.nan_to_num(checks.self_calibration.offset)
    return checks.offsets.fit().offset if checks.offsets and scenario.fusion.correct_offsets else np.zeros(6)


def _prn_integers(scenario: Scenario, ranges: Ranges, truth: Truth) -> tuple[dict[str, Ambiguities], Fixes]:
    methods: dict[str, Ambiguities] = {}
    fixes, subtracted = Fixes(), _subtracted(scenario, ranges)
    measurements = ["gor", "tdir", "tdir_paper"] if scenario.fusion.tdir_ambiguity else ["gor"]
    measurements = [name for name in measurements if name not in LACKING[ranges.crosschecks.method]]
    for fix in ranges.crosschecks.prn_fixes:
        link, span, period = LINKS.index(fix.link), slice(fix.start, fix.stop), scenario.prn.code_length
        error = _typical(ranges.estimates["prnr"].pseudorange[link, span] - truth.pseudorange[link, span])
        fixes.count(link, fix, abs(error) < period / 2)
        if fix.integer is None or np.isnan(error):
            continue
        true_integer = fix.integer - round(error / period)
        for name in measurements:
            method = methods.setdefault(name, Ambiguities())
            method.tracks[link] += 1  # a fit that is not determined is no success
            if name in fix.measured:
                value, sigma = fix.measured[name]
                miss = ((value - fix.integer) * period + error + subtracted[link]) * C_M_PER_S
                method.success[link] += round(value) == true_integer
                method.measured[link] += 1
                method.predicted[link] += rounding_success(sigma)
                method.variance[link] += (sigma * period * C_M_PER_S) ** 2
                method.above[link], method.below[link] = (
                    np.fmax(method.above[link], miss),
                    np.fmax(method.below[link], -miss),
                )
    return methods, fixes


def _sbr_integers(scenario: Scenario, frequency: Hertz, ranges: Ranges, truth: Truth) -> Fixes:
    fixes = Fixes()
    for fix in ranges.crosschecks.sbr_fixes:
        link, span = LINKS.index(fix.link), slice(fix.start, fix.stop)
        error = _typical(ranges.estimates["sbr"].pseudorange[link, span] - truth.pseudorange[link, span])
        fixes.count(link, fix, abs(error) * frequency[DISTANT[link]] < 0.5)
        if "joint" in fix.measured:
            fixes.predicted_right[link] += fix.probability * fix.trusted
        elif "smoother" in fix.measured:
            fixes.predicted_right[link] += fix_success(fix.measured["smoother"][1], scenario.fusion.min_probability)
        elif "kalman_second" in fix.measured:  # the paper's method applies every integer
            fixes.predicted_right[link] += rounding_success(fix.measured["kalman_second"][1])
    return fixes


def _true_offsets(scenario: Scenario, ranges: Ranges, truth: Truth) -> tuple[Line, Line]:
    """The sums for lines through the PRNR's error before any correction, without its white noise: as a TDI delay,
    and as a range."""
    subtracted, sums, fs = _subtracted(scenario, ranges), np.zeros((2, 5, 6)), ranges.fs
    for k in range(6):
        as_range = ranges.estimates["prnr"].pseudorange[k] - truth.pseudorange[k] + subtracted[k]
        if truth.ranging_noise is not None:
            as_range -= truth.ranging_noise[k]
        as_delay = (
            (ranges.tdi_delay[k] - ranges.pseudorange[k]) - (truth.tdi_delay[k] - truth.pseudorange[k]) + as_range
        )
        for out, error in zip(sums, (as_delay, as_range), strict=True):
            count, centre, mean, spread, moment = line_sums(error, 1.0 * (np.abs(error) < scenario.prn.code_length / 2))
            time = (ranges.first_sample + centre) / fs
            out[:, k] = (
                count,
                count * time,
                count * time**2 + spread / fs**2,
                count * mean,
                count * mean * time + moment / fs,
            )
    return Line(*sums[0]), Line(*sums[1])


def _x2(scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth) -> Michelson:
    """X2 as a user would build it from each estimate: in total frequency, with its derivative as the Doppler shift."""
    calibrated, interpolation = evaluate_calibration(telemetry, scenario.fusion), scenario.fusion.interpolation
    beatnotes = advance_beatnotes(telemetry, calibrated, interpolation, CARRIERS)
    excess = ranges.tdi_delay - ranges.pseudorange
    excess = np.array([[_typical(row)] for row in excess]) if not calibrated.varies else excess
    sources = {"truth": None, "best": ranges.pseudorange} | {n: e.pseudorange for n, e in ranges.estimates.items()}

    def build(name: str) -> Periodograms:
        source = sources[name]
        delays = (truth.tdi_delay[k] if source is None else source[k] + excess[k] for k in range(6))
        operators = [Delay(row, truth.fs, np.gradient(row, 1 / truth.fs), interpolation) for row in delays]
        x2 = michelson(beatnotes, operators, count=1)
        return Periodograms(*periodogram_sums(x2, truth.fs, spectrum_length(scenario), X2_WINDOW))

    # Round trips are free of the clocks' offsets, and they alone shape X2's noise.
    arms = truth.tdi_delay[:, truth.tdi_delay.shape[1] // 2, None]
    spectra = dict(zip(sources, threaded(build, sources, telemetry.size), strict=True))
    left = residual_laser_noise(scenario, telemetry, ranges, truth, beatnotes)
    laser_noise = Periodograms(*periodogram_sums(left, truth.fs, spectrum_length(scenario), X2_WINDOW))
    return Michelson(spectra, arms.copy(), laser_noise)


@serial_blas
def tally_window(scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth) -> Tally:
    """Compare one window's ranges with the truth."""
    stride = max(1, scenario.size // _POINTS)
    plotted = slice(-ranges.first_sample % stride, None, stride)
    others = threaded(
        lambda each: _residuals(each, truth, scenario, plotted), ranges.estimates.values(), telemetry.size
    )
    residuals = dict(zip(ranges.estimates, others, strict=True))
    best = Estimate(ranges.pseudorange, ranges.sigma)
    candidates = [name for name in ("sbr", "smoother") if name in ranges.estimates]
    twin = next((residuals[name] for name in candidates if _same(best, ranges.estimates[name])), None)
    ambiguities, prn_fixes = _prn_integers(scenario, ranges, truth)
    prnr = (rows[:, plotted] * C_M_PER_S for rows in (telemetry.prnr, ranges.estimates["prnr"].pseudorange))
    offset, prnr_offset = _true_offsets(scenario, ranges, truth)
    return Tally(
        residuals={"best": twin or _residuals(best, truth, scenario, plotted), **residuals},
        ambiguities=ambiguities,
        prn_fixes=prn_fixes,
        sbr_fixes=_sbr_integers(scenario, telemetry.modulation_frequency, ranges, truth),
        offset=offset,
        prnr_offset=prnr_offset,
        availability=tally_availability(scenario, telemetry, ranges),
        plotted=Plotted(ranges.time[plotted], *prnr),
        x2=_x2(scenario, telemetry, ranges, truth) if scenario.validation.tdi else None,
        timing=tally_timing(scenario, telemetry, ranges, truth, spectrum_length(scenario)),
    )
