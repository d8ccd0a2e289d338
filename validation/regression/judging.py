"""Verdicts on a metric's change: worse, better, or no more than chance and the tolerance allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from fusion.data import FusionSettings
from scenarios.metrics import MetricKind
from validation.metrics.metric import join_key, kind_of, split_key, without_link
from validation.regression.samples import Sample
from validation.regression.shifts import Pair, Shift

#: The probability that a whole comparison reports a regression where there is none.
FALSE_ALARM_RATE = 0.01
#: The samples of a year, on six links at 4 Hz.
_SAMPLES_IN_A_YEAR = 6 * 4 * 365.25 * 86400
#: The largest of a year's Gaussian errors passes this many sigmas at the false-alarm rate: 6.8.
_RULED_OUT_SIGMAS = -float(ndtri(FALSE_ALARM_RATE / 2 / _SAMPLES_IN_A_YEAR))
#: An error is no blunder unless it is this many times the other side's worst.
_BLUNDER_FACTOR = 2
#: A smaller change is rounding, even from a baseline of zero.
_ROUNDING = 1e-12

Outcome = Literal["same", "better", "worse", "missing", "does not apply"]


@dataclass(frozen=True)
class Criterion:
    """``tolerance`` is the relative loss that does not count; ``chance`` is one test's share of the false alarms."""

    tolerance: float
    chance: float

    def direction(self, shift: Shift) -> int:
        """+1 if the metric's whole interval lies above the tolerance, -1 if it lies below, and else 0."""
        low, high = shift.bounds(self.chance)
        if low > shift.baseline * (1 + self.tolerance) + _ROUNDING:
            return 1
        if high < shift.baseline / (1 + self.tolerance) - _ROUNDING:
            return -1
        return 0


@dataclass(frozen=True)
class Judgement:
    """An outcome, and its reason where the direction of the change does not give it."""

    outcome: Outcome
    reason: str = ""


def _beside(keys: Sequence[str], name: str, pair: Pair) -> list[str]:
    """The keys of another metric of the same group on the same links, as far as both sides have it."""
    others = [join_key(parts.group, name, parts.link) for parts in map(split_key, keys)]
    return [key for key in others if key in pair.old.metrics and key in pair.new.metrics]


def _judge_size(direction: int, better: str) -> Judgement:
    """Judge a metric that is simply ``better`` if it is ``"larger"``, or if it is ``"smaller"``."""
    if not direction:
        return Judgement("same")
    wanted = 1 if better == "larger" else -1
    return Judgement("better" if direction == wanted else "worse")


def _log_likelihood_ratio(sample: Sample, sigma_key: str, error_key: str, factor: float) -> float:
    """How much likelier a sample's errors are if its sigma is scaled by ``factor``.

    This is the gain in the logarithmic score of a Gaussian, which is a proper scoring rule. With ``z`` the error over
    its sigma, each independent error adds ``z² (1 − 1 / factor²) / 2 − ln(factor)``.
    """
    sigma, error = sample.statistics([sigma_key, error_key])
    if not sigma.mean_square:
        return 0.0
    z_squared = error.mean_square / sigma.mean_square
    if sample.values:
        with np.errstate(divide="ignore", invalid="ignore"):
            z_squared = float(np.nanmean((sample.values[error_key] / sample.values[sigma_key]) ** 2))
    # The rms of n independent errors scatters by 1 / √(2n) of their sigma.
    independent = max(1.0, (sigma.mean_size / error.scatter) ** 2 / 2) if error.scatter else 1.0
    return error.count * independent * (z_squared * (1 - factor**-2) / 2 - math.log(factor))


def _has_same_errors(pair: Pair, name: str, tolerance: float) -> bool:
    """Whether both sides saw the same data, and the error ``group.metric`` is the same on each of their links."""
    return pair.paired and all(
        math.isclose(pair.old.metrics[key].mean_size, pair.new.metrics[key].mean_size, rel_tol=tolerance)
        for key in pair.keys(name)
    )


def _judge_sigma(pair: Pair, keys: Sequence[str], shift: Shift, kind: MetricKind, criterion: Criterion) -> Judgement:
    """A sigma that rises, or falls further than its errors, is a loss unless the baseline's errors bear it out."""
    direction = criterion.direction(shift)
    error_keys = _beside(keys, kind.against, pair)
    if not direction or not error_keys:
        return Judgement("same")
    factor = shift.size / shift.baseline
    errors = pair.shift(error_keys)
    same_errors = _has_same_errors(pair, join_key(split_key(keys[0]).group, kind.against), criterion.tolerance)

    if direction < 0 and not same_errors:
        least_error_ratio = errors.bounds(criterion.chance)[0] / errors.baseline
        largest_sigma_ratio = shift.bounds(criterion.chance)[1] / shift.baseline
        if largest_sigma_ratio * (1 + criterion.tolerance) >= least_error_ratio:  # the errors may have fallen as far
            errors_fell = criterion.direction(errors) < 0
            return Judgement("better", "more precise") if errors_fell else Judgement("same")
        factor /= min(errors.size / errors.baseline, 1.0)  # the part of the fall that the errors do not explain

    sigma_keys = _beside(error_keys, "sigma", pair)
    evidence = sum(
        _log_likelihood_ratio(pair.old, sigma_key, error_key, factor)
        for sigma_key, error_key in zip(sigma_keys, error_keys, strict=True)
    )
    if evidence > -math.log(FALSE_ALARM_RATE):
        return Judgement("better", f"the baseline's sigma was too {'small' if direction > 0 else 'large'}")
    if direction < 0:
        return Judgement("worse", "overconfident: the errors have not shrunk with sigma")
    return Judgement("worse", "sigma is inflated: the errors are the same" if same_errors else "less precise")


def _judge_prediction(
    pair: Pair, keys: Sequence[str], shift: Shift, kind: MetricKind, criterion: Criterion
) -> Judgement:
    """A prediction that moves further than what it predicts is a regression unless it has come nearer to that."""
    direction = criterion.direction(shift)
    measured_keys = _beside(keys, kind.against, pair)
    if not direction or not measured_keys:
        return Judgement("same")
    measured = pair.shift(measured_keys)
    low, high = np.subtract(shift.bounds(criterion.chance), shift.baseline)
    measured_low, measured_high = np.subtract(measured.bounds(criterion.chance), measured.baseline)
    if low <= measured_high and measured_low <= high:  # the intervals of the two changes overlap
        return Judgement("same")
    if abs(shift.size - measured.size) < abs(shift.baseline - measured.baseline):
        return Judgement("better")
    return Judgement("worse", f"no longer predicts '{kind.against}'")


def _true_offset_in_sigmas(sample: Sample, keys: Sequence[str]) -> float:
    """The size of a link's true offset over its sigma. ``keys`` name the offset's estimate, error and sigma."""
    estimate, error, sigma = sample.statistics(keys)
    return abs(estimate.mean - error.mean) / max(sigma.mean_size, 1e-30)


def _judge_flag(pair: Pair, keys: Sequence[str], shift: Shift, criterion: Criterion) -> Judgement:
    """More flags are better on a link that has an offset, and worse on one that has none. Links are judged singly."""
    direction = criterion.direction(shift)
    offset_keys = [key for name in ("estimate", "error", "sigma") for key in _beside(keys, name, pair)]
    if not direction or len(keys) > 1 or len(offset_keys) < 3:
        return Judgement("same")

    noise_sigmas = -float(ndtri(criterion.chance))
    surely_flagged = FusionSettings().offset_threshold + noise_sigmas
    is_marginal = any(1 < _true_offset_in_sigmas(side, offset_keys) < surely_flagged for side in (pair.old, pair.new))
    if is_marginal and not pair.has_spread:  # the noise of one trial decides whether such an offset is flagged
        return Judgement("same")

    estimate, error, sigma = pair.new.statistics(offset_keys)
    has_offset = estimate.mean_size > error.mean_size + sigma.mean_size / 2
    if has_offset:
        return Judgement("better") if direction > 0 else Judgement("worse", "an alarm is lost")
    if not (pair.paired or pair.has_spread):  # the anchors also flag slow noise, which differs from seed to seed
        return Judgement("same")
    return Judgement("worse", "a false alarm") if direction > 0 else Judgement("better")


def _judge_blunder(pair: Pair, keys: Sequence[str]) -> Judgement:
    """An error that its sigma rules out, where the other side has none like it, counts even in a single trial."""
    on_every_link = pair.keys(without_link(keys[0]))

    def worst(side: Sample) -> float:
        return max(each.least_largest for each in side.statistics(keys))

    def stands_out(side: Sample, other: Sample) -> bool:
        usual = math.sqrt(np.mean([each.mean_square for each in other.statistics(on_every_link)]))
        return worst(side) > max(_RULED_OUT_SIGMAS * max(usual, 1.0), _BLUNDER_FACTOR * worst(other))

    if stands_out(pair.new, pair.old):
        if pair.has_spread and not pair.paired:
            return Judgement("same", "an error far beyond its sigma, but on data that the baseline has not seen")
        return Judgement("worse", "an error far beyond its sigma")
    if stands_out(pair.old, pair.new) and (pair.paired or not pair.has_spread):
        return Judgement("better", "no error is far beyond its sigma any more")
    return Judgement("same")


def judge_change(pair: Pair, keys: Sequence[str], shift: Shift, criterion: Criterion) -> Judgement:
    """Judge the ``shift`` of one metric, on one link or on several together."""
    kind = kind_of(keys[0])
    match kind.better:
        case "smaller" | "larger":
            return _judge_size(criterion.direction(shift), kind.better)
        case "calibrated":
            return _judge_sigma(pair, keys, shift, kind, criterion)
        case "borne out":
            return _judge_prediction(pair, keys, shift, kind, criterion)
        case "warranted":
            return _judge_flag(pair, keys, shift, criterion)
        case "not far out":
            return _judge_blunder(pair, keys)
    return Judgement("same")


def _lost_links(pair: Pair, key: str) -> list[str]:
    """The keys of ``valid_fraction`` that are now zero, among the links of the estimate which a metric needs."""
    group, name, link = split_key(key)
    estimate = name if group == "x2" else group
    needed = pair.keys(f"{estimate}.valid_fraction")
    if link:
        needed = [share for share in needed if split_key(share).link == link]
    return [share for share in needed if not pair.new.metrics[share].mean_size]


def is_missing(pair: Pair, key: str, criterion: Criterion) -> bool:
    """Whether the new side measures a metric in fewer trials than chance explains."""
    old_count = pair.old.metrics[key].count
    new_count = pair.new.metrics[key].count if key in pair.new.metrics else 0
    old_trials = pair.old.completed_trials
    new_trials = pair.new.completed_trials
    if new_count * old_trials >= old_count * new_trials:
        return False
    if key in pair.new.point.metrics and key not in pair.new.metrics:  # it is NaN
        return True

    if not new_count:
        if pair.paired and old_count == old_trials:
            return True
        lost = _lost_links(pair, key)
        if lost:  # as after an uncertain SBR fix, which other data may explain
            return any(criterion.direction(pair.shift([share])) < 0 for share in lost)
        if old_count == old_trials and not kind_of(key).may_lack:
            return True
    from scipy.stats import hypergeom  # slow to import, and rarely needed

    # This is Fisher's exact test, on one side.
    chance_of_so_few = hypergeom.cdf(new_count, old_trials + new_trials, old_count + new_count, new_trials)
    return bool(chance_of_so_few < criterion.chance)
