"""From a run's tally to its metrics."""

import math

import numpy as np

from fusion import Crosschecks
from fusion.data import METHODS
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DAY_S, Floats
from scenarios import Scenario
from scenarios.metrics import SINGLE_GROUPS, applies, metric_kind
from validation.metrics.fix_time import fix_times
from validation.metrics.metric import Metric, Rows
from validation.metrics.models import X2_BAND, residual_model
from validation.metrics.records import Tally
from validation.metrics.scatter import (
    SIZE_SCATTER,
    allow_for_a_lucky_fix,
    allow_for_other_errors,
    allow_for_the_papers_sigmas,
    correlated_links,
    count_scatter,
    residuals_before_sbr,
    sbr_count_scatter,
)
from validation.metrics.spectra import band_ratio, spectrum_frequencies
from validation.metrics.tcb import timing_rows
from validation.metrics.x2 import topology_rows, x2_floor, x2_sources

BANDS = {"asd_low": (1e-3, 1e-2), "asd_mid": (1e-2, 1e-1), "asd_high": (1e-1, 1.0)}
#: The top of the science band, and the distance from a tone within which its residual is sought [Hz].
_SCIENCE_HZ, _LINE_HZ = 0.1, 1e-3
#: The relative scatter of a reported sigma between seeds. Fusion measures correlated noise from a few stretches only.
_WHITE_SIGMA_SCATTER, _CORRELATED_SIGMA_SCATTER = 0.07, 0.5
#: The same for the PRN ambiguity. The default TDIR takes its sigma from the residual of a few minutes.
_AMBIGUITY_SIGMA_SCATTER = {"gor": 0.06, "tdir_paper": 0.06, "tdir": 0.3}


def _residual_rows(scenario: Scenario, tally: Tally) -> Rows:
    frequency, smoother = spectrum_frequencies(scenario), residuals_before_sbr(tally)
    level = np.sqrt(smoother.variance / smoother.valid)
    correlated, sbr_scatter = (
        correlated_links(scenario, tally.residuals["prnr"].spectrum),
        sbr_count_scatter(scenario, tally),
    )
    relative, fix_in_doubt = np.where(correlated, _CORRELATED_SIGMA_SCATTER, _WHITE_SIGMA_SCATTER), sbr_scatter > 0
    for name, total in tally.residuals.items():
        valid = total.valid
        sigma, rms = np.sqrt(total.variance / valid), np.sqrt(total.squared / valid)
        # The PRNR's errors are independent from sample to sample. All others are mostly one shared level.
        scatter = np.hypot(level, sigma / np.sqrt(valid)) if name == "prnr" else SIZE_SCATTER * sigma
        sigma_scatter = sigma * np.hypot(relative, 1.5 / np.sqrt(valid))
        if name == "best":  # with another seed it may be the smoother in place of SBR, or the reverse
            scatter = np.where(fix_in_doubt, np.maximum(scatter, SIZE_SCATTER * level), scatter)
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
                yield name, metric, *band_ratio(total.spectrum, band / model**2, band.sum())


def _integer_rows(scenario: Scenario, tally: Tally) -> Rows:
    doubt: Floats | float = 0.0
    for name in ("gor", "tdir_paper", "tdir"):
        if (method := tally.ambiguities.get(name)) is None:
            continue
        tracks, predicted, measured = method.tracks, method.predicted, method.measured
        yield name, "success", method.success / tracks, count_scatter(predicted, measured) / tracks
        yield name, "predicted_success", predicted / tracks, 0.0
        if measured.any():
            doubt = np.where(predicted < measured * (1 - 1e-9), 0.2 * np.sqrt(tracks), 0.0)
            sigma = np.sqrt(method.variance / measured)
            yield name, "error", np.where(method.above >= method.below, method.above, -method.below), sigma
            yield name, "sigma", sigma, sigma * _AMBIGUITY_SIGMA_SCATTER[name]
    prn, sbr, scatter = tally.prn_fixes, tally.sbr_fixes, sbr_count_scatter(scenario, tally)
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
    yield group, "error", estimate - truth, SIZE_SCATTER * sigma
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
            *topology_rows(scenario, tally),
        ):
            unit, links = metric_kind(group, name).unit, [""] if group in SINGLE_GROUPS else LINKS
            spreads = (scatter + np.zeros(len(links))).tolist()
            for link, value, spread in zip(links, values.tolist(), spreads, strict=True):
                key = f"{group}.{name}.{link}".rstrip(".")
                metrics[key] = Metric(value, unit, spread if math.isfinite(spread) else 0.0)
        if tally.x2 and (sources := x2_sources(tally.x2)):
            frequency = spectrum_frequencies(scenario)
            floor, resolved = x2_floor(scenario, tally.x2, frequency) ** 2, frequency >= frequency[8]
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
                ratio, spread = band_ratio(spectra[name], weight, weight @ floor)
                metrics[key] = Metric(float(ratio[0]), "", float(np.nan_to_num(spread[0] * np.sqrt(1.5), posinf=0)))
        allow_for_other_errors(metrics)
        for name, hours, spread in fix_times(checks, scenario.duration, scenario.fusion):
            metrics[f"fix_time.{name}"] = Metric(hours, "h", spread)
    if scenario.fusion.self_calibration:
        allow_for_a_lucky_fix(metrics, scenario.duration)
    if checks.method == "paper":
        metrics = {key: metric for key, metric in metrics.items() if applies(key, checks.method)}
        allow_for_the_papers_sigmas(metrics)
    return {key: metric for key, metric in metrics.items() if math.isfinite(metric.value)}
