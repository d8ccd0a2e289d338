"""What every assumption declares: its row, how likely it is to fail, what becomes of it then, and the user's words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from scipy.special import ndtr

from fusion.adjustment.model.layout import Layout
from fusion.numerics import LINKS, Key, log_prior_odds
from fusion.support import DAY_S

#: What is less probable than this is neglected: an explanation among its rivals, or that a test misses an error.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class FalseAlarmRates:
    """The rates from which every fault's prior follows.

    An error of a whole link becomes likelier than not from so many ``sigmas`` on, which is the setting
    ``fusion.offset_threshold``. The record has so many ``moments`` at which something is assumed, such as gaps.
    """

    sigmas: float
    moments: int

    @property
    def of_a_link(self) -> float:
        """The false-alarm rate for one assumption about a whole link: 6e-5 for four sigmas."""
        return max(2 * float(ndtr(-self.sigmas)), 1e-300)

    @property
    def of_a_moment(self) -> float:
        """The false-alarm rate for an assumption about one moment. All these share the false alarms of six others."""
        return self.of_a_link * 6 / max(self.moments, 6)


@dataclass(frozen=True)
class Fault:
    """That some ``assumptions`` of one kind fail for one cause, with errors of one scale; and its prior log-odds."""

    assumptions: tuple["Assumption", ...]
    log_odds: float

    @classmethod
    def at_rate(cls, assumptions: tuple["Assumption", ...], rate: float) -> Self:
        """The fault that chance alone makes likelier than not at a given false-alarm rate."""
        return cls(assumptions, log_prior_odds(rate, len(assumptions)))

    @property
    def first(self) -> "Assumption":
        """The first of the assumptions, which speaks for all."""
        return self.assumptions[0]


@dataclass(frozen=True)
class Assumption:
    """A prior or an observation that could be wrong. It is the label of the one row that states it.

    A subclass has a method ``row``, which takes whatever its caller has at hand, and overrides what differs from the
    defaults here. Its fields say which link or moment it is about, so that two equal instances are the same
    assumption. It takes part once its row is in the model.

    Its texts may hold ``{size}`` for its error, ``{daily}`` for that per day, and ``{time}``.
    """

    #: The size of its error if it has fallen and nothing measures that, in the row's unit.
    sigma_if_unknown: ClassVar[float]
    #: Whether it is tried whenever the anchors misfit, since whole cycles can hide its error from the linear test.
    hides_in_cycles: ClassVar[bool] = False
    #: What the user is told if the data single it out. If it is empty, nothing is told here.
    finding: ClassVar[str] = ""
    #: A phrase that names its error as one cause among several.
    explanation: ClassVar[str]

    @classmethod
    def faults(cls, places: Mapping[Self, float], layout: Layout, rates: FalseAlarmRates) -> Iterator[Fault]:
        """The ways in which assumptions of this kind can fail, given the sample of each. By default, one by one."""
        for assumption in places:
            yield Fault.at_rate((assumption,), assumption.false_alarm_rate(rates))

    @classmethod
    def tried_together(cls, faults: Sequence[Fault]) -> Iterator[Sequence[Fault]]:
        """Those sets of some faults of this kind that may explain the data where none of their members alone does."""
        return iter(())

    @classmethod
    def joint_log_odds(cls, faults: Sequence[Fault]) -> float:
        """The prior log-odds that just these faults of this kind are present. By default, they are independent."""
        return sum(fault.log_odds for fault in faults)

    def false_alarm_rate(self, rates: FalseAlarmRates) -> float:
        """How often it may fall although it holds. By default, it is about a whole link."""
        return rates.of_a_link

    def once_fallen(self, error: float, size: float, layout: Layout) -> dict[Key, float]:
        """By label, the further sigma of rows if it has fallen by about ``error``, and may have by ``size``."""
        return {self: size}

    def doubts_rates_of(self, k: int) -> bool:
        """Whether its fall means that link ``k``'s rates are wrong, so that the estimated slopes must correct them."""
        return False

    @property
    def links(self) -> tuple[str, ...]:
        """The names of the links that it is about; none if it is about all."""
        return ()

    def words(self, template: str, error: float, time: float) -> str:
        """One of its texts, for a row that is exceeded by ``error`` and that belongs at a ``time`` [s]."""
        return template.format(size=error, daily=error * DAY_S, time=time)


@dataclass(frozen=True)
class LinkAssumption(Assumption):
    """An assumption about one link. Its ``finding`` is a clause that follows "Link 12: "."""

    link: int

    @property
    def links(self) -> tuple[str, ...]:
        return (LINKS[self.link],)
