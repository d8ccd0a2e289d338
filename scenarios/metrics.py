"""The names and units of the metrics, which a scenario's expectations refer to."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, StrictFloat, StrictInt, StrictStr

from fusion.data import ESTIMATORS
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DAY_S, DELAY, DELAY_RATE, InputError, KeyedError, Section, suggest

#: A plugged-in estimator's metrics are filed under this prefix and its name.
PLUGIN_PREFIX = "plugin_"

Link = Annotated[Literal["12", "23", "31", "13", "32", "21"], BeforeValidator(str)]


@dataclass(frozen=True)
class MetricKind:
    """``better`` says how ``compare`` judges a change: ``smaller`` in size, ``larger``, or not at all."""

    unit: str
    better: Literal["smaller", "larger", "neither"]
    meaning: str


_RESIDUAL = {
    "bias": MetricKind("m", "smaller", "Mean error."),
    "rms": MetricKind("m", "smaller", "Root-mean-square error."),
    "settled_rms": MetricKind("m", "smaller", "The same after `validation.settle`."),
    "max_error": MetricKind("m", "neither", "Largest error."),
    "sigma": MetricKind("m", "neither", "Root mean square of the reported uncertainty."),
    "max_sigmas": MetricKind("", "neither", "Largest error in units of its reported uncertainty."),
    "within_3_sigma": MetricKind("", "neither", "Share of the valid samples within three reported sigmas."),
    "valid_fraction": MetricKind("", "larger", "Share of the samples that have a value."),
    "asd_low": MetricKind("", "smaller", "Residual ASD over its model, rms over 1 to 10 mHz."),
    "asd_mid": MetricKind("", "smaller", "The same over 10 to 100 mHz."),
    "asd_high": MetricKind("", "smaller", "The same over 0.1 to 1 Hz."),
}
_AMBIGUITY = {
    "error": MetricKind("m", "smaller", "Error of the range that it measures; the largest, if there are several."),
    "sigma": MetricKind("m", "neither", "Reported uncertainty of that measurement."),
    "success": MetricKind("", "larger", "Share of the tracks that it alone gives the right integer."),
    "predicted_success": MetricKind("", "neither", "That share for Gaussian errors of the reported size."),
}
_OFFSET = {
    "estimate": MetricKind("m", "neither", "The fitted offset."),
    "error": MetricKind("m", "smaller", "The estimate less the offset that is truly left in the PRNR."),
    "sigma": MetricKind("m", "smaller", "Reported uncertainty."),
    "sigmas": MetricKind("", "neither", "Size of the error over the uncertainty."),
}

#: By group: what the group describes, and its metrics. All but ``x2`` come once per link.
GROUPS: dict[str, tuple[str, dict[str, MetricKind]]] = {
    **dict.fromkeys(("best", *ESTIMATORS), ("an estimate's residual", _RESIDUAL)),
    "prn_fix": (
        "the PRN integers that fusion chose",
        {
            "right": MetricKind("", "neither", "Trusted integers that are right."),
            "wrong": MetricKind("", "smaller", "Trusted integers that are wrong."),
            "doubtful": MetricKind("", "smaller", "Integers that are not trusted."),
        },
    ),
    **dict.fromkeys(("gor", "tdir", "tdir_paper"), ("a measurement of the PRN ambiguity", _AMBIGUITY)),
    "sbr_fix": (
        "the SBR integers",
        {
            "right": MetricKind("", "larger", "Applied fixes that are right."),
            "wrong": MetricKind("", "smaller", "Applied fixes that are wrong."),
            "refused": MetricKind("", "smaller", "Fixes that were not applied."),
            "predicted_right": MetricKind("", "neither", "Expected number of right fixes, for the reported sigmas."),
        },
    ),
    "offset": (
        "TDIR's default offset estimate",
        {**_OFFSET, "flagged": MetricKind("", "neither", "1 if the offset is significant.")},
    ),
    "offset_paper": ("the paper's offset estimate", _OFFSET),
    "drift": (
        "TDIR's estimate of the offset's drift",
        {name: MetricKind(kind.unit and "m/day", kind.better, kind.meaning) for name, kind in _OFFSET.items()},
    ),
    "x2": (
        "TDI X2 with each estimate as its delays",
        {
            name: MetricKind("", "smaller", "Its ASD over the secondary noise, rms over 0.01 to 1 Hz.")
            for name in ("truth", "best", *ESTIMATORS)
        },
    ),
}


def metric_kind(group: str, name: str) -> MetricKind:
    """Look a metric up; raises :class:`KeyedError` for one that does not exist."""
    if group not in GROUPS and not group.startswith(PLUGIN_PREFIX):
        raise KeyedError(group, f"unknown group of metrics. {suggest(group, GROUPS)}")
    kinds = GROUPS.get(group, GROUPS["best"])[1]
    if group == "x2" and name.startswith(PLUGIN_PREFIX):
        return kinds["best"]
    if name not in kinds:
        raise KeyedError(f"{group}.{name}", f"unknown metric. {suggest(name, kinds)}")
    return kinds[name]


class Bounds(Section):
    """Limits on a metric, in its unit."""

    min: StrictStr | StrictInt | StrictFloat | None = None
    """The least value that passes."""
    max: StrictStr | StrictInt | StrictFloat | None = None
    """The largest value that passes."""
    links: tuple[Link, ...] = LINKS  # type: ignore[assignment]
    """The links that must each meet them."""

    def limits(self, kind: MetricKind) -> tuple[float, float]:
        """The limits as numbers in the metric's unit."""

        def read(value: str | float | None, default: float) -> float:
            if value is None:
                return default
            if kind.unit:
                return (DELAY.parse(value) if kind.unit == "m" else DELAY_RATE.parse(value) * DAY_S) * C_M_PER_S
            if isinstance(value, str):
                raise InputError(f"this metric has no unit, so its limit is a plain number; got '{value}'.")
            return float(value)

        low, high = read(self.min, -float("inf")), read(self.max, float("inf"))
        if (self.min is None and self.max is None) or low > high or not self.links:
            raise InputError("give 'min', 'max', or both with min below max, for at least one link.")
        return low, high
