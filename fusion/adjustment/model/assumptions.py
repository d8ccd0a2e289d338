"""The assumptions that the data can contradict, each with its false-alarm rate.

Two rates give all thresholds: one from ``fusion.offset_threshold``, and ``SUSPICION``.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtr

from fusion.adjustment.model.building import Model
from fusion.numerics import DISTANT, EMITTER, RECEIVER, Key

#: An explanation is ruled out if it fits worse than the best by more than chance allows at this rate.
SUSPICION = 1e-3
MARGIN = float(chdtri(1, SUSPICION))
#: The bridges of two links span the same gap if they end within this time [s].
_SAME_GAP_S = 20.0


@dataclass(frozen=True)
class Assumption:
    """The rows with some ``labels``. It is contradicted if χ² falls by more than ``threshold`` once they are free."""

    labels: tuple[Key, ...]
    threshold: float

    @property
    def kind(self) -> str:
        """What its rows are, such as ``"bridge"``."""
        return str(self.labels[0][0])


def of_all_links(kind: str) -> tuple[Key, ...]:
    """The six labels of one kind."""
    return tuple((kind, k) for k in range(6))


def rate_of(sigmas: float) -> float:
    """The false-alarm rate of a test that fails from so many sigmas on."""
    return 2 * float(ndtr(-sigmas))


def local_rate(model: Model, sigmas: float) -> float:
    """The tests of single moments, however many they are, share the false alarms of six tests."""
    return rate_of(sigmas) * 6 / max(len(model.places), 6)


def _clock_jumps(model: Model) -> Iterator[tuple[Key, ...]]:
    """For each gap and clock, the bridges that a jump of that clock would break together."""
    bridges = sorted((sample, label) for label, sample in model.places.items() if label[0] == "bridge")
    samples = np.array([sample for sample, _ in bridges])
    for sample, (_, k, arc) in bridges:
        start = model.links[k].survey.arcs.stop[arc - 1]
        low, high = np.searchsorted(samples, [start, sample + _SAME_GAP_S * model.record.fs])
        for clock in (RECEIVER[k], EMITTER[k]):
            labels = tuple(label for _, label in bridges[low:high] if clock in (RECEIVER[label[1]], EMITTER[label[1]]))
            if len(labels) > 1:
                yield labels


def list_assumptions(model: Model, sigmas: float) -> list[Assumption]:
    """Those about a whole link, about all links, and about one moment."""
    rate = rate_of(sigmas)
    rates: dict[tuple[Key, ...], float] = {
        (label,): rate for kind in ("calibration", "drift", "rate bias") for label in of_all_links(kind)
    }
    rates[(("time tag",),)] = rate
    rates[of_all_links("path")] = SUSPICION
    moments = [(label,) for label in model.places if label[0] != "anchors"]
    rates |= dict.fromkeys([*moments, *_clock_jumps(model)], local_rate(model, sigmas))
    return [Assumption(labels, float(chdtri(len(labels), each))) for labels, each in rates.items()]


def of_arms(sigmas: float) -> list[Assumption]:
    """The two calibrations of each arm. The closure resists an error of either alone, and so hides what they share."""
    return [Assumption((("calibration", k), ("calibration", int(DISTANT[k]))), 2 * sigmas**2) for k in range(3)]
