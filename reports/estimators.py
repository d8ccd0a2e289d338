"""Each estimator's label and colour, for tables and figures alike."""

from typing import Any

#: Label and colour, from Paul Tol's muted scheme so that none is taken for a link's.
ESTIMATORS = {
    "prnr": ("PRNR", "#999933"),
    "kalman_first": ("Kalman, first pass", "#882255"),
    "kalman_second": ("Kalman, second pass", "#44AA99"),
    "smoother": ("Smoother", "#332288"),
    "sbr": ("SBR", "#CC6677"),
    "best": ("Best estimate", "#117733"),
    "truth": ("True delays", "#BBBBBB"),
}


def estimator_style(name: str) -> dict[str, Any]:
    """The label and colour of an estimator, built in or plugged in."""
    label, colour = ESTIMATORS.get(name, (name, "#AA4499"))
    return {"label": label, "color": colour}
