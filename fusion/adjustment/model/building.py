"""The whole least-squares problem, collected from the observations and the assumptions. Lengths are in metres."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from fusion.adjustment.model.assumptions.anchors import PathsAreCalibrated, TimeTagsAreRight
from fusion.adjustment.model.assumptions.assumption import Assumption, FalseAlarmRates, Test
from fusion.adjustment.model.assumptions.offsets import CalibrationHolds, DriftAsStated
from fusion.adjustment.model.assumptions.rates import RateBiasAsStated
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.model.observations import OBSERVABLES
from fusion.adjustment.model.observations.anchors import Anchors, shared_jitter
from fusion.adjustment.model.observations.continuity import Continuity, OffsetSteps
from fusion.adjustment.model.observations.observation import Observation
from fusion.adjustment.model.observations.prnr import Prnr
from fusion.adjustment.model.observations.tdir import GivenOffsets, ShortTdir, Tdir
from fusion.adjustment.model.priors import EXACT_M
from fusion.adjustment.model.unknowns import CalibrationError
from fusion.adjustment.summaries.calibration_errors import MEASUREMENTS
from fusion.data import OffsetBlocks
from fusion.numerics import Row, Terms, decorrelated
from fusion.support import C_M_PER_S

#: The calibration's errors may be fully correlated. This share of each variance keeps their covariance invertible.
_INDEPENDENT_SHARE = 1e-12


@dataclass(frozen=True)
class Model:
    """The rows of a record.

    Attributes
    ----------
    anchors
        By link, the anchors in their phase arcs.
    common
        The priors of the unknowns that the whole record shares.
    batches
        All other rows, by batch.
    places
        For each assumption in the batches, the sample at which it belongs.
    false_alarms
        The false-alarm rates of the tests.
    """

    layout: Layout
    anchors: list[Anchors]
    common: list[Row]
    batches: list[list[Row]]
    places: dict[Assumption, float]
    false_alarms: FalseAlarmRates

    def tests(self) -> list[Test]:
        """The tests of every assumption that labels a row."""
        of_the_record = {cast(Assumption, row.label): 0.0 for row in self.common if row.label}
        by_kind: dict[type[Assumption], dict[Assumption, float]] = {}
        for assumption, sample in (of_the_record | self.places).items():
            by_kind.setdefault(type(assumption), {})[assumption] = sample
        tests: list[Test] = []
        for kind, places in by_kind.items():
            tests += kind.tests(places, self.layout, self.false_alarms)
        return list(dict.fromkeys(tests))


def _calibration_error_priors(layout: Layout) -> list[Row]:
    """``error = 0`` for the PRNR, the anchors and TDIR on each link, with the calibration's stated covariance.

    Modulation jitter that is slower than the record cannot be told from an error of the anchors, and adds to that.
    """
    terms: list[Terms] = [{CalibrationError(name, k): 1.0} for name in MEASUREMENTS for k in range(6)]
    jitter = [shared_jitter(layout, k) if name == "anchors" else 0.0 for name in MEASUREMENTS for k in range(6)]
    covariance = (layout.record.errors.covariance + np.diag(jitter)) * C_M_PER_S**2
    floor = EXACT_M**2 + _INDEPENDENT_SHARE * np.diag(covariance)
    return decorrelated(terms, np.zeros(len(terms)), covariance + np.diag(floor))


def _common_rows(layout: Layout) -> Iterator[Row]:
    """What is known or assumed of the unknowns that the whole record shares."""
    yield from _calibration_error_priors(layout)
    yield TimeTagsAreRight().row()
    for k, link in enumerate(layout.links):
        yield Prnr(k).slow_noise_prior(layout)
        yield DriftAsStated(k).row(layout)
        yield RateBiasAsStated(k).row(layout)
        yield PathsAreCalibrated(k).row(layout)
        yield CalibrationHolds(k).unplaced_row(link)


def _observations(
    layout: Layout, anchors: list[Anchors], given: OffsetBlocks | None, sigmas: float
) -> Iterator[Observation]:
    """Every observation of the record."""
    record = layout.record
    for observable in OBSERVABLES:
        if windows := record.measured.get(observable.__name__):
            yield observable(windows)
    if given:
        yield GivenOffsets(given, sigmas)
    elif record.tdir:
        yield Tdir(record.tdir, record.tdir_residual)
    else:
        yield ShortTdir(record.prn_fixes)
    for k in range(6):
        yield from (Continuity(k), OffsetSteps(k), Prnr(k), anchors[k])


def build_model(layout: Layout, given: OffsetBlocks | None, sigmas: float) -> Model:
    """Collect the rows, and sort them into batches. A test of a whole link is to fail from ``sigmas`` on.

    ``given`` are TDIR's sums from a longer record, which take the place of this record's own.
    """
    anchors = [Anchors.of(layout, k) for k in range(6)]
    batches: list[list[Row]] = [[] for _ in range(layout.batch_count)]
    places: dict[Assumption, float] = {}
    for observation in _observations(layout, anchors, given, sigmas):
        for sample, row in observation.rows(layout):
            batches[layout.batch_at(sample)].append(row)
            if row.label:
                places[cast(Assumption, row.label)] = sample
    return Model(layout, anchors, list(_common_rows(layout)), batches, places, FalseAlarmRates(sigmas, len(places)))
