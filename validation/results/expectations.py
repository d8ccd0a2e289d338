"""A scenario's expectations, held against a run's metrics."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from scenarios import Scenario
from scenarios.metrics import PLUGIN_PREFIX, SINGLE_GROUPS, applies, metric_kind
from validation.metrics.metric import Metric, join_key

NOT_APPLYING = "does not apply"
#: The units of length above the millimetre, from the largest, with their sizes [m].
_LENGTHS = {"km": 1e3, "m": 1.0, "cm": 1e-2}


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
        low, high, _ = self._shown()
        if self.minimum is None:
            return f"≤ {high}"
        if self.maximum is None:
            return f"≥ {low}"
        return low if low == high else f"{low} to {high}"

    @property
    def measured(self) -> str:
        """The value, in words."""
        if self.passed is None:
            return NOT_APPLYING
        _, _, value = self._shown()
        return "not measured" if self.value is None else value

    def _shown(self) -> list[str]:
        """The minimum, the maximum and the value as texts, in one unit."""
        return show_alike([self.minimum, self.maximum, self.value], self.unit)


def _three_digits(value: float, unit: str) -> str:
    """A value with its unit, to three digits or to the whole number. A share that would round to 1 gets five."""
    if 999.5 <= abs(value) < 1e9:
        number = f"{value:.0f}"
    elif not unit and 0.9995 <= value < 1:
        number = f"{value:.5g}"
    else:
        number = f"{value:.3g}"
    return f"{number} {unit}".strip()


def _unit_for(length: float) -> tuple[str, float]:
    """The unit that suits a length [m], and its size [m]."""
    for unit, size in _LENGTHS.items():
        if length >= size:
            return unit, size
    return "mm", 1e-3


def show_alike(values: Sequence[float | None], unit: str = "") -> list[str]:
    """Three digits of each value. Lengths share the unit that suits the middle one."""
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value))
    scale = 1.0
    if unit == "m" and sizes:
        unit, scale = _unit_for(sizes[len(sizes) // 2])
    return ["–" if value is None or math.isnan(value) else _three_digits(value / scale, unit) for value in values]


def show(value: float | None, unit: str = "") -> str:
    """Three digits, with a length in the unit that suits it."""
    return show_alike([value], unit)[0]


def unjudged_plugins(plugins: Iterable[str], expected: Iterable[str]) -> str:
    """A sentence to put after a verdict, if some ``plugin_<name>`` has no part in the ``expected`` metrics."""
    covered = {part for metric in expected for part in metric.split(".")}
    left = [plugin for plugin in plugins if plugin not in covered]
    return f" No expectation covers {', '.join(left)}." if left else ""


def about_absent_plugins(scenarios: Iterable[Scenario], plugins: Iterable[str]) -> str:
    """A sentence on the plugins that some scenarios expect something of, and that are not given; else nothing."""
    given = [PLUGIN_PREFIX + name for name in plugins]
    parts = (part for each in scenarios for group, names in each.expect.items() if names for part in (group, *names))
    absent = dict.fromkeys(part for part in parts if part.startswith(PLUGIN_PREFIX) and part not in given)
    if not absent:
        return ""
    return (
        f"The scenario has expectations on {', '.join(absent)}, but no such plugin is given, so no trial can meet "
        f"them. Add it with --plugin, or plugins= in Python. Given are: {', '.join(given) or 'none'}."
    )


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


def _verdict(scenario: Scenario, group: str, name: str, metrics: Mapping[str, Metric]) -> Verdict:
    """Judge one expectation on the link that has the least margin to its limits."""
    bounds = scenario.expect[group][name]
    kind = metric_kind(group, name)
    low, high = bounds.limits(kind)
    unjudged = Verdict(
        metric=join_key(group, name),
        unit=kind.unit,
        minimum=low if math.isfinite(low) else None,
        maximum=high if math.isfinite(high) else None,
        value=None,
        link="",
        passed=None,
    )
    if not applies(unjudged.metric, scenario.fusion.method):
        return unjudged

    def value_on(link: str) -> float | None:
        metric = metrics.get(join_key(group, name, link))
        return metric.value if metric else None

    def margin_on(link: str) -> float:
        value = value_on(link)
        return -math.inf if value is None else min(value - low, high - value)

    links: Sequence[str] = [""] if group in SINGLE_GROUPS else bounds.links
    worst = min(links, key=margin_on)
    return replace(unjudged, value=value_on(worst), link=worst, passed=margin_on(worst) >= 0)


def judge(scenario: Scenario, metrics: Mapping[str, Metric]) -> list[Verdict]:
    """One verdict per expectation. A metric that is missing on any link fails, unless the method lacks it."""
    return [_verdict(scenario, group, name, metrics) for group, names in scenario.expect.items() for name in names]
