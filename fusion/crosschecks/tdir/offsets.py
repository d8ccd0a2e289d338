"""TDI ranging on long data: the offsets that are left in the PRNR.

A search brings the offsets near to the best. There, each block of half an hour gives normal equations, once with the
default weights and once with the paper's. Tones need no treatment of their own: they are bins of great weight.
"""

from dataclasses import replace

import numpy as np

from fusion.crosschecks.tdir.band import paper_band
from fusion.crosschecks.tdir.gauss_newton import Linearisation, OffsetProblem, converge, require_enough_data
from fusion.crosschecks.tdir.noise import estimate_noise
from fusion.crosschecks.tdir.normal_equations import NormalEquations, normal_equations, pseudo_inverse
from fusion.crosschecks.tdir.spans import FadedSpan
from fusion.crosschecks.tdir.systematics import Systematics, estimate_flexing
from fusion.crosschecks.tdir.variables import Spectra, with_both_rfis
from fusion.data import OffsetBlocks
from fusion.support import Floats, Progress, silent

#: The least data worth a fit [s].
SHORTEST_S = 600.0
#: The paper's method takes the whole clean band, unless more than this share of that band lies within the paper's.
_LEAST_PAPER_SHARE = 1 / 8
#: A block whose noise exceeds the median by more than this factor, as with a glitch, loses weight in proportion.
_NOISY_BLOCK = 2.0


def _within_paper_band(clean: Spectra, fs: float) -> Spectra:
    """The bins of the ``clean`` band that the paper's method uses."""
    low, high = np.searchsorted(clean.frequency, paper_band(fs))
    if high - low > _LEAST_PAPER_SHARE * clean.frequency.size:
        return clean.within(slice(low, high))
    return clean


def _by_both_methods(
    problem: OffsetProblem, span: FadedSpan, spectra: Spectra, systematics: Systematics
) -> tuple[list[NormalEquations], list[NormalEquations]]:
    """The normal equations of a span's blocks: with the default weights, and with the paper's flat ones."""
    band = systematics.band
    clean = spectra.within(slice(int(np.searchsorted(spectra.frequency, band.edge))))
    noise, whitener = estimate_noise(span, clean, band.step, problem.delay)

    whitened = whitener.whiten_spectra(clean)
    whitened_noise = whitener.whiten_noise(noise)
    default = [normal_equations(block, whitened_noise, systematics) for block in span.blocks(whitened)]

    band_passed = _within_paper_band(clean, problem.fs)
    paper = [normal_equations(block, noise, systematics) for block in span.blocks(band_passed)]
    return default, paper


def _noise_of(block: NormalEquations) -> float:
    """``trace(normal⁻¹ covariance)``: a block's noise power, summed over the combinations of offsets that it sees."""
    return np.trace(pseudo_inverse(block.normal) @ block.covariance)


def _downweight_noisy(blocks: list[NormalEquations]) -> list[NormalEquations]:
    """Take weight from those of a span's blocks that are much noisier than its median block."""
    noise = np.array([_noise_of(block) for block in blocks])
    usual = np.quantile(noise, 0.5, method="lower")
    weights = np.minimum(1.0, _NOISY_BLOCK * usual / noise)
    return [block.weighted(weight) for block, weight in zip(blocks, weights, strict=True)]


def _pool_fragments(blocks: list[NormalEquations], is_fragment: list[bool]) -> list[NormalEquations]:
    """Give the fragments among the whitened ``blocks`` one common ratio of covariance to normal matrix.

    A fragment has too few bins to show its own covariance. One that is much noisier than the rest keeps its own ratio.
    """
    fragments = np.flatnonzero(is_fragment)
    if not fragments.size:
        return blocks
    ratios = np.empty(fragments.size)
    for place, number in enumerate(fragments):
        block = blocks[number]
        combinations_seen = np.trace(pseudo_inverse(block.normal) @ block.normal)
        ratios[place] = _noise_of(block) / combinations_seen
    usual = ratios[ratios <= _NOISY_BLOCK * np.median(ratios)].mean()
    ratios = np.where(ratios > _NOISY_BLOCK * usual, ratios, usual)

    pooled = list(blocks)
    for number, ratio in zip(fragments, ratios, strict=True):
        pooled[number] = replace(blocks[number], covariance=blocks[number].normal * ratio)
    return pooled


def _as_offset_blocks(
    linearised: Linearisation, default: list[NormalEquations], paper: list[NormalEquations]
) -> OffsetBlocks:
    """Stack both methods' equations for a step from ``linearised.offset``, as equations for the offsets themselves."""
    by_block = list(zip(default, paper, strict=True))

    def stacked(field: str) -> Floats:
        return np.array([[getattr(equations, field) for equations in methods] for methods in by_block])

    normal = stacked("normal")
    return OffsetBlocks(
        time=np.concatenate([span.time for span in linearised.spans]),
        duration=np.concatenate([span.duration for span in linearised.spans]),
        normal=normal,
        moment=stacked("right_side") + normal @ linearised.offset,
        scatter=stacked("covariance"),
        systematic=stacked("systematic"),
    )


def solve_offsets(problem: OffsetProblem, progress: Progress = silent) -> OffsetBlocks:
    """Fit the offsets ``O`` for which the delays ``delay − O`` [s] cancel the laser noise, by both methods.

    The paper's method minimises the power of X2, Y2 and Z2 from 0.1 to 1 Hz (Reinhardt et al. 2024, Eqs. 56 and 57).
    The default weights them by their inverse noise cross-spectrum, from 0.02 Hz up. Both end where the laser noise
    stops cancelling. Where links are missing, they take the one variable that remains.

    Raises :class:`NotDeterminedError` if the data are too short, or if the laser noise does not cancel.
    """
    progress("TDI ranging", 0.0)
    require_enough_data(problem.delay.shape[1] / problem.fs, problem.shortest, problem.fs)
    problem = replace(problem, beatnotes=with_both_rfis(problem.beatnotes))
    linearised = converge(problem)

    progress("TDI ranging", 0.6)
    systematics = Systematics(linearised.band, estimate_flexing(problem.delay, problem.rate, problem.fs))
    default: list[NormalEquations] = []
    paper: list[NormalEquations] = []
    is_fragment: list[bool] = []
    for span, spectra in zip(linearised.spans, linearised.spectra, strict=True):
        span_default, span_paper = _by_both_methods(problem, span, spectra, systematics)
        default += _downweight_noisy(span_default)
        paper += span_paper
        is_fragment += [span.is_fragment] * len(span_default)
    return _as_offset_blocks(linearised, _pool_fragments(default, is_fragment), paper)
