"""What every assumption declares: its row, its test, what becomes of it when it falls, and what the user is told."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from scipy.special import chdtri, ndtr

from fusion.adjustment.model.layout import Layout
from fusion.numerics import LINKS, Key
from fusion.support import DAY_S

#: An explanation is ruled out if it fits worse than the best one by more than chance allows at this rate.
SUSPICION = 1e-3
#: The difference in χ² that this rate stands for: 10.8.
MARGIN = float(chdtri(1, SUSPICION))


@dataclass(frozen=True)
class FalseAlarmRates:
    """The rates from which every threshold follows.

    A test of a whole link fails from so many ``sigmas`` on, which is the setting ``fusion.offset_threshold``. The
    record has so many ``moments`` at which something is assumed, such as gaps and knots.
    """

    sigmas: float
    moments: int

    @property
    def of_a_link(self) -> float:
        """The false-alarm rate of one test of a whole link: 6e-5 for four sigmas."""
        return 2 * float(ndtr(-self.sigmas))

    @property
    def of_a_moment(self) -> float:
        """The false-alarm rate of a test of one moment. All such tests share the false alarms of six others."""
        return self.of_a_link * 6 / max(self.moments, 6)


@dataclass(frozen=True)
class Test:
    """Baarda's test of some ``assumptions`` together. They fall if χ² drops by over ``threshold`` without them."""

    __test__ = False  # for pytest, which would take it for a class of tests

    assumptions: tuple["Assumption", ...]
    threshold: float

    @classmethod
    def at_rate(cls, assumptions: tuple["Assumption", ...], rate: float) -> Self:
        """The test with a given false-alarm rate. Each assumption adds one degree of freedom."""
        return cls(assumptions, float(chdtri(len(assumptions), rate)))

    @property
    def first(self) -> "Assumption":
        """The first of the assumptions, which are all of one kind."""
        return self.assumptions[0]


@dataclass(frozen=True)
class Evidence:
    """Logarithms of the data's probability, summed over all SBR integers, under three explanations.

    Attributes
    ----------
    kept, given_up
        With an assumption, and without it.
    of_offsets
        Computes it with the assumption, but with every calibration wrong instead.
    """

    kept: float
    given_up: float
    of_offsets: Callable[[], float]


@dataclass(frozen=True)
class Remark:
    """What the user is told of an assumption that has fallen.

    ``link`` is None if it is about all links. A remark that is ``one_of_several`` names an explanation among rivals.
    """

    text: str
    link: str | None = None
    one_of_several: bool = False


@dataclass(frozen=True)
class Assumption:
    """A prior or an observation that could be wrong. It is the label of the rows that state it.

    A subclass has a method ``row``, which takes whatever its caller has at hand, and overrides what differs from the
    defaults here. Its fields say which link or moment it is about, so that two equal instances are the same
    assumption. It takes part once one of its rows is in the model.
    """

    #: The least sigma of its rows once the data single it out as wrong, in the rows' unit.
    sigma_if_unknown: ClassVar[float] = 0.0
    #: Whether only the anchors' integers can show an error in it. It is then left out of the tests without anchors.
    needs_integers: ClassVar[bool] = False
    #: Whether it is tried even if the linear test finds nothing, since whole cycles can hide its error from that.
    hides_in_cycles: ClassVar[bool] = False
    #: Whether it is tested only once, on all the data, and not again in each batch of a long record.
    tested_once: ClassVar[bool] = False
    #: How many wrong calibrations can hide behind it once it has fallen.
    hides_calibrations: ClassVar[int] = 0

    @classmethod
    def tests(cls, places: Mapping[Self, float], layout: Layout, rates: FalseAlarmRates) -> Iterator[Test]:
        """The tests of all assumptions of this kind, given the sample at which each belongs. By default, one each."""
        for assumption in places:
            yield Test.at_rate((assumption,), assumption.false_alarm_rate(rates))

    def false_alarm_rate(self, rates: FalseAlarmRates) -> float:
        """How often its test may fail although it holds. By default, as a test of a whole link."""
        return rates.of_a_link

    def excess_with_integers(self, excess: float, evidence: Evidence) -> float:
        """By how much it fails its test with the anchors, given the ``excess`` of χ²'s drop over the threshold."""
        return excess

    def once_fallen(self, size: float, alone: bool, layout: Layout) -> dict[Key, float]:
        """The further sigma that rows get, by their labels, if its error is found to be of this ``size``.

        This is the adjustment's one rule. An assumption that the data single out ``alone`` becomes unknown. One of
        several that explain the data about as well is loosened by the size that it would need.
        """
        return {self: max(size, self.sigma_if_unknown) if alone else size}

    def doubts_rates_of(self, k: int) -> bool:
        """Whether its fall means that link ``k``'s rates are wrong, so that the estimated slopes must correct them."""
        return False

    def remark(self, size: float, time: float, alone: bool) -> Remark | None:
        """What the user is told of its fall, with the ``size`` of its error and its ``time`` [s]; None for nothing."""
        return None


@dataclass(frozen=True)
class LinkAssumption(Assumption):
    """An assumption about one link. Its two texts may hold ``{size}``, ``{daily}`` (size per day) and ``{time}``."""

    #: A clause that follows "Link 12: " if the data single it out. Without one, it is told as an explanation.
    finding: ClassVar[str] = ""
    #: A phrase that names its error as one explanation among several.
    explanation: ClassVar[str] = ""

    link: int

    def remark(self, size: float, time: float, alone: bool) -> Remark | None:
        singled_out = alone and bool(self.finding)
        template = self.finding if singled_out else self.explanation
        if not template:
            return None
        return Remark(template.format(size=size, daily=size * DAY_S, time=time), LINKS[self.link], not singled_out)
