"""The inputs of the adjustment. Each is the label of its rows, so that a misfit can be laid at its door."""

from dataclasses import dataclass

from fusion.numerics import LINKS


@dataclass(frozen=True)
class Input:
    """Some measurements whose noise the model claims to know."""

    @property
    def name(self) -> str:
        """What the user knows them as."""
        raise NotImplementedError


@dataclass(frozen=True)
class PrnrOf(Input):
    """The means of one link's PRNR."""

    link: int

    @property
    def name(self) -> str:
        return f"the PRNR of link {LINKS[self.link]}"


@dataclass(frozen=True)
class AnchorsOf(Input):
    """The means of one link's phase anchors."""

    #: Why no SBR integer is applied once they are loosened.
    no_sbr_because = "its anchors disagree with the integrated rates"

    link: int

    @property
    def name(self) -> str:
        return f"the phase anchors of link {LINKS[self.link]}"


@dataclass(frozen=True)
class TdiRanging(Input):
    """TDIR's ranges of all links."""

    @property
    def name(self) -> str:
        return "TDI ranging"
