"""Claims on the PRNR and on noise reduction."""

from collections.abc import Callable, Iterable

import numpy as np

from fusion.support import C_M_PER_S
from validation import RunResults
from validation.claims.experiments import Study
from validation.claims.rules import (
    Finding,
    NotRunError,
    Register,
    about,
    by_link,
)
from validation.results.expectations import show

CLAIMS = Register()

_FLOOR_MARGIN = 1.25
_SUB_MILLIMETRE_M = 1e-3


def _on_model(ratios: Iterable[float]) -> bool:
    return all(1 / _FLOOR_MARGIN <= ratio <= _FLOOR_MARGIN for ratio in ratios)


def _listed(ratios: Iterable[float]) -> str:
    return ", ".join(f"{ratio:.2f}" for ratio in ratios)


@CLAIMS.add(
    "The PRNR drifts", "10 to 100 m/s", "The slowest and the fastest link lie within half a decade of that range."
)
def _drifts(study: Study) -> Finding:
    day = study.runs["day-paper"]
    slopes = np.abs(np.nanmedian(np.diff(day.curve("prnr/unambiguous")) / np.diff(day.curve("time")), axis=1))
    agrees = about(slopes.min(), 10, 100) and about(slopes.max(), 10, 100)
    return f"{slopes.min():.0f} to {slopes.max():.0f} m/s", agrees, "The orbital rate can cancel the clocks' on a link."


def _floor(estimator: str, run: str = "day-paper") -> Callable[[Study], Finding]:
    def measure(study: Study) -> Finding:
        ratios = [
            float(np.sqrt(np.mean(by_link(study, run, f"{estimator}.asd_{band}") ** 2)))
            for band in ("low", "mid", "high")
        ]
        return f"{_listed(ratios)} × the model", _on_model(ratios), ""

    return measure


def _kalman_floor(estimator: str) -> Callable[[Study], Finding]:
    def measure(study: Study) -> Finding:
        if not (floor := study.floors.get(estimator)):
            raise NotRunError("it needs the day's stored series, with a stretch long enough for a spectrum")
        explained = _on_model(np.divide(floor.measured, floor.predicted)[:2])  # above 0.1 Hz, W matters too
        remark = (
            f"V gives the filter a time constant τ of {floor.time_constant / 3600:.2g} h, and its steady-state gain "
            "passes 1 / (2π f τ) of the ranging noise, however long it runs. "
            + "This run is too short for the start-up to have ended. " * (floor.start < floor.time_constant)
            + f"For the two lower decades its gain predicts {_listed(floor.predicted[:2])}"
            + ("." if explained else ", which does not explain what we measure.")
        )
        return f"{_listed(floor.measured)} × the model", _on_model(floor.measured), remark

    return measure


_BANDS_RULE = (
    f"The ASD is within a factor {_FLOOR_MARGIN} of the model in each decade from 1 mHz to 1 Hz, rms over the links."
)
CLAIMS.add("The PRNR's noise floor", "white ranging noise", _BANDS_RULE)(_floor("prnr"))
for _pass, _side in (("first", "right"), ("second", "left")):
    CLAIMS.add(
        f"The {_pass} Kalman pass's floor",
        f"{_side}-handed modulation noise",
        f"{_BANDS_RULE} The spectrum is of the run's second half, which keeps the start-up out.",
    )(_kalman_floor(f"kalman_{_pass}"))
CLAIMS.add(
    "SBR's floor", "left-handed modulation noise", _BANDS_RULE + " Two MOSAs contribute, so the model is √2 × one's."
)(_floor("sbr"))


@CLAIMS.add(
    "Accuracy after noise reduction", "sub-cm", "The second pass is under 1 cm rms on every link, after the first hour."
)
def _sub_centimetre(study: Study) -> Finding:
    worst = float(by_link(study, "day-paper", "kalman_second.settled_rms").max())
    return f"{show(worst, 'm')} on the worst link", worst < 1e-2, ""


def _sub_millimetre(run: str) -> Callable[[Study], Finding]:
    def measure(study: Study) -> Finding:
        worst = float(by_link(study, run, "sbr.rms").max())
        return f"{show(worst, 'm')} on the worst link", worst < _SUB_MILLIMETRE_M, _about_sbr_drift(study.runs[run])

    return measure


def _about_sbr_drift(run: RunResults) -> str:
    """How far the integrated rates run away from their anchor, if that alone would break the claim."""
    if "residual/sbr" not in run.curves:
        return ""
    time = run.curve("time")
    slopes = [
        np.polyfit(time[known], row[known], 1)[0]
        for row in run.curve("residual/sbr")
        if (known := np.isfinite(row)).sum() > 2
    ]
    slope = np.abs(slopes).max(initial=0.0)
    if slope * run.duration < _SUB_MILLIMETRE_M:
        return ""
    return (
        f"SBR drifts by {show(slope * run.duration, 'm')} from its one anchor, as it would if the rates from the "
        f"engine '{run.engine}' had a bias of {slope / C_M_PER_S:.1g}."
    )


_SBR_RULE = "SBR is under 1 mm rms on every link."
CLAIMS.add("Accuracy of SBR", "sub-mm", _SBR_RULE)(_sub_millimetre("day-paper"))
CLAIMS.add("Our smoother's floor", "left-handed modulation noise", _BANDS_RULE, ours=True)(_floor("smoother", "day"))
CLAIMS.add("Accuracy of our SBR", "sub-mm", _SBR_RULE, ours=True)(_sub_millimetre("day"))
