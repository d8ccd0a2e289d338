"""The prior of the PRNR's slow noise, which passes for an offset: a mixture of Gaussians, one for each model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.adjustment.model.layout import Layout
from fusion.adjustment.model.unknowns import SlowNoise
from fusion.integrity import SlowModels
from fusion.numerics import Key, Row, held_variance
from fusion.support import C_M_PER_S, Floats

#: The slow noise has at least this share of the variance of the PRNR's mean. That widens no sigma noticeably, and
#: keeps the prior far enough from zero to be exchanged for another without loss to rounding.
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class SlowNoiseMixture:
    """By link, the variance of the unknown ``SlowNoise`` under each model of the noise. Variances are in m².

    Attributes
    ----------
    log_likelihood
        What each link's cells say of each model: shape (link, model).
    of_spectrum
        By link, the variance of the PRNR's mean that the PRNR's own rows hold already.
    least, further
        By link, the variance that every model gives, and by link and model what comes on top of that.
    """

    models: SlowModels
    log_likelihood: Floats
    of_spectrum: Floats
    least: Floats
    further: Floats

    @classmethod
    def of(cls, layout: Layout) -> Self:
        """Take the models from the record's noise.

        Every model has the bias from rejected outliers, the variance of a user's noise reduction, and whatever the
        batches leave out by taking their means for independent.
        """
        of_spectrum = np.empty(6)
        least = np.empty(6)
        further = []
        batches = layout.batch_count
        for k, link in enumerate(layout.links):
            count = float(link.arcs.cells.weight.sum()) or layout.record.duration * link.fs
            spectrum = link.noise.spectrum
            of_spectrum[k] = spectrum.mean_variance(count)
            left_out = of_spectrum[k] - spectrum.mean_variance(count / batches) / batches
            least[k] = max(left_out, _LEAST_SHARE * of_spectrum[k])
            least[k] += link.noise.clipped**2 + layout.record.stage_variance[k]
            excess = np.maximum(link.history.record_noise.mean_variances(count) - of_spectrum[k], 0.0)
            further.append(excess * layout.record.has_prnr[k])  # without cells, only the windows' spectrum counts
        noises = [link.history.record_noise for link in layout.links]
        log_likelihood = np.array([noise.evidence.log_likelihood for noise in noises])
        metres = C_M_PER_S**2
        return cls(noises[0].models, log_likelihood, of_spectrum * metres, least * metres, np.array(further) * metres)

    def row(self, k: int) -> Row:
        """``slow noise = 0`` with the least variance. The unknown is also the row's label, by which it is widened."""
        return Row({SlowNoise(k): 1.0}, 0.0, float(np.sqrt(self.least[k])), SlowNoise(k))

    def sigmas(self, probability: Floats) -> dict[Key, float]:
        """The further sigma of each link's row [m] that stands for the mixture, given the models' ``probability``."""
        sigmas: dict[Key, float] = {}
        for k in range(6):
            common = self.of_spectrum[k] + self.least[k]
            held = held_variance(probability[k], common + self.further[k])
            sigmas[SlowNoise(k)] = float(np.sqrt(max(held - common, 0.0)))
        return sigmas
