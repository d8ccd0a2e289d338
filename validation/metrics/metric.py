"""A metric, and the forms in which metrics and curves are handed on."""

from collections.abc import Iterator
from dataclasses import dataclass

from fusion.support import Floats

#: Group, metric, the six values, and their scatter.
Rows = Iterator[tuple[str, str, Floats, Floats | float]]
#: Plotted numbers by name, each with its unit.
Curves = dict[str, tuple[Floats, str]]


@dataclass(frozen=True)
class Metric:
    """One measured figure of a run.

    Attributes
    ----------
    value : float
        Lengths are in metres.
    unit : str
        Empty for a ratio or a count.
    scatter : float
        The standard deviation by which another seed would move its size.
    """

    value: float
    unit: str
    scatter: float = 0.0
