"""Verdicts on a metric's change: worse, better, or no more than chance and the tolerance allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from fusion.data import FusionSettings
from scenarios.metrics import MetricKind, metric_kind
from validation.regression.samples import Sample
from validation.regression.shifts import Pair, Shift
from validation.results.points import Statistics

#: The probability that a whole comparison reports a regression where there is none.
FALSE_ALARM_RATE = 0.01
#: A Gaussian error passes this many sigmas at that rate, in a year of samples on six links: 6.8.
_RULED_OUT_SIGMAS = -float(ndtri(FALSE_ALARM_RATE / 2 / (6 * 4 * 365.25 * 86400)))

Outcome = Literal["same", "better", "worse", "missing", "does not apply"]


@dataclass(frozen=True)
class Criterion:
    """``tolerance`` is the relative loss that does not count; ``chance`` is one test's share of the false alarms."""

    tolerance: float
    chance: float

    def direction(self, shift: Shift) -> int:
        """+1 if the metric has risen by more than the tolerance beyond doubt, -1 if it has so fallen, and else 0."""
        low, high = shift.bounds(self.chance)
        if low > shift.baseline * (1 + self.tolerance) + 1e-12:
            return 1
        if high < shift.baseline / (1 + self.tolerance) - 1e-12:
            return -1
        return 0


@dataclass(frozen=True)
class Judgement:
    """An outcome, and its reason where the direction of the change does not give it."""

    outcome: Outcome
    reason: str = ""


def _beside(keys: Sequence[str], name: str, pair: Pair) -> list[str]:
    """Another metric of the same group on the same links, as far as both sides have it."""
    others = (".".join([group, name, *link]) for group, _, *link in (key.split(".") for key in keys))
    return [key for key in others if key in pair.old.metrics and key in pair.new.metrics]


def _judge_size(direction: int, better: str) -> Judgement:
    if not direction:
        return Judgement("same")
    return Judgement("better" if (direction > 0) == (better == "larger") else "worse")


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
    sizes = ((pair.old.metrics[key].mean_size, pair.new.metrics[key].mean_size) for key in pair.keys(name))
    return pair.paired and all(math.isclose(old, new, rel_tol=tolerance) for old, new in sizes)


def _judge_sigma(pair: Pair, keys: Sequence[str], shift: Shift, kind: MetricKind, criterion: Criterion) -> Judgement:
    """A sigma that rises, or falls further than its errors, is a loss unless the baseline's errors bear it out."""
    direction = criterion.direction(shift)
    error_keys = _beside(keys, kind.against, pair)
    if not direction or not error_keys:
        return Judgement("same")
    factor = shift.size / shift.baseline
    errors = pair.shift(error_keys)
    same_errors = _has_same_errors(pair, f"{keys[0].split('.')[0]}.{kind.against}", criterion.tolerance)

    if direction < 0 and not same_errors:
        least_errors = errors.bounds(criterion.chance)[0] / errors.baseline
        most_sigma = shift.bounds(criterion.chance)[1] / shift.baseline
        if most_sigma * (1 + criterion.tolerance) >= least_errors:
            followed = criterion.direction(errors) < 0
            return Judgement("better", "more precise") if followed else Judgement("same")
        factor /= min(errors.size / errors.baseline, 1.0)

    sigma_keys = _beside(error_keys, "sigma", pair)
    evidence = sum(_log_likelihood_ratio(pair.old, *each, factor) for each in zip(sigma_keys, error_keys, strict=True))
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
    if low <= measured_high and measured_low <= high:
        return Judgement("same")
    if abs(shift.size - measured.size) < abs(shift.baseline - measured.baseline):
        return Judgement("better")
    return Judgement("worse", f"no longer predicts '{kind.against}'")


def _judge_flag(pair: Pair, keys: Sequence[str], shift: Shift, criterion: Criterion) -> Judgement:
    """More flags are better on a link that has an offset, and worse on one that has none."""
    direction = criterion.direction(shift)
    described = [key for name in ("estimate", "error", "sigma") for key in _beside(keys, name, pair)]
    if not direction or len(keys) > 1 or len(described) < 3:
        return Judgement("same")
    sides = [sample.statistics(described) for sample in (pair.old, pair.new)]
    true_sigmas = [abs(estimate.mean - error.mean) / max(sigma.mean_size, 1e-30) for estimate, error, sigma in sides]
    noise = -float(ndtri(criterion.chance))
    near = [1 < each < FusionSettings().offset_threshold + noise for each in true_sigmas]
    if any(near) and not pair.has_spread:  # the noise of one trial decides whether such an offset is flagged
        return Judgement("same")
    estimate, error, sigma = sides[1]
    has_offset = estimate.mean_size > error.mean_size + sigma.mean_size / 2
    if has_offset:
        return Judgement("better") if direction > 0 else Judgement("worse", "an alarm is lost")
    if not (pair.paired or pair.has_spread):  # the anchors also flag slow noise, which differs from seed to seed
        return Judgement("same")
    return Judgement("worse", "a false alarm") if direction > 0 else Judgement("better")


def _worst_trial(statistics: Statistics) -> float:
    """A lower bound on the largest size among the trials, which is exact for one."""
    return statistics.mean_square / statistics.mean_size if statistics.mean_size else 0.0


def _judge_blunder(pair: Pair, keys: Sequence[str]) -> Judgement:
    """An error that its sigma rules out, where the other side has none like it, counts even in a single trial."""
    on_every_link = pair.keys(".".join(keys[0].split(".")[:2]))

    def stands_out(side: Sample, other: Sample) -> bool:
        usual = math.sqrt(np.mean([each.mean_square for each in other.statistics(on_every_link)]))
        worst, others_worst = (max(map(_worst_trial, each.statistics(keys))) for each in (side, other))
        return worst > max(_RULED_OUT_SIGMAS * max(usual, 1.0), 2 * others_worst)

    if stands_out(pair.new, pair.old):
        if pair.has_spread and not pair.paired:
            return Judgement("same", "an error far beyond its sigma, but on data that the baseline has not seen")
        return Judgement("worse", "an error far beyond its sigma")
    if stands_out(pair.old, pair.new) and (pair.paired or not pair.has_spread):
        return Judgement("better", "no error is far beyond its sigma any more")
    return Judgement("same")


def judge_change(pair: Pair, keys: Sequence[str], shift: Shift, criterion: Criterion) -> Judgement:
    """Judge the ``shift`` of one metric, on one link or on several together."""
    kind = metric_kind(*keys[0].split(".")[:2])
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
    group, name, *link = key.split(".")
    estimate = name if group == "x2" else group
    needed = [share for share in pair.keys(f"{estimate}.valid_fraction") if link in ([], share.split(".")[2:])]
    return [share for share in needed if not pair.new.metrics[share].mean_size]


def is_missing(pair: Pair, key: str, criterion: Criterion) -> bool:
    """Whether the new side measures a metric in fewer trials than chance explains."""
    old_count = pair.old.metrics[key].count
    new_count = pair.new.metrics[key].count if key in pair.new.metrics else 0
    old_trials, new_trials = (side.point.trials - side.point.errors for side in (pair.old, pair.new))
    if new_count * old_trials >= old_count * new_trials:
        return False
    if key in pair.new.point.metrics and key not in pair.new.metrics:  # it is NaN
        return True

    if not new_count and (lost := _lost_links(pair, key)):  # as after an SBR fix that was in doubt
        return any(criterion.direction(pair.shift([share])) < 0 for share in lost)
    if not new_count and old_count == old_trials:
        return True
    from scipy.stats import hypergeom  # slow to import, and rarely needed

    fisher = hypergeom.cdf(new_count, old_trials + new_trials, old_count + new_count, new_trials)
    return bool(fisher < criterion.chance)
