"""What is assumed of the sidebands' rates: their bias is as stated and steady, and they bridge each gap."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.adjustment.model.assumptions.assumption import FalseAlarmRates, Fault, LinkAssumption
from fusion.adjustment.model.inputs import AnchorsOf
from fusion.adjustment.model.layout import Layout, LinkLayout
from fusion.adjustment.model.priors import (
    BIAS_OVER_WANDER,
    EXACT_M,
    FASTEST_DRIFT_M_PER_S,
    LEAST_WANDER_M,
    UNCALIBRATED_M,
)
from fusion.adjustment.model.unknowns import Constant, RateBias, Slope
from fusion.data import KNOT_SPACING_S
from fusion.numerics import EMITTER, RECEIVER, Key, Row
from fusion.support import C_M_PER_S

#: The bridges of two links span the same gap if they end within this time of each other [s], which covers an arm.
_SAME_GAP_S = 20.0


def _countable_rate_error(layout: Layout, k: int) -> float:
    """The error of link ``k``'s rates that adds up to a quarter of a cycle between two of its anchors [m/s]."""
    samples = layout.record.anchors[k].sample
    interval = float(np.median(np.diff(samples))) / layout.record.fs if samples.size > 1 else 1.0
    return layout.wavelength(k) / 4 / interval


@dataclass(frozen=True)
class _RatesAssumption(LinkAssumption):
    """An assumption whose error is one of the rates [m/s]."""

    sigma_if_unknown = FASTEST_DRIFT_M_PER_S

    def once_fallen(self, error: float, size: float, layout: Layout) -> dict[Key, float]:
        """If the rates err too much to count the cycles between two anchors, the anchors are off by what they miss."""
        sigmas = super().once_fallen(error, size, layout)
        if abs(error) > _countable_rate_error(layout, self.link):
            sigmas[AnchorsOf(self.link)] = size * layout.record.duration
        return sigmas

    def doubts_rates_of(self, k: int) -> bool:
        return k == self.link


@dataclass(frozen=True)
class RateBiasAsStated(_RatesAssumption):
    """The mean error of the link's rates over the record is zero, within their stated bias."""

    finding = "the sidebands' rates err by {size:.3g} m/s, beyond their stated bias. That was corrected"
    explanation = "an error of {size:.3g} m/s in the sidebands' rates"

    def row(self, layout: Layout) -> Row:
        """Its sigma also allows for three sigmas of the carrier's phase that leaks into the shape over the record."""
        record = layout.record
        leak = 3 * np.sqrt(record.errors.leak[self.link]) / record.duration
        sigma = (layout.links[self.link].noise.rate_bias + leak) * C_M_PER_S
        return Row({RateBias(self.link): 1.0}, 0.0, sigma, self)


@dataclass(frozen=True)
class SlopeIsUsual(_RatesAssumption):
    """From one ``knot`` to the next, the error of the link's rates stays near its mean over the record."""

    finding = "the sidebands' rates err by {size:.3g} m/s for some hours from {time:.0f} s. That was corrected"
    explanation = "an error of {size:.3g} m/s in the sidebands' rates from {time:.0f} s"

    knot: int

    def row(self, link: LinkLayout) -> Row:
        """``slope − rate bias = 0``. A link's only slope cannot be told from its bias, and is not tested."""
        readouts = (link.noise.isi_readout, link.noise.delta_m_readout)
        readout_wander = np.sqrt(sum(each.step_variance(KNOT_SPACING_S) for each in readouts)) * C_M_PER_S
        sigma = np.hypot(
            max(LEAST_WANDER_M, readout_wander) / KNOT_SPACING_S, link.noise.rate_bias * C_M_PER_S / BIAS_OVER_WANDER
        )
        is_only_slope = link.slope(0) == link.slope(link.start.size - 1)
        terms: dict[Key, float] = {Slope(self.link, self.knot): 1.0, RateBias(self.link): -1.0}
        return Row(terms, 0.0, sigma, None if is_only_slope else self)

    def false_alarm_rate(self, rates: FalseAlarmRates) -> float:
        return rates.of_a_moment


@dataclass(frozen=True)
class BridgeHolds(LinkAssumption):
    """Across the gap before a phase ``arc``, the range has done what the rates on both sides predict."""

    sigma_if_unknown = UNCALIBRATED_M
    finding = "the range misses its bridge by {size:.3g} m at {time:.0f} s, as if a clock had jumped in the gap"
    explanation = "a jump of the range by {size:.3g} m near {time:.0f} s"

    arc: int

    def row(self, link: LinkLayout) -> Row:
        """The two arcs' guesses already differ as the bridge says, so their corrections agree within its sigma."""
        subarc = int(np.searchsorted(link.arc, self.arc))
        before = link.range_terms(subarc - 1, int(link.start[subarc]))
        terms = {Constant(self.link, subarc): 1.0} | {unknown: -factor for unknown, factor in before.items()}
        return Row(terms, 0.0, link.arcs.bridge_sigma[self.arc] * C_M_PER_S + EXACT_M, self)

    def false_alarm_rate(self, rates: FalseAlarmRates) -> float:
        return rates.of_a_moment

    @classmethod
    def faults(cls, places: Mapping[Self, float], layout: Layout, rates: FalseAlarmRates) -> Iterator[Fault]:
        """Each bridge alone; and for each gap and clock, the bridges that a jump of that clock would break together."""
        yield from super().faults(places, layout, rates)
        bridges = sorted(places, key=lambda bridge: (places[bridge], bridge.link, bridge.arc))
        gap_ends = np.array([places[bridge] for bridge in bridges])
        for bridge in bridges:
            gap_start = layout.links[bridge.link].arcs.stop[bridge.arc - 1]
            first, stop = np.searchsorted(gap_ends, [gap_start, places[bridge] + _SAME_GAP_S * layout.record.fs])
            for clock in (RECEIVER[bridge.link], EMITTER[bridge.link]):
                broken = [each for each in bridges[first:stop] if clock in (RECEIVER[each.link], EMITTER[each.link])]
                if len(broken) > 1:
                    yield Fault.at_rate(tuple(broken), rates.of_a_moment)
