"""The whole least-squares problem, collected from the observations and the assumptions. Lengths are in metres."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.assumptions.anchors import PathsAreCalibrated, TimeTagsAreRight
from fusion.adjustment.model.assumptions.assumption import Assumption, FalseAlarmRates, Fault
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
from fusion.adjustment.model.slow_noise import SlowNoiseMixture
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
        The false-alarm rates, which give the faults' priors.
    slow_noise
        The models of the PRNR's slow noise.
    """

    layout: Layout
    anchors: list[Anchors]
    common: list[Row]
    batches: list[list[Row]]
    places: dict[Assumption, float]
    false_alarms: FalseAlarmRates
    slow_noise: SlowNoiseMixture

    def faults(self) -> list[Fault]:
        """Every way in which the assumptions that label rows can fail."""
        of_the_record = {row.label: 0.0 for row in self.common if isinstance(row.label, Assumption)}
        by_kind: dict[type[Assumption], dict[Assumption, float]] = {}
        for assumption, sample in (of_the_record | self.places).items():
            by_kind.setdefault(type(assumption), {})[assumption] = sample
        faults: list[Fault] = []
        for kind, places in by_kind.items():
            faults += kind.faults(places, self.layout, self.false_alarms)
        return list(dict.fromkeys(faults))


def _calibration_error_priors(layout: Layout) -> list[Row]:
    """``error = 0`` for the PRNR, the anchors and TDIR on each link, with the calibration's stated covariance.

    Modulation jitter that is slower than the record cannot be told from an error of the anchors, and adds to that.
    """
    terms: list[Terms] = [{CalibrationError(name, k): 1.0} for name in MEASUREMENTS for k in range(6)]
    jitter = [shared_jitter(layout, k) if name == "anchors" else 0.0 for name in MEASUREMENTS for k in range(6)]
    covariance = (layout.record.errors.covariance + np.diag(jitter)) * C_M_PER_S**2
    floor = EXACT_M**2 + _INDEPENDENT_SHARE * np.diag(covariance)
    return decorrelated(terms, np.zeros(len(terms)), covariance + np.diag(floor))


def _common_rows(layout: Layout, slow_noise: SlowNoiseMixture) -> Iterator[Row]:
    """What is known or assumed of the unknowns that the whole record shares."""
    yield from _calibration_error_priors(layout)
    yield TimeTagsAreRight().row()
    for k, link in enumerate(layout.links):
        yield slow_noise.row(k)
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
    """Collect the rows, and sort them into batches. An error of a whole link is to be found from ``sigmas`` on.

    ``given`` are TDIR's sums from a longer record, which take the place of this record's own.
    """
    anchors = [Anchors.of(layout, k) for k in range(6)]
    batches: list[list[Row]] = [[] for _ in range(layout.batch_count)]
    places: dict[Assumption, float] = {}
    for observation in _observations(layout, anchors, given, sigmas):
        for sample, row in observation.rows(layout):
            batches[layout.batch_at(sample)].append(row)
            if isinstance(row.label, Assumption):
                places[row.label] = sample
    slow_noise = SlowNoiseMixture.of(layout)
    common = list(_common_rows(layout, slow_noise))
    return Model(layout, anchors, common, batches, places, FalseAlarmRates(sigmas, len(places)), slow_noise)
