"""What an append has done to the ranges that were there before it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fusion.data import Crosschecks, Flag, Ranges, Telemetry
from fusion.numerics import DISTANT, LINKS
from fusion.readers import common
from fusion.support import C_M_PER_S, Floats, Mask
from fusion.windows import sample_count


class _Peak(NamedTuple):
    """The ``size`` of a change, and the ``link`` and the ``time`` [s] at which it lies."""

    size: float = 0.0
    link: str = ""
    time: float = 0.0

    @classmethod
    def of(cls, sizes: Floats, time: Floats) -> "_Peak":
        """The largest of some sizes by link and sample. NaN counts as none."""
        link, sample = np.unravel_index(np.argmax(np.nan_to_num(sizes)), sizes.shape)
        return cls(float(np.nan_to_num(sizes[link, sample])), LINKS[link], float(time[sample]))


@dataclass
class _Changes:
    """The differences between earlier and later ranges, gathered a window at a time.

    Attributes
    ----------
    largest, in_sigmas
        The largest change [s], and the largest in units of the earlier sigma.
    samples
        By what has happened to them, the number of such samples on each link.
    """

    context: Telemetry
    largest: _Peak = field(default_factory=_Peak)
    in_sigmas: _Peak = field(default_factory=_Peak)
    samples: dict[str, Floats] = field(default_factory=dict)

    def add(self, old: Ranges, new: Ranges) -> None:
        """Take in two versions of the same samples."""
        change = np.abs(new.pseudorange - old.pseudorange)
        self.largest = max(self.largest, _Peak.of(change, new.time))
        self.in_sigmas = max(self.in_sigmas, _Peak.of(change / old.sigma, new.time))

        had_range = np.isfinite(old.pseudorange)
        has_range = np.isfinite(new.pseudorange)
        had_sbr = old.flags & Flag.NO_SBR.value == 0
        has_sbr = new.flags & Flag.NO_SBR.value == 0
        other_code = change > (self.context.code_length or np.inf) / 2
        other_cycle = change > 1 / self.context.modulation_frequency[DISTANT, None] / 2
        happened: dict[str, Mask] = {
            "PRN": other_code,
            "SBR": had_sbr & has_sbr & other_cycle & ~other_code,
            "range lost": had_range & ~has_range,
            "range gained": has_range & ~had_range,
            "SBR lost": had_sbr & has_range & ~has_sbr,
            "SBR gained": had_range & has_sbr & ~had_sbr,
        }
        for what, where in happened.items():
            self.samples[what] = self.samples.get(what, 0) + where.sum(axis=1)

    def sentences(self, beginnings: dict[str, str]) -> Iterator[str]:
        """For each thing that has happened, its beginning of a sentence, with the links and the longest time on one."""
        for what, beginning in beginnings.items():
            counts = self.samples.get(what, np.zeros(6))
            if links := [LINKS[k] for k in np.flatnonzero(counts)]:
                where = "all links" if len(links) == 6 else f"link{'s' if links[1:] else ''} {', '.join(links)}"
                yield f"{beginning} for up to {counts.max() / self.context.fs:.6g} s on {where}."

    def summary(self) -> str:
        """Whether the earlier ranges were revised, and by how much."""
        if not self.largest.size:
            return "No earlier range was revised."
        size, link, time = self.largest
        length = size * C_M_PER_S
        by = f"{length:.3g} m" if length >= 1 else f"{length * 1e3:.3g} mm"
        return (
            f"Earlier ranges were revised by up to {by} (link {link} near {time:.0f} s), "
            f"and by up to {self.in_sigmas.size:.2g} times their earlier sigma."
        )


def revision_of(old: Ranges, renewed: Iterable[Ranges], context: Telemetry) -> Crosschecks:
    """The warnings and notes on how some ``renewed`` windows differ from the ``old`` result.

    An integer has changed where a range has moved by more than half of that integer's period. ``context`` gives those.
    """
    old_start = old.first_sample + round((old.epoch - context.epoch) * context.fs)
    changes = _Changes(context)
    for new in renewed:
        own = range(new.first_sample, new.first_sample + sample_count(new))
        if both := common(own, range(old_start, old_start + sample_count(old))):
            before = old.crop(both.start - old_start, both.stop - old_start)
            changes.add(before, new.crop(both.start - own.start, both.stop - own.start))

    integers = list(changes.sentences({name: f"The {name} integer has changed" for name in ("PRN", "SBR")}))
    losses = {"range lost": "Earlier ranges were withdrawn", "SBR lost": "SBR was withdrawn from earlier ranges"}
    gains = {"range gained": "Gaps in the earlier ranges were filled", "SBR gained": "Earlier ranges have gained SBR"}
    summary = changes.summary() if integers else f"{changes.summary()} No integer has changed."
    return Crosschecks(warnings=[*integers, *changes.sentences(losses)], notes=[summary, *changes.sentences(gains)])
