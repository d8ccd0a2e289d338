"""A run's faults; and gaps, outliers and cycle slips in its series."""

from dataclasses import replace
from typing import Any

import numpy as np

from fusion.data import Anchors
from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import C_M_PER_S, Floats
from scenarios.instrument import FS
from scenarios.schema import Fault, Scenario
from sim.randomness import draw_links, generator, log_uniform

#: How a slipped cycle spreads over the samples that leave the decimation filter.
_SLIP_SHAPE = np.array([-0.01, 0.04, -0.11, 0.58, 0.58, -0.11, 0.04, -0.01])
#: The anchors are phases of these beatnotes, so a gap in either takes them away.
_ANCHORED_SIGNALS = {"isi_carrier", "isi_sideband"}

#: The chance of each kind of random fault.
_CHANCES = {"gap": 0.45, "outliers": 0.25, "cycle_slip": 0.2, "clock_jump": 0.1}
#: What a random gap takes away, with equal chances. None stands for every signal.
_GAP_SIGNALS = (("prnr",), ("isi_sideband",), ("rfi_carrier", "rfi_sideband"), None, None)
#: Random outliers lie off by this much [s], though by no more than half a code length, and last at most so long [s].
_SMALLEST_OUTLIER_S = 3 / C_M_PER_S
_LARGEST_OUTLIER_S = 0.1
_LONGEST_OUTLIERS_S = 5.0
#: The largest random slip [cycles], and the largest random jump of a clock [s].
_LARGEST_SLIP = 100
_LARGEST_JUMP_S = 1e-2


def _draw_fault(scenario: Scenario, number: int) -> Fault:
    """One random fault. The order of the draws fixes what a seed gives, so those that a kind ignores are made too."""
    rng = generator(scenario.seed, "fault", number)
    kind = str(rng.choice(list(_CHANCES), p=list(_CHANCES.values())))
    sign = int(rng.choice([-1, 1]))
    links = draw_links(rng)

    keys: dict[str, Any] = {"kind": kind}
    if kind == "gap":
        keys["links"] = links
        signals = _GAP_SIGNALS[rng.integers(len(_GAP_SIGNALS))]
        if signals is not None:
            keys["signals"] = signals
        keys["duration"] = log_uniform(rng, 1 / FS, scenario.duration / 3)
    elif kind == "outliers":
        keys["links"] = links
        largest = min(scenario.prn.code_length / 2, _LARGEST_OUTLIER_S)
        keys["size"] = sign * log_uniform(rng, _SMALLEST_OUTLIER_S, largest)
        keys["duration"] = log_uniform(rng, 1 / FS, _LONGEST_OUTLIERS_S)
    elif kind == "cycle_slip":
        keys["links"] = links
        keys["cycles"] = sign * round(log_uniform(rng, 1, _LARGEST_SLIP))
    else:
        keys["spacecraft"] = SPACECRAFT[rng.integers(3)]
        keys["size"] = sign * log_uniform(rng, scenario.smallest_random_jump, _LARGEST_JUMP_S)
    keys["at"] = float(rng.uniform(0, scenario.duration))
    return Fault.model_validate(keys)


def _lost_links(scenario: Scenario) -> list[Fault]:
    """For each link that is lost by chance, a gap from a random time to the end of the run."""
    draws, shares_of_run = generator(scenario.seed, "lost links").random((2, 6))
    return [
        Fault.model_validate({"kind": "gap", "at": float(at), "duration": scenario.duration, "links": [link]})
        for link, draw, at in zip(LINKS, draws, shares_of_run * scenario.duration, strict=True)
        if draw < scenario.link_loss_probability
    ]


def _repeated(fault: Fault, duration: float) -> list[Fault]:
    """Every occurrence of a fault in a run of this ``duration`` [s]."""
    if fault.every is None:
        return [fault]
    return [fault.model_copy(update={"at": at}) for at in np.arange(fault.at, duration, fault.every).tolist()]


def all_faults(scenario: Scenario) -> list[Fault]:
    """The faults that the scenario lists, with their repetitions, then those that it draws."""
    listed = [each for fault in scenario.faults for each in _repeated(fault, scenario.duration)]
    drawn = [_draw_fault(scenario, number) for number in range(scenario.random_faults)]
    return [*listed, *drawn, *_lost_links(scenario)]


def _struck_rows(fault: Fault) -> list[int]:
    return [LINKS.index(link) for link in fault.links]


def _struck_samples(fault: Fault) -> range:
    """The samples that a gap, outliers or a slip strike, counted from the start of the run."""
    start = round(fault.at * FS)
    count = _SLIP_SHAPE.size if fault.kind == "cycle_slip" else round(fault.duration * FS)
    return range(start, start + count)


def series_with_faults(faults: list[Fault], series: dict[str, Floats], first: int) -> dict[str, Floats]:
    """The PRNR and the beatnotes, which begin at sample ``first``, with outliers, slips and gaps.

    Only the series that a fault strikes are copied.
    """
    result = dict(series)
    stop = first + series["prnr"].shape[1]

    def own_copy(name: str) -> Floats:
        if result[name] is series[name]:
            result[name] = series[name].copy()
        return result[name]

    for fault in faults:
        struck = _struck_samples(fault)
        overlap = range(max(struck.start, first), min(struck.stop, stop))
        if not overlap:
            continue
        rows = _struck_rows(fault)
        columns = slice(overlap.start - first, overlap.stop - first)
        if fault.kind == "outliers":
            own_copy("prnr")[rows, columns] += fault.size
        elif fault.kind == "cycle_slip":
            shape = _SLIP_SHAPE[overlap.start - struck.start : overlap.stop - struck.start]
            own_copy("isi_sideband")[rows, columns] += fault.cycles * FS * shape
        elif fault.kind == "gap":
            for name in fault.signals:
                own_copy(name)[rows, columns] = np.nan
    return result


def anchors_with_gaps(faults: list[Fault], anchors: Anchors) -> Anchors:
    """The anchors, with NaN for those that lie in a gap of the ISI's carrier or sideband."""
    phase = anchors.phase.copy()
    for fault in faults:
        if fault.kind == "gap" and _ANCHORED_SIGNALS.intersection(fault.signals):
            struck = _struck_samples(fault)
            first_lost, first_kept = np.searchsorted(anchors.time, [struck.start / FS, struck.stop / FS])
            phase[_struck_rows(fault), first_lost:first_kept] = np.nan
    return replace(anchors, phase=phase)
