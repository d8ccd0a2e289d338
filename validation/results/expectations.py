"""A scenario's expectations, held against a run's metrics."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from scenarios import Scenario
from scenarios.metrics import SINGLE_GROUPS, applies, metric_kind
from validation.metrics.metric import Metric

NOT_APPLYING = "does not apply"
_LENGTHS = (1e3, "km"), (1.0, "m"), (1e-2, "cm")


@dataclass(frozen=True)
class Verdict:
    """One expectation. ``value`` is from the link that comes off worst, and is None if it could not be measured.

    ``passed`` is None if the expectation does not apply, since the method of fusion does not make that estimate.
    """

    metric: str
    unit: str
    minimum: float | None
    maximum: float | None
    value: float | None
    link: str
    passed: bool | None

    @property
    def failed(self) -> bool:
        """Whether the expectation applies, and is not met."""
        return self.passed is not None and not self.passed

    @property
    def expected(self) -> str:
        """The limits, in words."""
        low, high = self._shown()[:2]
        if self.minimum is None or self.maximum is None:
            return f"≤ {high}" if self.minimum is None else f"≥ {low}"
        return low if low == high else f"{low} to {high}"

    @property
    def measured(self) -> str:
        """The value, in words."""
        if self.passed is None:
            return NOT_APPLYING
        return "not measured" if self.value is None else self._shown()[2]

    def _shown(self) -> list[str]:
        return show_alike([self.minimum, self.maximum, self.value], self.unit)


def _three_digits(value: float, unit: str) -> str:
    digits = 5 if not unit and 0.9995 <= value < 1 else 3
    return f"{value:.0f} {unit}".strip() if 999.5 <= abs(value) < 1e9 else f"{value:.{digits}g} {unit}".strip()


def show_alike(values: Sequence[float | None], unit: str = "") -> list[str]:
    """Three digits of each value. Lengths share the unit that suits the middle one."""
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value))
    scale = 1.0
    if unit == "m" and sizes:
        middle = sizes[len(sizes) // 2]
        scale, unit = next((pair for pair in _LENGTHS if middle >= pair[0]), (1e-3, "mm"))
    return ["–" if value is None or math.isnan(value) else _three_digits(value / scale, unit) for value in values]


def show(value: float | None, unit: str = "") -> str:
    """Three digits, with a length in the unit that suits it."""
    return show_alike([value], unit)[0]


def unjudged_plugins(plugins: Iterable[str], expected: Iterable[str]) -> str:
    """A sentence to put after a verdict, if some ``plugin_<name>`` has no part in the ``expected`` metrics."""
    covered = {part for metric in expected for part in metric.split(".")}
    left = [plugin for plugin in plugins if plugin not in covered]
    return f" No expectation covers {', '.join(left)}." if left else ""


def about_not_applying(count: int) -> str:
    """A sentence to put after a verdict, if some expectations have no part in it."""
    if not count:
        return ""
    which = "1 expectation does" if count == 1 else f"{count} expectations do"
    return f" {which} not apply to the paper's method."


def has_expectations(scenario: Scenario) -> bool:
    """Whether a scenario states an expectation that applies to its method of fusion."""
    return any(verdict.passed is not None for verdict in judge(scenario, {}))


def meets_expectations(scenario: Scenario, metrics: Mapping[str, Metric] | None) -> bool:
    """Whether a trial has metrics, and fails none of the expectations that apply."""
    return bool(metrics) and not any(verdict.failed for verdict in judge(scenario, metrics or {}))


def judge(scenario: Scenario, metrics: Mapping[str, Metric]) -> list[Verdict]:
    """One verdict per expectation. A metric that is missing on any link fails, unless the method lacks it."""
    verdicts = []
    for group, expected in scenario.expect.items():
        for name, bounds in expected.items():
            kind = metric_kind(group, name)
            low, high = bounds.limits(kind)
            links = [""] if group in SINGLE_GROUPS else bounds.links
            keys = {link: f"{group}.{name}.{link}".rstrip(".") for link in links}
            values = {link: metrics[key].value if key in metrics else None for link, key in keys.items()}
            margins = {link: -math.inf if v is None else min(v - low, high - v) for link, v in values.items()}
            worst = min(margins, key=lambda link: margins[link])
            least, most = (limit if math.isfinite(limit) else None for limit in (low, high))
            metric = f"{group}.{name}"
            if applies(metric, scenario.fusion.method):
                verdicts.append(Verdict(metric, kind.unit, least, most, values[worst], worst, margins[worst] >= 0))
            else:
                verdicts.append(Verdict(metric, kind.unit, least, most, None, "", None))
    return verdicts
