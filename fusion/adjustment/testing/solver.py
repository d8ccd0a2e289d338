"""The solve. A long record is taken in parts, of which each sees all others through the unknowns that they share.

What the other parts say enters as a few rows, from which their own unknowns are eliminated. So the result is that of
one large solve, at a cost that grows only with the record's length. A short record is a single part.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fusion.adjustment.model.assumptions import list_assumptions
from fusion.adjustment.model.building import Model
from fusion.adjustment.testing.integers import Candidate, Integers, held
from fusion.adjustment.testing.residual_tests import Finding, Tests
from fusion.data import FusionSettings
from fusion.numerics import Fit, Key, Row, System


def _keys(rows: Sequence[Row]) -> set[Key]:
    return {key for row in rows for key in row.terms}


@dataclass
class Solver:
    """A model as the tests leave it.

    Attributes
    ----------
    loosened, findings
        The further sigma of each row that was contradicted, and what was found of it.
    common
        The model's common priors, by then with the calibration in its place.
    earlier
        For each part, what all parts before it say.
    """

    model: Model
    settings: FusionSettings
    loosened: dict[Key, float]
    common: list[Row]
    findings: list[Finding] = field(default_factory=list)
    earlier: list[list[Row]] = field(default_factory=lambda: [[]])

    def test(self) -> None:
        """Go through the parts in order, and loosen what the data so far contradict.

        Each part is tested together with the next, so that a gap at its end is seen from both sides. The trusted
        differences of its integers are then held, which ties the parts as closely as the anchors can.
        """
        parts, shared = self.model.parts, _keys(self.common)
        assumptions = list_assumptions(self.model, self.settings.offset_threshold)
        last_use = {key: number for number, rows in enumerate(parts) for key in _keys(rows)}
        for number, rows in enumerate(parts[:-1] or parts):
            following = parts[number + 1] if len(parts) > 1 else []
            system = System([*self.common, *self.earlier[number], *rows, *following])
            tests = Tests(system, self.model, self.loosened, self.settings.offset_threshold)
            # The test of the paths is the most ready to fail, so it gets one look, at all the data.
            sees_all = number >= len(parts) - 2
            self.findings += tests.run([each for each in assumptions if sees_all or each.kind != "path"])
            self.loosened = tests.loosened(tests.faults)
            if len(parts) == 1:
                return
            own = _keys(rows)
            for each in Integers(system.solve(self.loosened)).differences():
                if each.probability >= self.settings.min_probability and own.issuperset(each.terms):
                    rows.append(held(each.terms, each.integer))
            past = System([*self.earlier[number], *rows])
            kept = {key for key in past.columns if key in shared or last_use[key] > number}
            self.earlier.append(past.reduced(self.loosened, kept))

    def last_part(self, common: Sequence[Row]) -> System:
        """The last part with other common priors. It holds all that the record says of the common unknowns."""
        return System([*common, *self.earlier[-1], *self.model.parts[-1]])

    def systems(self) -> Iterator[tuple[int, System]]:
        """Each part's number with its system, from the last to the first."""
        parts, shared = self.model.parts, _keys(self.common)
        first_use = {key: number for number, rows in reversed(list(enumerate(parts))) for key in _keys(rows)}
        later: list[Row] = []
        for number in reversed(range(len(parts))):
            yield number, System([*self.common, *self.earlier[number], *parts[number], *later])
            if number:
                future = System([*parts[number], *later])
                kept = {key for key in future.columns if key in shared or first_use[key] < number}
                later = future.reduced(self.loosened, kept)

    def fix_integers(self, system: System, real: Fit, decided: dict[Key, Candidate], withheld: set[Key]) -> Fit:
        """The solution with the trusted integers held. Those that no part has met yet are entered in ``decided``."""
        integers = Integers(real)
        for key, candidate in integers.singles().items():
            decided.setdefault(key, candidate)

        def is_trusted(candidate: Candidate) -> bool:
            return candidate.probability >= self.settings.min_probability and withheld.isdisjoint(candidate.terms)

        trusted = {key for key in integers.keys if is_trusted(decided[key])}
        rows = [held(decided[key].terms, decided[key].integer) for key in sorted(trusted)]
        for each in integers.differences():
            if is_trusted(each) and not trusted.issuperset(each.terms):
                rows.append(held(each.terms, each.integer))
        return system.solve(self.loosened, rows) if rows else real

    def part_of(self, samples: np.ndarray) -> np.ndarray:
        """The part that holds each of some samples."""
        return np.searchsorted(self.model.part_starts, samples, side="right")
