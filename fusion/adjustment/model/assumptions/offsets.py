"""What is assumed of the PRNR's offset: it is calibrated, it drifts only as stated, and it does not step unseen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.assumptions.assumption import FalseAlarmRates, Fault, LinkAssumption
from fusion.adjustment.model.layout import Layout, LinkLayout
from fusion.adjustment.model.priors import EXACT_M, FASTEST_DRIFT_M_PER_S, UNCALIBRATED_M
from fusion.adjustment.model.unknowns import CalibrationError, Drift
from fusion.numerics import DISTANT, LINKS, Key, Row
from fusion.support import C_M_PER_S

#: Once one calibration has fallen, each further one multiplies the odds that the next is wrong by this factor.
_DISCREDIT = 6.0


def _log_odds_after(fallen: int) -> float:
    """The log-odds that a calibration is wrong if so many others are. They are even once half of them have fallen."""
    return (fallen - 3) * np.log(_DISCREDIT) if fallen else -np.inf


def _by_arm(faults: Sequence[Fault]) -> Iterator[Sequence[Fault]]:
    """The faults of each arm's two links together. The closure resists either alone, and is blind to the pair."""
    for k in range(3):
        yield [fault for fault in faults if fault.first.links[0] in (LINKS[k], LINKS[DISTANT[k]])]


@dataclass(frozen=True)
class CalibrationHolds(LinkAssumption):
    """``b(t₀) = the calibration's stated error``: stage 1 has removed the link's offset as well as it claims.

    Its warning waits for the final estimate of the offset, and so comes from :meth:`warning`.
    """

    sigma_if_unknown = UNCALIBRATED_M
    explanation = "a wrong calibration of the PRNR's offset"
    #: Why no SBR integer is applied on its link while the offset is left in.
    no_sbr_because = "the data contradict the PRNR's calibration, as if its offset were miscalibrated or had changed"

    def row(self, link: LinkLayout, stepped: float = 0.0, sigma: float = 0.0) -> Row:
        """The calibration holds once the offset has ``stepped`` [m], within a further ``sigma`` [m]."""
        terms = link.offset_terms(0, link.epoch) | {CalibrationError("prnr", self.link): -1.0}
        return Row(terms, -stepped, float(np.hypot(sigma, EXACT_M)), self)

    def unplaced_row(self, link: LinkLayout) -> Row:
        """The row until the tests are done: the calibration may belong to the interval before or after any step."""
        stepped = np.cumsum([0.0, *(step.size * C_M_PER_S for step in link.history.steps)])
        return self.row(link, sigma=np.abs(stepped).max())

    @classmethod
    def tried_together(cls, faults: Sequence[Fault]) -> Iterator[Sequence[Fault]]:
        """All of them, since one laboratory has made them; and the two of each arm."""
        yield faults
        yield from _by_arm(faults)

    @classmethod
    def joint_log_odds(cls, faults: Sequence[Fault]) -> float:
        """Each calibration that is wrong makes the next one less credible, beyond the odds that it has alone."""
        return sum(max(fault.log_odds, _log_odds_after(fallen)) for fallen, fault in enumerate(faults))

    def warning(self, offset: float, sigma: float, *, by_tdir: bool, subtracted: bool) -> str:
        """The warning for an ``offset`` with its ``sigma`` [m], which TDIR shows alone or only the adjustment does."""
        if by_tdir:
            found = f"TDIR finds a PRNR offset of {offset:.2f} ± {sigma:.2f} m"
        else:
            found = (
                "the anchors, the closure or other links' offsets contradict the calibration, so the PRNR's offset is "
                f"taken for unknown: {offset:.2f} ± {sigma:.2f} m"
            )
        consequence = "It was subtracted" if subtracted else "It was not subtracted, so sigma includes it"
        return f"Link {LINKS[self.link]}: {found}. {consequence}."


#: The six links' calibrations.
CALIBRATIONS = tuple(CalibrationHolds(k) for k in range(6))


@dataclass(frozen=True)
class DriftAsStated(LinkAssumption):
    """``ḃ = 0`` within the calibration's sigma: stage 1 has removed the offset's drift."""

    sigma_if_unknown = FASTEST_DRIFT_M_PER_S
    finding = "the PRNR's offset drifts by {daily:.3g} m/day. The ranges are free of that drift"
    explanation = "a drift of the PRNR's offset by {daily:.3g} m/day"

    def row(self, layout: Layout) -> Row:
        """Without a stated sigma, the drift is so small that it adds ``EXACT_M`` by the record's end."""
        record = layout.record
        since_epoch = record.duration + abs(record.span[0] - layout.links[self.link].epoch) / record.fs
        sigma = record.errors.drift_sigma[self.link] * C_M_PER_S + EXACT_M / since_epoch
        return Row({Drift(self.link): 1.0}, 0.0, sigma, self)


def step_size_terms(link: LinkLayout, interval: int) -> dict[Key, float]:
    """The step of the offset with which an interval begins, as a factor for each unknown [m]."""
    return link.step_terms(interval) | dict.fromkeys(link.step_terms(interval - 1), -1.0)


@dataclass(frozen=True)
class NoStep(LinkAssumption):
    """The offset has not stepped in the gap, or at the jump, with which an ``interval`` begins."""

    sigma_if_unknown = UNCALIBRATED_M
    finding = "the PRNR's offset steps by {size:.3g} m near {time:.0f} s, as far as the data can tell"
    explanation = "a step of the PRNR's offset by {size:.3g} m near {time:.0f} s"

    interval: int

    def row(self, link: LinkLayout) -> Row:
        """``step = 0``."""
        return Row(step_size_terms(link, self.interval), 0.0, EXACT_M, self)

    def false_alarm_rate(self, rates: FalseAlarmRates) -> float:
        return rates.of_a_moment
