"""A metric, and the forms in which metrics and curves are handed on."""

from dataclasses import dataclass
from typing import NamedTuple

from fusion.support import Floats
from scenarios.metrics import MetricKind, metric_kind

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


class Row(NamedTuple):
    """One metric on all six links, or its single value in a group that has no links.

    ``scatter`` is as in :class:`Metric`. It is zero for a metric that states none.
    """

    group: str
    name: str
    values: Floats
    scatter: Floats | float = 0.0


class KeyParts(NamedTuple):
    """The parts of a key ``group.name.link``. A part that the key lacks is empty."""

    group: str
    name: str = ""
    link: str = ""


def split_key(key: str) -> KeyParts:
    """Split a key such as ``best.rms.12`` into its parts."""
    return KeyParts(*key.split(".", 2))


def join_key(group: str, name: str, link: str = "") -> str:
    """The key ``group.name.link``, or ``group.name`` if there is no link."""
    return f"{group}.{name}.{link}" if link else f"{group}.{name}"


def without_link(key: str) -> str:
    """The part ``group.name`` of a key, which stands for the metric on all links together."""
    group, name, _ = split_key(key)
    return join_key(group, name)


def kind_of(key: str) -> MetricKind:
    """The unit of the metric that a key names, and how a change in it is judged."""
    group, name, _ = split_key(key)
    return metric_kind(group, name)
