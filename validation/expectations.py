"""A scenario's expectations, held against a run's metrics."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from scenarios import Scenario
from scenarios.metrics import SINGLE_GROUPS, metric_kind
from validation.scoring import Metric


@dataclass(frozen=True)
class Verdict:
    """One expectation. ``value`` is from the link that comes off worst, and is None if it could not be measured."""

    metric: str
    unit: str
    minimum: float | None
    maximum: float | None
    value: float | None
    link: str
    passed: bool

    @property
    def expected(self) -> str:
        """The limits, in words."""
        low, high = (show(limit, self.unit) for limit in (self.minimum, self.maximum))
        if self.minimum is None or self.maximum is None:
            return f"≤ {high}" if self.minimum is None else f"≥ {low}"
        return low if low == high else f"{low} to {high}"

    @property
    def measured(self) -> str:
        """The value, in words."""
        return "not measured" if self.value is None else show(self.value, self.unit)


def show(value: float | None, unit: str = "") -> str:
    """Three digits, with lengths in the unit that suits them."""
    if value is None or math.isnan(value):
        return "–"
    if unit == "m" and value:
        scale, unit = next(
            (pair for pair in ((1e3, "km"), (1.0, "m"), (1e-2, "cm")) if abs(value) >= pair[0]), (1e-3, "mm")
        )
        value /= scale
    digits = 5 if not unit and 0.9995 <= value < 1 else 3
    return f"{value:.0f} {unit}".strip() if 1e3 <= abs(value) < 1e6 else f"{value:.{digits}g} {unit}".strip()


def unjudged_plugins(plugins: Iterable[str], expected: Iterable[str]) -> str:
    """A sentence to put after a verdict, if some ``plugin_<name>`` has no part in the ``expected`` metrics."""
    covered = {part for metric in expected for part in metric.split(".")}
    left = [plugin for plugin in plugins if plugin not in covered]
    return f" No expectation covers {', '.join(left)}." if left else ""


def judge(scenario: Scenario, metrics: Mapping[str, Metric]) -> list[Verdict]:
    """One verdict per expectation. A metric that is missing on any link fails."""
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
            verdicts.append(
                Verdict(f"{group}.{name}", kind.unit, least, most, values[worst], worst, margins[worst] >= 0)
            )
    return verdicts
