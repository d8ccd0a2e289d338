"""What the claims' rules share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fusion.numerics import LINKS
from fusion.support import Floats
from validation.claims.experiments import Study
from validation.metrics.metric import split_key

#: Where the paper says "about", a value within this factor agrees with it.
HALF_DECADE = np.sqrt(10)
#: A random outcome is plausible unless it lies in a tail with less than this probability.
PLAUSIBLE = 0.05
#: The false-alarm rate of a test that only a broken result should fail.
BROKEN = 1e-3

#: A result that differs from the paper's by no more than chance explains is ``"consistent"``.
Agreement = bool | Literal["consistent"]


class Finding(NamedTuple):
    """What was measured, in words; whether it agrees with the claim; and a remark for the case that it does not."""

    measured: str
    agrees: Agreement
    remark: str = ""


Measure = Callable[[Study], Finding]
Basis = Literal["simulated", "computed"]


class NotRunError(Exception):
    """The experiment at hand cannot test the claim."""


@dataclass(frozen=True)
class Rule:
    """A claim, the paper's figure, the rule in words, and the function that applies it."""

    claim: str
    paper: str
    rule: str
    measure: Measure
    basis: Basis
    ours: bool = False


class Register(list[Rule]):
    """Rules, in the order of the report."""

    def add(
        self, claim: str, paper: str, rule: str, basis: Basis = "simulated", ours: bool = False
    ) -> Callable[[Measure], Measure]:
        """A decorator for the function that measures a claim, or one of ``ours``."""

        def register(measure: Measure) -> Measure:
            self.append(Rule(claim, paper, rule, measure, basis, ours))
            return measure

        return register


def by_link(study: Study, run: str, name: str) -> Floats:
    """The six values of the metric ``group.metric`` in one of the study's runs."""
    metrics = study.runs[run].metrics
    shares = [metrics.get(f"{split_key(name).group}.valid_fraction.{link}") for link in LINKS]
    if any(share and not share.value for share in shares):  # it was run, and gave nothing: no rule passes that
        return np.full(6, np.nan)
    if any(f"{name}.{link}" not in metrics for link in LINKS):
        raise NotRunError(f"the run '{run}' did not measure {name}")
    return np.array([metrics[f"{name}.{link}"].value for link in LINKS])


def rms(values: Floats) -> float:
    """The root mean square of all values."""
    return float(np.sqrt(np.mean(values**2)))


def about(value: float, low: float, high: float | None = None) -> bool:
    """Whether a value lies within half a decade of a figure or a range."""
    return bool(low / HALF_DECADE <= value <= (high or low) * HALF_DECADE)


def by_chance(same: bool, explained: bool) -> Agreement:
    """The verdict on one random realisation, if our statistics have ``explained`` both the paper's and ours."""
    if not explained:
        return False
    return True if same else "consistent"


def plausible(chance: float) -> bool:
    """Whether an outcome with this chance of being undercut lies in neither tail."""
    return bool(PLAUSIBLE <= chance <= 1 - PLAUSIBLE)
