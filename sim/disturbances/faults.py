"""A run's faults; and gaps, outliers and cycle slips in its series."""

import functools
from typing import Any

import numpy as np

from fusion.data import Anchors
from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import C_M_PER_S, Floats
from scenarios.instrument import FS
from scenarios.schema import Fault, Scenario
from sim.randomness import generator, log_uniform

#: How a slipped cycle spreads over the samples that leave the decimation filter.
_SLIP_SHAPE = np.array([-0.01, 0.04, -0.11, 0.58, 0.58, -0.11, 0.04, -0.01])
_GAP_SIGNALS = (("prnr",), ("isi_sideband",), ("rfi_carrier", "rfi_sideband"), None, None)


def _draw_fault(scenario: Scenario, number: int) -> Fault:
    rng = generator(scenario.seed, "fault", number)
    spread = functools.partial(log_uniform, rng)
    kind = str(rng.choice(["gap", "outliers", "cycle_slip", "clock_jump"], p=[0.45, 0.25, 0.2, 0.1]))
    sign, links = int(rng.choice([-1, 1])), LINKS if rng.random() < 0.3 else (LINKS[rng.integers(6)],)
    keys: dict[str, Any] = {"links": links}
    if kind == "gap":
        signals = _GAP_SIGNALS[rng.integers(len(_GAP_SIGNALS))]
        keys |= {"duration": spread(1 / FS, scenario.duration / 3)} | ({"signals": signals} if signals else {})
    elif kind == "outliers":
        size = spread(3 / C_M_PER_S, min(scenario.prn.code_length / 2, 0.1))
        keys |= {"duration": spread(1 / FS, 5.0), "size": sign * size}
    elif kind == "cycle_slip":
        keys["cycles"] = sign * round(spread(1, 100))
    else:
        keys = {"spacecraft": SPACECRAFT[rng.integers(3)], "size": sign * spread(scenario.smallest_random_jump, 1e-2)}
    return Fault.model_validate({"kind": kind, "at": float(rng.uniform(0, scenario.duration)), **keys})


def _lost_links(scenario: Scenario) -> list[Fault]:
    chance, moment = generator(scenario.seed, "lost links").random((2, 6))
    return [
        Fault.model_validate({"kind": "gap", "at": float(at), "duration": scenario.duration, "links": [link]})
        for link, draw, at in zip(LINKS, chance, moment * scenario.duration, strict=True)
        if draw < scenario.link_loss_probability
    ]


def _repeated(fault: Fault, duration: float) -> list[Fault]:
    if fault.every is None:
        return [fault]
    return [fault.model_copy(update={"at": at}) for at in np.arange(fault.at, duration, fault.every).tolist()]


def all_faults(scenario: Scenario) -> list[Fault]:
    """The faults that the scenario lists, with their repetitions, then those that it draws."""
    listed = [each for fault in scenario.faults for each in _repeated(fault, scenario.duration)]
    drawn = [_draw_fault(scenario, number) for number in range(scenario.random_faults)]
    return [*listed, *drawn, *_lost_links(scenario)]


def corrupt(faults: list[Fault], series: dict[str, Floats], anchors: Anchors | None, first: int) -> None:
    """Write outliers, slips and gaps into the series that begin at sample ``first``, in place."""
    sample = first + np.arange(series["prnr"].shape[1])
    for fault in faults:
        rows, start = [LINKS.index(link) for link in fault.links], round(fault.at * FS)
        stop = start + (_SLIP_SHAPE.size if fault.kind == "cycle_slip" else round(fault.duration * FS))
        span = slice(max(start - first, 0), max(stop - first, 0))
        if fault.kind == "outliers":
            series["prnr"][rows, span] += fault.size
        elif fault.kind == "cycle_slip":
            series["isi_sideband"][rows, span] += fault.cycles * FS * _SLIP_SHAPE[sample[span] - start]
        elif fault.kind == "gap":
            for name in fault.signals:
                series[name][rows, span] = np.nan
            if anchors and {"isi_carrier", "isi_sideband"} & set(fault.signals):
                first_lost, first_kept = np.searchsorted(anchors.time, [start / FS, stop / FS])
                anchors.phase[rows, first_lost:first_kept] = np.nan
