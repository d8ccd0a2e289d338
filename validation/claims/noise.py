"""Claims on the PRNR and on noise reduction."""

from collections.abc import Iterable

import numpy as np

from fusion.support import C_M_PER_S
from validation.claims.experiments import Study
from validation.claims.kalman_floors import Floor
from validation.claims.rules import (
    Finding,
    Measure,
    NotRunError,
    Register,
    about,
    by_link,
    rms,
)
from validation.metrics.scoring import BANDS
from validation.results.expectations import show
from validation.results.run import RunResults

CLAIMS = Register()

#: An ASD lies on its model while it is within this factor of it.
_FLOOR_MARGIN = 1.25
#: The bounds of the paper's claims on accuracy [m].
_SUB_CENTIMETRE_M = 1e-2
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
    rates = np.diff(day.curve("prnr/unambiguous")) / np.diff(day.curve("time"))
    speeds = np.abs(np.nanmedian(rates, axis=1))
    return Finding(
        f"{speeds.min():.0f} to {speeds.max():.0f} m/s",
        about(speeds.min(), 10, 100) and about(speeds.max(), 10, 100),
        "The orbital rate can cancel the clocks' on a link.",
    )


def _floor(estimator: str, run: str = "day-paper") -> Measure:
    """The measure that holds an estimate's residual ASD against its model, over a whole run."""

    def measure(study: Study) -> Finding:
        ratios = [rms(by_link(study, run, f"{estimator}.{band}")) for band in BANDS]
        return Finding(f"{_listed(ratios)} × the model", _on_model(ratios))

    return measure


def _explain_floor(floor: Floor) -> str:
    """A remark on why a Kalman pass lies above the modulation noise, and whether its gain explains by how much."""
    remark = (
        f"V gives the filter a time constant τ of {floor.time_constant / 3600:.2g} h, and its steady-state gain "
        "passes 1 / (2π f τ) of the ranging noise, however long it runs. "
    )
    if floor.start < floor.time_constant:
        remark += "This run is too short for the start-up to have ended. "
    predicted = floor.predicted[:2]  # above 0.1 Hz, W matters too
    remark += f"For the two lower decades its gain predicts {_listed(predicted)}"
    if _on_model(np.divide(floor.measured[:2], predicted)):
        return remark + "."
    return remark + ", which does not explain what we measure."


def _kalman_floor(estimator: str) -> Measure:
    """The measure that holds a Kalman pass's residual ASD against its model, over the second half of the day."""

    def measure(study: Study) -> Finding:
        floor = study.floors.get(estimator)
        if floor is None:
            raise NotRunError("it needs the day's stored series, with a span long enough for a spectrum")
        return Finding(f"{_listed(floor.measured)} × the model", _on_model(floor.measured), _explain_floor(floor))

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
    return Finding(f"{show(worst, 'm')} on the worst link", worst < _SUB_CENTIMETRE_M)


def _sub_millimetre(run: str) -> Measure:
    """The measure that holds SBR's rms error on the worst link of a run against 1 mm."""

    def measure(study: Study) -> Finding:
        worst = float(by_link(study, run, "sbr.rms").max())
        remark = _about_sbr_drift(study.runs[run])
        return Finding(f"{show(worst, 'm')} on the worst link", worst < _SUB_MILLIMETRE_M, remark)

    return measure


def _about_sbr_drift(run: RunResults) -> str:
    """How far the integrated rates run away from their anchor, if that alone would break the claim."""
    if "residual/sbr" not in run.curves:
        return ""
    time = run.curve("time")
    slopes = []
    for residual in run.curve("residual/sbr"):
        known = np.isfinite(residual)
        if known.sum() > 2:
            slopes.append(np.polyfit(time[known], residual[known], 1)[0])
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
