"""From a run's tally to its metrics, and to the curves that figures show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import rfftfreq

from fusion import Crosschecks, OffsetBlocks
from fusion.data import BLOCK_S, METHODS
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DAY_S, Floats, Hertz, Mask
from scenarios import Scenario
from scenarios.instrument import FS
from scenarios.metrics import SINGLE_GROUPS, applies, metric_kind
from validation.metrics.availability import availability_curves
from validation.metrics.fix_time import fix_times
from validation.metrics.laser_noise import predicted_laser_noise
from validation.metrics.measured_noise import noise_curves
from validation.metrics.models import X2_BAND, modulation_asd, residual_model, x2_secondary_asd
from validation.metrics.records import Michelson, Periodograms, Residuals, Tally
from validation.metrics.spectra import log_binned
from validation.metrics.tally import spectrum_length
from validation.metrics.tcb import secondary_powers, timing_curves, timing_rows

BANDS = {"asd_low": (1e-3, 1e-2), "asd_mid": (1e-2, 1e-1), "asd_high": (1e-1, 1.0)}
#: The top of the science band, and the distance from a tone within which its residual is sought [Hz].
_SCIENCE_HZ, _LINE_HZ = 0.1, 1e-3
#: The standard deviation of the size of a unit Gaussian.
_SIZE_SCATTER = float(np.sqrt(1 - 2 / np.pi))
#: The relative scatter of a reported sigma between seeds. Fusion measures correlated noise from a few stretches only.
_WHITE_SIGMA_SCATTER, _CORRELATED_SIGMA_SCATTER = 0.07, 0.5
#: The same for the PRN ambiguity. The default TDIR takes its sigma from the residual of a few minutes.
_AMBIGUITY_SIGMA_SCATTER = {"gor": 0.06, "tdir_paper": 0.06, "tdir": 0.3}
#: Up to this sigma an SBR fix is all but certain.
_FIXABLE_SIGMA_M = 0.012

#: Group, metric, the six values, and their scatter.
Rows = Iterator[tuple[str, str, Floats, Floats | float]]
#: Plotted numbers by name, each with its unit.
Curves = dict[str, tuple[Floats, str]]


@dataclass(frozen=True)
class Metric:
    """One measured figure of a run.

    Attributes
    ----------
    value : float
        Lengths are in metres.
    unit : str
        Empty for a ratio or a count.
    scatter : float
        The standard deviation by which another seed would move its size.
    """

    value: float
    unit: str
    scatter: float = 0.0


def _frequency(scenario: Scenario) -> Hertz:
    return np.maximum(rfftfreq(spectrum_length(scenario), 1 / FS), 1e-12)


def _band_ratio(spectrum: Periodograms, weight: Floats, model_power: Floats | float) -> tuple[Floats, Floats]:
    """The root of the weighted mean PSD over the model's, and its scatter, from the periodograms' own spread."""
    total = np.sum(spectrum.power * weight, axis=-1)
    ratio = np.sqrt(total / (spectrum.segments * model_power))
    # A periodogram's variance is half its mean square, and the taper ties two or three bins together.
    return ratio, ratio * np.sqrt(1.5 * np.sum(spectrum.power_squared * weight**2, axis=-1)) / (2 * total)


def _correlated(scenario: Scenario, prnr: Periodograms) -> Mask:
    """The links whose ranging noise is not white: by the scenario, or by excess power in the lowest bins."""
    told = {link for error in scenario.unmodelled.prnr for link in error.links}
    excess = prnr.power[:, 2:18].mean(axis=1) / prnr.power[:, 2:].mean(axis=1)
    seen = excess > 1 + 4 / np.sqrt(8 * prnr.segments)  # four sigma: the taper leaves 8 of 16 bins independent
    return seen | np.isin(LINKS, list(told)) | bool(scenario.unmodelled.random_prnr)


def _before_sbr(tally: Tally) -> Residuals:
    """The residuals of the estimate that the SBR integers rest on: the smoother, or the paper's second pass."""
    return tally.residuals.get("smoother") or tally.residuals["kalman_second"]


def _sbr_scatter(scenario: Scenario, tally: Tally) -> Floats:
    """The scatter of the count of right fixes. With correlated noise, another seed may triple the sigma behind them."""
    fixes, smoother = tally.sbr_fixes, _before_sbr(tally)
    scatter = _count_scatter(fixes.predicted_right, fixes.right + fixes.wrong + fixes.untrusted)
    coarse = 3 * np.sqrt(smoother.variance / smoother.valid) > _FIXABLE_SIGMA_M
    return np.maximum(scatter, 0.5 * (coarse & _correlated(scenario, tally.residuals["prnr"].spectrum)))


def _residual_rows(scenario: Scenario, tally: Tally) -> Rows:
    frequency, smoother = _frequency(scenario), _before_sbr(tally)
    level = np.sqrt(smoother.variance / smoother.valid)
    correlated, sbr_scatter = _correlated(scenario, tally.residuals["prnr"].spectrum), _sbr_scatter(scenario, tally)
    relative, fix_in_doubt = np.where(correlated, _CORRELATED_SIGMA_SCATTER, _WHITE_SIGMA_SCATTER), sbr_scatter > 0
    for name, total in tally.residuals.items():
        valid = total.valid
        sigma, rms = np.sqrt(total.variance / valid), np.sqrt(total.squared / valid)
        # The PRNR's errors are independent from sample to sample. All others are mostly one shared level.
        scatter = np.hypot(level, sigma / np.sqrt(valid)) if name == "prnr" else _SIZE_SCATTER * sigma
        sigma_scatter = sigma * np.hypot(relative, 1.5 / np.sqrt(valid))
        if name == "best":  # with another seed it may be the smoother in place of SBR, or the reverse
            scatter = np.where(fix_in_doubt, np.maximum(scatter, _SIZE_SCATTER * level), scatter)
            sigma_scatter = np.where(fix_in_doubt, sigma, sigma_scatter)
        settled_scatter = scatter * (valid / total.settled) ** (name == "prnr")
        valid_scatter = sbr_scatter * (name == "sbr") + 2 / total.samples
        yield name, "bias", total.error / valid, scatter
        yield name, "rms", rms, scatter
        yield name, "settled_rms", np.sqrt(total.settled_squared / total.settled), settled_scatter
        yield name, "max_error", total.largest_error, 0.0
        yield name, "sigma", sigma, sigma_scatter
        yield name, "max_sigmas", total.largest_sigmas, 0.0
        yield name, "within_3_sigma", total.within / valid, 0.0
        yield name, "valid_fraction", valid / total.samples, valid_scatter
        model = residual_model(scenario, name, frequency)
        for metric, (low, high) in BANDS.items():
            band = (frequency >= max(low, frequency[3])) & (frequency < high)
            if band.sum() >= 4:
                yield name, metric, *_band_ratio(total.spectrum, band / model**2, band.sum())


def _count_scatter(expected: Floats, tries: Floats) -> Floats:
    """The binomial scatter, raised so that a single miss is no regression unless it is truly rare."""
    variance = np.nan_to_num(expected * (1 - expected / tries))
    return np.where(variance > 1e-4, np.maximum(np.sqrt(np.abs(variance)), 0.2), 0.0)


def _integer_rows(scenario: Scenario, tally: Tally) -> Rows:
    doubt: Floats | float = 0.0
    for name in ("gor", "tdir_paper", "tdir"):
        if (method := tally.ambiguities.get(name)) is None:
            continue
        tracks, predicted, measured = method.tracks, method.predicted, method.measured
        yield name, "success", method.success / tracks, _count_scatter(predicted, measured) / tracks
        yield name, "predicted_success", predicted / tracks, 0.0
        if measured.any():
            doubt = np.where(predicted < measured * (1 - 1e-9), 0.2 * np.sqrt(tracks), 0.0)
            sigma = np.sqrt(method.variance / measured)
            yield name, "error", np.where(method.above >= method.below, method.above, -method.below), sigma
            yield name, "sigma", sigma, sigma * _AMBIGUITY_SIGMA_SCATTER[name]
    prn, sbr, scatter = tally.prn_fixes, tally.sbr_fixes, _sbr_scatter(scenario, tally)
    yield "prn_fix", "right", prn.right, doubt
    yield "prn_fix", "wrong", prn.wrong, 0.0
    yield "prn_fix", "doubtful", prn.untrusted, doubt
    yield "sbr_fix", "right", sbr.right, scatter
    yield "sbr_fix", "wrong", sbr.wrong, 0.0
    yield "sbr_fix", "refused", sbr.untrusted, scatter
    yield "sbr_fix", "predicted_right", sbr.predicted_right, scatter


def _trust_rows(tally: Tally, checks: Crosschecks) -> Rows:
    """Files before format 3 do not say. Where nothing checks the calibration, there is no detectable offset."""
    detectable = np.array(checks.detectable_offset) * C_M_PER_S
    if np.isnan(detectable).all():
        return
    yield "trust", "detectable_offset", detectable, 0.1 * detectable
    yield "prn_fix", "verified", tally.prn_fixes.verified, 0.2
    yield "sbr_fix", "verified", tally.sbr_fixes.verified, 0.2


def _fit_rows(group: str, values: tuple[Floats, ...], scale: float, duration: float) -> Rows:
    estimate, truth, sigma = (value * scale for value in values)
    yield group, "estimate", estimate, 0.0
    yield group, "error", estimate - truth, _SIZE_SCATTER * sigma
    yield group, "sigma", sigma, sigma * np.hypot(3 / np.sqrt(duration), 0.015)  # it rests on the noise of the bins
    yield group, "sigmas", np.abs(estimate - truth) / sigma, 0.0


def _offset_rows(tally: Tally, checks: Crosschecks) -> Rows:
    if checks.offsets is None:
        return
    for group, method in zip(("offset", "offset_paper"), METHODS, strict=True):
        fit = checks.offsets.fit(method)
        values = fit.offset, tally.offset.at(fit.time)[0], fit.sigma
        yield from _fit_rows(group, values, C_M_PER_S, fit.duration)
    yield "offset", "flagged", np.isin(LINKS, checks.flagged).astype(float), 0.0
    if checks.offsets.time.size >= 3:
        fit = checks.offsets.fit(drift=True)
        values = np.asarray(fit.drift), tally.offset.at(fit.time)[1], fit.drift_sigma
        yield from _fit_rows("drift", values, C_M_PER_S * DAY_S, fit.duration / 3)


def _joint_offset_rows(tally: Tally, checks: Crosschecks, duration: float) -> Rows:
    if found := checks.self_calibration:
        values = found.offset, tally.prnr_offset.at(found.time)[0], found.sigma  # type: ignore[arg-type]
        yield from _fit_rows("joint_offset", values, C_M_PER_S, duration / 100)


def _x2_floor(scenario: Scenario, x2: Michelson, frequency: Hertz) -> Floats:
    some = x2.delays.T[:: max(1, x2.delays.shape[1] // 24)]
    return np.sqrt(np.mean([x2_secondary_asd(scenario, frequency, arms) ** 2 for arms in some], axis=0))


def _x2_weight(frequency: Hertz) -> Floats:
    """X2's floor rises with f, so this weight gives every part of the band its say."""
    return ((frequency >= max(X2_BAND[0], frequency[8])) & (frequency <= X2_BAND[1])) / frequency**2


def _topology_rows(scenario: Scenario, tally: Tally) -> Rows:
    if tally.x2:
        weight = _x2_weight(frequency := _frequency(scenario))
        floors = secondary_powers(scenario, tally.x2.delays, frequency) @ weight
        for name, topology in tally.timing.topologies.items():
            ratio, spread = _band_ratio(topology.spectra, weight, floors)
            for row, variable in enumerate(("x2", "y2", "z2")):
                yield f"tdi_{name}", variable, ratio[[row]], spread[[row]] * np.sqrt(1.5)


def _x2_sources(x2: Michelson) -> dict[str, Periodograms]:
    return {name: spectrum for name, spectrum in x2.spectra.items() if spectrum.segments.any()}


def _allow_for_a_lucky_fix(metrics: dict[str, Metric], duration: float) -> None:
    """Widen the scatters of a self-calibration that lasts about as long as its fix takes.

    The seed then decides whether a link gets SBR, or keeps a level that is only as good as TDIR's offset.
    """
    mean, late = (metrics.get(f"fix_time.{name}") for name in ("predicted", "predicted_95"))
    if not (mean and late and mean.value / 4 < duration / 3600 < 1.5 * late.value):
        return
    for link in LINKS:
        unfixed = _SIZE_SCATTER * metrics[f"offset.sigma.{link}"].value
        least = {f"sbr_fix.{name}": 0.5 for name in ("right", "refused", "predicted_right")}
        least |= {"sbr.valid_fraction": 0.5}
        for group in {key.split(".")[0] for key in metrics if ".valid_fraction." in key} - {"sbr"} | {"joint_offset"}:
            least |= {f"{group}.{name}": unfixed for name in ("bias", "rms", "settled_rms", "error", "sigma")}
        for name, scatter in least.items():
            if metric := metrics.get(f"{name}.{link}"):
                metrics[f"{name}.{link}"] = replace(metric, scatter=max(metric.scatter, scatter))


def _allow_for_other_errors(metrics: dict[str, Metric]) -> None:
    """Widen the scatter of the residual laser noise, which follows a few errors that another seed draws anew."""
    if left := metrics.get("laser_noise.x2"):
        errors = [metrics.get(f"best.rms.{link}") for link in LINKS]
        relative = max([_SIZE_SCATTER, *(each.scatter / each.value for each in errors if each and each.value > 0)])
        metrics["laser_noise.x2"] = replace(
            left, scatter=float(np.nan_to_num(np.hypot(left.scatter, relative * left.value)))
        )


def _allow_for_the_papers_sigmas(metrics: dict[str, Metric]) -> None:
    """Widen each error's scatter to that of the six links' errors, since the paper's sigmas are not calibrated."""
    names = {key.rpartition(".")[0] for key in metrics if key.split(".")[1] in ("bias", "rms", "settled_rms", "error")}
    for name in names:
        keys = [key for link in LINKS if (key := f"{name}.{link}") in metrics and math.isfinite(metrics[key].value)]
        for key in keys:
            size = math.sqrt(np.mean([metrics[each].value ** 2 for each in keys]))
            metrics[key] = replace(metrics[key], scatter=max(metrics[key].scatter, _SIZE_SCATTER * size))


def score(scenario: Scenario, tally: Tally, checks: Crosschecks) -> dict[str, Metric]:
    """Every metric that the run allows, named ``group.metric.link``. What cannot be measured is left out."""
    metrics = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        for group, name, values, scatter in (
            *_residual_rows(scenario, tally),
            *_integer_rows(scenario, tally),
            *_trust_rows(tally, checks),
            *_offset_rows(tally, checks),
            *_joint_offset_rows(tally, checks, scenario.duration),
            *timing_rows(tally.timing),
            *_topology_rows(scenario, tally),
        ):
            unit, links = metric_kind(group, name).unit, [""] if group in SINGLE_GROUPS else LINKS
            spreads = (scatter + np.zeros(len(links))).tolist()
            for link, value, spread in zip(links, values.tolist(), spreads, strict=True):
                key = f"{group}.{name}.{link}".rstrip(".")
                metrics[key] = Metric(value, unit, spread if math.isfinite(spread) else 0.0)
        if tally.x2 and (sources := _x2_sources(tally.x2)):
            frequency = _frequency(scenario)
            floor, resolved = _x2_floor(scenario, tally.x2, frequency) ** 2, frequency >= frequency[8]
            bands = {f"x2.{name}": (name, (frequency >= X2_BAND[0]) & (frequency <= X2_BAND[1])) for name in sources}
            if tally.x2.laser_noise.segments.any():
                bands["laser_noise.x2"] = "laser_noise", bands["x2.truth"][1]
            spectra, tones = sources | {"laser_noise": tally.x2.laser_noise}, scenario.instrument.tones
            if "best" in sources and (
                played := [f for link in LINKS if tones.amplitude[link] for f in tones.frequency[link]]
            ):
                bands["tones.science"] = "best", frequency <= _SCIENCE_HZ
                bands["tones.lines"] = "best", np.abs(frequency[:, None] - played).min(axis=1) <= _LINE_HZ
            for key, (name, band) in bands.items():
                weight = (band & resolved) / frequency**2  # X2's floor rises with f, and every part must have its say
                ratio, spread = _band_ratio(spectra[name], weight, weight @ floor)
                metrics[key] = Metric(float(ratio[0]), "", float(np.nan_to_num(spread[0] * np.sqrt(1.5), posinf=0)))
        _allow_for_other_errors(metrics)
        for name, hours, spread in fix_times(checks, scenario.duration, scenario.fusion):
            metrics[f"fix_time.{name}"] = Metric(hours, "h", spread)
    if scenario.fusion.self_calibration:
        _allow_for_a_lucky_fix(metrics, scenario.duration)
    if checks.method == "paper":
        metrics = {key: metric for key, metric in metrics.items() if applies(key, checks.method)}
        _allow_for_the_papers_sigmas(metrics)
    return {key: metric for key, metric in metrics.items() if math.isfinite(metric.value)}


def _measured_covariance(tally: Tally, offsets: OffsetBlocks) -> Floats:
    """The covariance of the whole run's offsets [m²], from how those of its half hours scatter about the truth."""
    fits = offsets.chunks(BLOCK_S, "paper")
    errors = np.array([fit.offset - tally.offset.at(fit.time)[0] for fit in fits]) * C_M_PER_S
    shares = np.array([fit.duration for fit in fits]) / offsets.duration.sum()
    return (errors.T * shares) @ errors / len(fits)


def _offset_curves(tally: Tally, checks: Crosschecks, duration: float) -> Curves:
    """Residual offsets in chunks of 1, 2 and 3 units, and their cumulative estimates."""
    if checks.offsets is None:
        return {}
    curves: Curves = {}
    unit = DAY_S if duration >= 9 * DAY_S else 1800.0 * max(1, duration // (24 * 1800))
    for method in METHODS if checks.method == "default" else (checks.method,):
        for multiple in (1, 2, 3):
            for kind in ("chunks", "cumulative"):
                fits = getattr(checks.offsets, kind)(multiple * unit, method)
                errors = np.array([fit.offset - tally.offset.at(fit.time)[0] for fit in fits]).T
                ends = (np.unique(np.floor(checks.offsets.time / (multiple * unit))) + 1) * multiple * unit
                prefix = f"offsets/{method}/{multiple}/{kind}"
                curves[f"{prefix}/time"] = np.minimum(ends, duration), "s"
                curves[f"{prefix}/error"] = errors * C_M_PER_S, "m"
                curves[f"{prefix}/sigma"] = np.array([fit.sigma for fit in fits]).T * C_M_PER_S, "m"
        curves[f"offsets/{method}/covariance"] = checks.offsets.fit(method).covariance * C_M_PER_S**2, "m^2"
    if checks.method == "paper":
        curves["offsets/paper/measured_covariance"] = _measured_covariance(tally, checks.offsets), "m^2"
    return curves | {"offsets/unit": (np.array(unit), "s")}


def trace_curves(scenario: Scenario, tally: Tally, checks: Crosschecks) -> Curves:
    """The numbers behind a run's figures."""
    frequency, kept = _frequency(scenario), slice(3, -1)
    centres = log_binned(frequency[kept], frequency[kept])[0]

    def binned(power: Floats) -> Floats:
        return np.sqrt(log_binned(frequency[kept], power[..., kept])[1])

    def measured(spectrum: Periodograms) -> Floats:
        with np.errstate(invalid="ignore"):
            return binned(spectrum.power / spectrum.segments[:, None])

    unambiguous, period = tally.plotted.unambiguous, scenario.prn.code_length * C_M_PER_S
    first = np.array([next(iter(row[np.isfinite(row)]), np.nan) for row in unambiguous])
    levels = scenario.instrument.noise.modulation
    curves: Curves = {
        "time": (tally.plotted.time, "s"),
        "prnr/raw": (tally.plotted.raw, "m"),
        "prnr/unwrapped": (unambiguous - period * np.floor(first / period)[:, None], "m"),
        "prnr/unambiguous": (unambiguous, "m"),
        "frequency": (centres, "Hz"),
        "model/ranging": (residual_model(scenario, "prnr", centres), "m/sqrt(Hz)"),
        "model/left": (modulation_asd(levels.left, centres), "m/sqrt(Hz)"),
        "model/right": (modulation_asd(levels.right, centres), "m/sqrt(Hz)"),
    }
    for name, total in tally.residuals.items():
        curves[f"residual/{name}"] = total.plotted, "m"
        curves[f"sigma/{name}"] = total.plotted_sigma, "m"
        curves[f"asd/{name}"] = measured(total.spectrum), "m/sqrt(Hz)"
    if tally.x2 and (sources := _x2_sources(tally.x2)):
        for name, spectrum in sources.items():
            curves[f"x2/{name}"] = np.where(centres >= frequency[8], measured(spectrum)[0], np.nan), "Hz/sqrt(Hz)"
        curves["model/x2"] = binned(_x2_floor(scenario, tally.x2, frequency) ** 2), "Hz/sqrt(Hz)"
        if tally.x2.laser_noise.segments.any() and np.any(curves["model/x2"][0] > 0):
            left = np.where(centres >= frequency[8], measured(tally.x2.laser_noise)[0], np.nan)
            curves["laser_noise/measured"] = left, "Hz/sqrt(Hz)"
            curves["laser_noise/predicted"] = binned(predicted_laser_noise(scenario, frequency)), "Hz/sqrt(Hz)"
        for name, topology in tally.timing.topologies.items():
            for curve, spectra in ((f"tdi/{name}", topology.spectra), ("model/signal", topology.signal)):
                if spectra:
                    curves[curve] = np.where(centres >= frequency[8], measured(spectra), np.nan), "Hz/sqrt(Hz)"
        curves["model/tdi"] = binned(secondary_powers(scenario, tally.x2.delays, frequency)), "Hz/sqrt(Hz)"
    with np.errstate(divide="ignore", invalid="ignore"):
        curves |= noise_curves(checks.noise) | timing_curves(tally.timing)
        curves |= availability_curves(scenario, tally.availability)
        return curves | _offset_curves(tally, checks, scenario.duration)
