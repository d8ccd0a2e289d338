"""Sums over the residuals of one window, which add up to those of a run of any length.

A tally maps names to arrays. The name's first part says how two tallies merge: ``sum``, ``max`` or ``join``.
"""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from fusion import Estimate, Ranges, Telemetry
from fusion.execution import serial_blas, threaded
from fusion.links import C_M_PER_S, DISTANT, LINKS, Array
from fusion.tdi import CARRIERS, delay_operators, michelson
from fusion.treatment import advance_beatnotes, evaluate_calibration
from scenarios import Scenario
from scenarios.metrics import GROUPS
from sim import Truth
from validation.models import fix_success, rounding_success
from validation.spectra import periodogram_sums, segment_length

Tally = dict[str, Array]

#: Points in a plotted time series.
_POINTS = 2000
#: Laser noise above the band is a million times X2's floor, and must not leak into it.
_X2_WINDOW = ("kaiser", 20.0)
_MERGE: dict[str, Callable[[Array, Array], Array]] = {
    "sum": np.add,
    "max": np.fmax,
    "join": lambda a, b: np.concatenate([a, b], axis=-1),
}


def merge(tallies: Iterable[Tally]) -> Tally:
    """The tally of consecutive windows."""

    def add(total: Tally, part: Tally) -> Tally:
        merged = {name: _MERGE[name.partition("/")[0]](total[name], part[name]) for name in total.keys() & part.keys()}
        return total | part | merged

    return functools.reduce(add, tallies)


def spectrum_length(scenario: Scenario) -> int:
    """The segment length of all of a run's spectra."""
    return segment_length(round(scenario.size * min(1.0, scenario.streaming.window / scenario.duration)))


def _spectra(name: str, rows: Iterable[Array], scenario: Scenario, fs: float, *window: tuple[str, float]) -> Tally:
    sums = [periodogram_sums(row, fs, spectrum_length(scenario), *window) for row in rows]
    names = ("power", "power_squared", "segments")
    return {f"sum/{name}/{key}": np.array(column) for key, column in zip(names, zip(*sums, strict=True), strict=True)}


def _residuals(name: str, estimate: Estimate, truth: Truth, scenario: Scenario, plotted: slice) -> Tally:
    residual, settle = (
        (estimate.pseudorange - truth.pseudorange) * C_M_PER_S,
        round(scenario.validation.settle * truth.fs),
    )
    sums, peaks = np.zeros((8, 6)), np.full((2, 6), np.nan)
    for link, row in enumerate(residual):
        valid = np.isfinite(row)
        error, sigma = row[valid], estimate.sigma[link][valid].astype(float) * C_M_PER_S
        settled, size = error[np.count_nonzero(valid[:settle]) :], np.abs(error)
        within = np.count_nonzero(size <= 3 * sigma)
        sums[:, link] = (
            row.size,
            error.size,
            error.sum(),
            error @ error,
            settled.size,
            settled @ settled,
            sigma @ sigma,
            within,
        )
        if error.size:
            with np.errstate(divide="ignore", invalid="ignore"):
                peaks[:, link] = size.max(), np.max(size / sigma)
    keys = ("samples", "valid", "error", "squared", "settled", "settled_squared", "variance", "within")
    return {
        **{f"sum/{name}/{key}": row for key, row in zip(keys, sums, strict=True)},
        f"max/{name}/error": peaks[0],
        f"max/{name}/sigmas": peaks[1],
        f"join/{name}/residual": residual[:, plotted].copy(),
        **_spectra(name, residual, scenario, truth.fs),
    }


def _typical(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite[:: max(1, finite.size // 500)])) if finite.size else np.nan


def _integers(scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth) -> Tally:
    tally = {f"sum/{group}/{name}": np.zeros(6) for group in ("prn_fix", "sbr_fix") for name in GROUPS[group][1]}

    def count(key: str, link: int, amount: float) -> None:
        tally.setdefault(f"sum/{key}", np.zeros(6))[link] += amount

    for fix in ranges.crosschecks.prn_fixes:
        link, span, period = LINKS.index(fix.link), slice(fix.start, fix.stop), scenario.prn.code_length
        error = _typical(ranges.estimates["prnr"].pseudorange[link, span] - truth.pseudorange[link, span])
        count(f"prn_fix/{'doubtful' if not fix.trusted else 'right' if abs(error) < period / 2 else 'wrong'}", link, 1)
        if fix.integer is None or np.isnan(error):
            continue
        true_integer = fix.integer - round(error / period)
        for method in ("gor", "tdir", "tdir_paper")[: 3 if scenario.fusion.tdir_ambiguity else 1]:
            count(f"{method}/tracks", link, 1)  # a fit that is not determined is no success
            count(f"{method}/success", link, method in fix.measured and round(fix.measured[method][0]) == true_integer)
            if method in fix.measured:
                value, sigma = fix.measured[method]
                miss = ((value - fix.integer) * period + error) * C_M_PER_S
                count(f"{method}/measured", link, 1)
                count(f"{method}/predicted", link, rounding_success(sigma))
                count(f"{method}/variance", link, (sigma * period * C_M_PER_S) ** 2)
                for key, signed in (("above", miss), ("below", -miss)):
                    peak = tally.setdefault(f"max/{method}/{key}", np.full(6, np.nan))
                    peak[link] = np.fmax(peak[link], signed)
    for fix in ranges.crosschecks.sbr_fixes:
        link, span = LINKS.index(fix.link), slice(fix.start, fix.stop)
        error = _typical(ranges.estimates["sbr"].pseudorange[link, span] - truth.pseudorange[link, span])
        right = abs(error) * telemetry.modulation_frequency[DISTANT[link]] < 0.5
        count(f"sbr_fix/{'refused' if not fix.trusted else 'right' if right else 'wrong'}", link, 1)
        count(
            "sbr_fix/predicted_right", link, fix_success(fix.measured["smoother"][1], scenario.fusion.min_probability)
        )
    return tally


def _true_offsets(scenario: Scenario, ranges: Ranges, truth: Truth) -> Tally:
    """The sums for a line through what TDIR ought to find: the PRNR's error as a TDI delay."""
    offsets = ranges.crosschecks.offsets
    error = ranges.estimates["prnr"].pseudorange - truth.tdi_delay + (ranges.tdi_delay - ranges.pseudorange)
    if offsets and scenario.fusion.correct_offsets:
        error += offsets.fit().offset[:, None]
    sums, time = np.zeros((5, 6)), ranges.time
    for link, row in enumerate(error):
        valid = np.abs(row) < scenario.prn.code_length / 2
        t, y = time[valid], row[valid]
        sums[:, link] = t.size, t.sum(), t @ t, y.sum(), t @ y
    return {"sum/offset/line": sums}


def _x2(scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth) -> Tally:
    """X2 as a user would build it from each estimate: in total frequency, with its derivative as the Doppler shift."""
    calibrated = evaluate_calibration(telemetry, scenario.fusion)
    beatnotes = advance_beatnotes(telemetry, calibrated, scenario.fusion.interpolation, CARRIERS)
    excess = ranges.tdi_delay - ranges.pseudorange
    excess = np.array([[_typical(row)] for row in excess]) if not calibrated.varies else excess
    sources = {"truth": None, "best": ranges.pseudorange} | {n: e.pseudorange for n, e in ranges.estimates.items()}

    def build(name: str) -> Tally:
        source = sources[name]
        delay = truth.tdi_delay if source is None else source + excess
        rate = np.gradient(delay, 1 / truth.fs, axis=1)
        x2 = michelson(beatnotes, delay_operators(delay, rate, truth.fs, scenario.fusion.interpolation), count=1)
        return _spectra(f"x2/{name}", x2, scenario, truth.fs, _X2_WINDOW)

    # Round trips are free of the clocks' offsets, and they alone shape X2's noise.
    arms = truth.tdi_delay[:, truth.tdi_delay.shape[1] // 2, None]
    return merge(threaded(build, sources, telemetry.size)) | {"join/x2/delays": arms.copy()}


@serial_blas
def tally_window(scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth) -> Tally:
    """Compare one window's ranges with the truth."""
    stride = max(1, scenario.size // _POINTS)
    plotted = slice(-ranges.first_sample % stride, None, stride)
    estimates = {"best": Estimate(ranges.pseudorange, ranges.sigma), **ranges.estimates}
    parts = threaded(
        lambda name: _residuals(name, estimates[name], truth, scenario, plotted), estimates, telemetry.size
    )
    unambiguous = ranges.estimates["prnr"].pseudorange[:, plotted]
    series = {
        "join/time": ranges.time[plotted],
        "join/prnr/raw": telemetry.prnr[:, plotted] * C_M_PER_S,
        "join/prnr/unambiguous": unambiguous * C_M_PER_S,
    }
    parts += [series, _integers(scenario, telemetry, ranges, truth), _true_offsets(scenario, ranges, truth)]
    if scenario.validation.tdi:
        parts.append(_x2(scenario, telemetry, ranges, truth))
    return merge(parts)
