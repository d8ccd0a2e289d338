"""The rule by which a change in each kind of metric is better, worse, or what another seed would do."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from scipy.special import ndtr, stdtrit

from fusion import LINKS
from scenarios.metrics import MetricKind, metric_kind
from validation.summary import Point, Statistics

#: With some 500 metrics in a run, a new seed alone then fails about once in a thousand comparisons.
THRESHOLD_SIGMAS = 5.0
#: From this many trials on, a sweep's own scatter replaces the expected one.
_ENOUGH_TRIALS = 20
#: The standard deviation of the size of a unit Gaussian. That of the largest of several is smaller.
_SIZE_SCATTER = math.sqrt(1 - 2 / math.pi)
#: The relative scatter of a sigma between two files of format 1, which record none: in general, and for ``tdir``.
_UNRECORDED_SCATTER, _UNRECORDED_TDIR_SCATTER = 0.06, 0.25
#: Errors decide between two sigmas when they are a hundred times likelier under one of them.
_DECISIVE = math.log(100)
#: Errors that differ by less than this share come from the same noise.
_SAME_ERRORS = 0.05
#: How far another seed may widen the sigma of one or two links.
_LONE_FACTOR = 6.0
#: Between these many sigmas, noise decides whether an offset is flagged.
_NEAR_THRESHOLD = (2.0, 8.0)

Outcome = Literal["same", "better", "worse", "missing"]
#: The outcome, the change that would still have passed, and the reason where the direction alone does not give it.
Judgement = tuple[Outcome, float, str]


@dataclass(frozen=True)
class Pair:
    """One metric of one link, in the baseline and in the new result."""

    baseline: Point
    result: Point
    key: str
    reseeded: bool

    @property
    def kind(self) -> MetricKind:
        return metric_kind(*self.key.split(".")[:2])

    @property
    def old(self) -> Statistics:
        return self.baseline.metrics[self.key]

    @property
    def new(self) -> Statistics:
        return self.result.metrics[self.key]

    @property
    def rise(self) -> float:
        return self.new.mean_size - self.old.mean_size

    @property
    def many(self) -> bool:
        return min(self.old.count, self.new.count) >= _ENOUGH_TRIALS

    @property
    def measured(self) -> bool:
        found = (point.metrics.get(self.key) for point in (self.baseline, self.result))
        return all(each and math.isfinite(each.mean_size) for each in found)

    def beside(self, name: str) -> "Pair | None":
        """Another metric of the same group and link, if both sides have it."""
        group, _, *link = self.key.split(".")
        other = replace(self, key=".".join([group, name, *link]))
        return other if other.measured else None

    def on_every_link(self) -> list["Pair"]:
        """This metric, on the links where both sides have it."""
        stem = ".".join(self.key.split(".")[:2])
        keys = dict.fromkeys([self.key, *(f"{stem}.{link}" for link in LINKS)])
        return [pair for key in keys if (pair := replace(self, key=key)).measured]

    def reach(self, old_variance: float, new_variance: float) -> float:
        """How far the two means may lie apart, for these variances of a single trial."""
        count = min(self.old.count, self.new.count)
        sigmas = float(stdtrit(count - 1, ndtr(THRESHOLD_SIGMAS))) if self.many else THRESHOLD_SIGMAS
        return sigmas * math.sqrt(old_variance / self.old.count + new_variance / self.new.count)

    def tolerance(self, least_scatter: float = 0.0) -> float:
        """How far another seed may move the mean size."""
        old, new = self.old, self.new
        if self.many:
            return self.reach(old.size_variance, new.size_variance) + 1e-9 * old.mean_size
        # A length's scatter comes from the reported sigma, which a broken estimator may inflate: trust the old.
        scatters = max(old.scatter, least_scatter), max((old if old.unit else new).scatter, least_scatter)
        return self.reach(max(scatters[0] ** 2, old.size_variance), scatters[1] ** 2) + 1e-9 * old.mean_size


def _outcome(gain: float, tolerance: float) -> Outcome:
    return "better" if gain > tolerance else "worse" if gain < -tolerance else "same"


def _judge_size(pair: Pair) -> Judgement:
    gain = {"smaller": -1, "larger": 1, "neither": 0}[pair.kind.better] * pair.rise
    return _outcome(gain, pair.tolerance()), pair.tolerance(), ""


def _judge_tail(pair: Pair) -> Judgement:
    """An error that its sigma allows for is left to the rms and to sigma, whose scatter is known."""
    in_sigmas, sigma = pair.beside("max_sigmas") or pair.beside("sigmas"), pair.beside("sigma")
    if pair.kind.unit:
        scatter = max(pair.old.mean_size / 2, sigma.old.mean_size if sigma else 0.0)
    else:
        scatter = _SIZE_SCATTER if pair.kind.better == "smaller" else 0.01
    tolerance = pair.tolerance(scatter)
    outcome = _outcome(pair.rise if pair.kind.better == "larger" else -pair.rise, tolerance)
    if in_sigmas is None:
        return outcome if pair.many else "same", tolerance, ""
    # Errors grow in units of sigma also when an inflated sigma is put right.
    limit = THRESHOLD_SIGMAS if not pair.many else 0.0 if pair.kind.unit else 1.0
    poorer = in_sigmas.new if outcome == "worse" else in_sigmas.old
    return outcome if poorer.mean_size > limit else "same", tolerance, ""


def _unchanged(errors: Iterable[Pair]) -> bool:
    return all(math.isclose(each.old.rms, each.new.rms, rel_tol=_SAME_ERRORS) for each in errors)


def _sigma_factor(pair: Pair) -> float:
    """The factor by which another seed or version may move a sigma."""
    old, new = pair.old, pair.new
    if min(old.mean_size, new.mean_size) <= 0:
        return 1.0
    own = old.size_variance / old.mean_size**2, new.size_variance / new.mean_size**2
    unrecorded = _UNRECORDED_TDIR_SCATTER if pair.key.startswith("tdir.") else _UNRECORDED_SCATTER
    expected = (max(old.scatter / old.mean_size, new.scatter / new.mean_size) or unrecorded) ** 2
    reach = pair.reach(*own) if pair.many else pair.reach(max(expected, own[0]), max(expected, own[0]))
    errors = pair.beside(pair.kind.against)
    if not (pair.many or pair.reseeded) and errors and _unchanged(errors.on_every_link()):
        reach = min(reach / 2, math.log(2))  # the noise is the same, and only the method may differ
    return max(math.exp(min(reach, 50.0)), 1 + pair.kind.slack, 1 + 1e-9)


def _sigma_direction(pair: Pair) -> int:
    factor, old, new = _sigma_factor(pair), pair.old.mean_size, pair.new.mean_size
    return int(new > old * factor) - int(new * factor < old)


def _evidence(sigma: Pair, errors: Statistics, own: Statistics) -> float:
    """The log of how much likelier some Gaussian errors are under the new sigma than under the old."""
    old, new = (max(each.rms, 1e-30) for each in (sigma.old, sigma.new))
    # The rms of n independent errors scatters by 1 / √(2n) of their sigma.
    independent = max(1.0, (own.mean_size / errors.scatter) ** 2 / 2) if errors.scatter else 1.0
    return errors.count * independent * (math.log(old / new) + errors.mean_square * (old**-2 - new**-2) / 2)


def _judge_sigma(pair: Pair) -> Judgement:
    """A sigma that has moved must be borne out by the errors of all the links on which it moved that way."""
    direction, factor = _sigma_direction(pair), _sigma_factor(pair)
    tolerance = pair.old.mean_size * (1 - 1 / factor if pair.rise < 0 else factor - 1)
    if not direction:
        return "same", tolerance, ""
    alike = [each for each in pair.on_every_link() if _sigma_direction(each) == direction]
    links = [(each, errors) for each in alike if (errors := each.beside(pair.kind.against))]
    unchanged = _unchanged(errors for _, errors in links)
    if direction > 0:
        # On new noise, fusion now and then sees a correlation in one link that is not there, and widens its sigma.
        lone = pair.kind.slack and not (unchanged or pair.many) and 2 * len(alike) < len(pair.on_every_link())
        if lone and pair.new.mean_size < _LONE_FACTOR * pair.old.mean_size:
            return "same", (_LONE_FACTOR - 1) * pair.old.mean_size, ""
        if sum(_evidence(each, errors.old, each.old) for each, errors in links) > _DECISIVE:
            return "better", tolerance, "the baseline was overconfident"
        return "worse", tolerance, "sigma is inflated: the errors are the same" if unchanged else "less precise"
    evidence = sum(_evidence(each, errors.new, each.new) for each, errors in links)
    before = sum(errors.old.mean_square / max(each.old.mean_square, 1e-60) for each, errors in links)
    after = sum(errors.new.mean_square / max(each.new.mean_square, 1e-60) for each, errors in links)
    if unchanged and evidence > _DECISIVE:
        return "better", tolerance, "the baseline's sigma was inflated"
    if not unchanged and (evidence > 0 or after <= before * factor**2):
        return "better", tolerance, "more precise"
    if unchanged or evidence < -_DECISIVE:
        return "worse", tolerance, "overconfident: the errors have not shrunk with sigma"
    return "same", tolerance, "too few errors to tell whether the smaller sigma is honest"


def _judge_prediction(pair: Pair) -> Judgement:
    """A predicted rate is as good as it is near the measured one."""
    if (real := pair.beside(pair.kind.against)) is None:
        return "same", 0.0, ""
    sides = (pair.old, real.old), (pair.new, real.new)
    before, after = (abs(predicted.mean - found.mean) for predicted, found in sides)
    variances = (max(found.scatter**2, found.size_variance) + predicted.size_variance for predicted, found in sides)
    tolerance = max(real.reach(*variances), 0.01)  # a count has no stored scatter where a miss is rarer than that
    outcome = _outcome(before - after, tolerance)
    return outcome, tolerance, f"no longer predicts '{pair.kind.against}'" * (outcome == "worse")


def _judge_flag(pair: Pair) -> Judgement:
    """A flag may come or go only as the estimate's significance crosses the threshold."""
    estimate, sigma, tolerance = pair.beside(pair.kind.against), pair.beside("sigma"), pair.tolerance()
    if abs(pair.rise) <= tolerance:
        return "same", tolerance, ""
    if estimate and sigma and sigma.old.rms and sigma.new.rms:
        before, after = estimate.old.rms / sigma.old.rms, estimate.new.rms / sigma.new.rms
        crossed = max(before, after) > _NEAR_THRESHOLD[0] and min(before, after) < _NEAR_THRESHOLD[1]
        if crossed and (after - before) * pair.rise > 0:
            return "same", tolerance, ""
    return "worse", tolerance, "a false alarm" if pair.rise > 0 else "an alarm is lost"


_RULES = {"honest": _judge_sigma, "borne out": _judge_prediction, "warranted": _judge_flag}


def absent_by_chance(pair: Pair) -> bool:
    """Whether another seed alone could have left the new result without a metric that the baseline has."""
    baseline, result, count = pair.baseline, pair.result, pair.old.count
    if pair.key in result.metrics or not result.trials:
        return False
    if count < baseline.trials - baseline.errors and (1 - count / baseline.trials) ** result.trials > 1e-4:
        return True  # only some trials measure it
    share = pair.beside("valid_fraction")  # a fix that was in doubt has been refused
    return bool(share and not share.new.mean_size and _judge_size(share)[0] == "same")


def judge_change(pair: Pair) -> Judgement:
    """Judge a metric that both sides have measured."""
    return (_judge_tail if pair.kind.tail else _RULES.get(pair.kind.better, _judge_size))(pair)
