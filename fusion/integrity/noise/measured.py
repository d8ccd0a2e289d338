"""The noise as measured once ΔM is at hand, and where it contradicts what is stated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fusion.data import BAND_EDGES, NoiseSpectra
from fusion.integrity.assessment import Assessment
from fusion.integrity.noise.levels import LEAST_MODULATION_NOISE, LEAST_PRNR_NOISE, LinkNoise, jitter_psd
from fusion.integrity.noise.record import RecordNoise
from fusion.integrity.noise.sidebands import delta_m_coefficients, measure_corrected_rates
from fusion.integrity.noise.spectrum import Coefficients
from fusion.numerics import LINKS
from fusion.support import Floats, Mask, Rates, threaded

#: A spectrum contradicts the stated one if it differs by this factor in power, and by more than this chance allows.
_TOLERANCE, _FALSE_ALARM = 1.7, 1e-8
#: Readout noise alone gives the sidebands about this level near 1 Hz [1/√Hz].
_READOUT = 3e-14
#: Bursts of noise are told once they add up to this long [s].
_NOTABLE_S = 60.0


@dataclass(frozen=True)
class MeasuredNoise:
    """One window's noise by link, as measured and as stated; the spectra behind it; and by link the warnings."""

    links: list[LinkNoise]
    stated: list[LinkNoise]
    spectra: NoiseSpectra
    contradicted: list[list[str]]
    bursts: list[list[str]]


def _contradiction(coefficients: Coefficients, stated: float, fs: float) -> str:
    """How a spectrum differs from a stated level, in words; nothing if it does not."""
    if not coefficients.power.size:
        return ""
    edges, count, power, known = coefficients.octaves()
    count, ratio = np.maximum(count, 1), power / (stated + known)
    louder = np.flatnonzero(ratio > np.maximum(_TOLERANCE, chdtri(count, _FALSE_ALARM) / count))
    if louder.size:
        low, high = edges[louder[0]] * fs * 1e3, min(2 * edges[louder[-1]], coefficients.frequency.max()) * fs * 1e3
        return f"up to {np.sqrt(ratio[louder].max()):.3g} × the stated level, from {low:.2g} to {high:.3g} mHz"
    mean, total = count @ power / count.sum() / stated, count.sum()
    quieter = mean < min(1 / _TOLERANCE, chdtri(total, 1 - _FALSE_ALARM) / total)
    return f"{np.sqrt(mean):.2g} × the stated level" if quieter else ""


def _warnings(
    link: str, stated: LinkNoise, noise: LinkNoise, prnr: Coefficients, delta_m: Coefficients, fs: float
) -> list[str]:
    found = {"the PRNR's noise against the sidebands": _contradiction(prnr, stated.spectrum.white, fs)}
    found["the modulation noise in ΔM"] = _contradiction(delta_m, stated.uncorrected**2, fs)
    names = {"clock": "the clocks' noise", "corrected": "the sidebands' noise after ΔM"}
    for field_name, what in (names | ({} if delta_m.power.size else {"uncorrected": "the sidebands' noise"})).items():
        level, claimed = getattr(noise, field_name), getattr(stated, field_name)
        if level != claimed and max(level, claimed) > _READOUT:
            found[what] = f"{level:.2g} /√Hz at 1 Hz, where {claimed:.2g} is stated"
    # Data that are stated to be free of noise may well be quieter than the floor which stands in for that.
    floors = (
        stated.spectrum.white <= LEAST_PRNR_NOISE**2,
        stated.uncorrected < 2 * LEAST_MODULATION_NOISE,  # of two MOSAs
        False,
        False,
        False,
    )
    told = [
        f"{what} is {how}"
        for (what, how), floor in zip(found.items(), floors, strict=False)
        if how and (how.startswith("up to") or not floor)
    ]
    return [f"Link {link}: {'; '.join(told)}. Sigma follows what was measured."] if told else []


def _about_bursts(link: str, weight: Floats, outlier: Mask, fs: float) -> list[str]:
    loud, rejected = np.count_nonzero((weight > 0) & (weight < 1 / _TOLERANCE**2)) / fs, np.count_nonzero(outlier) / fs
    if loud + rejected < _NOTABLE_S:
        return []
    how = f"{loud:.0f} s of it count for less, and {rejected:.0f} s were rejected"
    return [f"Link {link}: the PRNR's noise has bursts or heavy tails; {how}."]


def _binned(coefficients: Coefficients, scale: Floats, stated: float, fs: float) -> list[Floats]:
    """The sums for :class:`NoiseSpectra`; ``scale`` turns each coefficient into a PSD."""
    terms = coefficients.power * scale, stated * scale, np.ones(scale.size)
    band = np.clip(np.searchsorted(BAND_EDGES, coefficients.frequency * fs) - 1, 0, BAND_EDGES.size - 2)
    return [np.bincount(band, each, BAND_EDGES.size - 1).astype(float) for each in terms]


def measure_noise(assessment: Assessment, raw: Rates, corrected: Rates, has_delta_m: Mask, fs: float) -> MeasuredNoise:
    """Complete each link's noise with what ΔM and the corrected rates [s/s] show."""

    def run(k: int) -> tuple[LinkNoise, list[Floats], list[str], list[str]]:
        stated, prnr, rate = (
            assessment.stated[k],
            assessment.coefficients[k],
            np.where(has_delta_m[k], corrected[k], np.nan),
        )
        noise, delta_m = (
            measure_corrected_rates(assessment.noises[k], stated, rate, fs),
            delta_m_coefficients(rate - raw[k], fs),
        )
        sums = _binned(prnr, np.full(prnr.power.size, 2 / fs), stated.spectrum.white, fs)
        sums += _binned(delta_m, jitter_psd(delta_m.frequency * fs), stated.uncorrected**2, fs)
        warnings = _warnings(LINKS[k], stated, noise, prnr, delta_m, fs)
        return noise, sums, warnings, _about_bursts(LINKS[k], assessment.weight[k], assessment.rejected[k], fs)

    links, sums, warnings, bursts = zip(*threaded(run, range(6), raw.shape[1]), strict=True)
    spectra = NoiseSpectra(np.sqrt(BAND_EDGES[1:] * BAND_EDGES[:-1]), *np.swapaxes(sums, 0, 1))
    return MeasuredNoise(list(links), assessment.stated, spectra, list(warnings), list(bursts))


def report_noise(
    windows: Sequence[MeasuredNoise], record: Sequence[RecordNoise], fs: float
) -> tuple[NoiseSpectra, list[str]]:
    """The windows' spectra, with the PRNR's slower bands from the whole record; and each link's first warnings."""
    spectra, warnings = NoiseSpectra.join([window.spectra for window in windows]), []
    for k, (own, stated) in enumerate(zip(record, windows[0].stated, strict=True)):
        sums = _binned(own.coefficients, np.full(own.coefficients.power.size, 2 / fs), stated.spectrum.white, fs)
        slower = np.cumsum(spectra.prnr_count[k]) == 0
        for rows, values in zip((spectra.prnr, spectra.prnr_stated, spectra.prnr_count), sums, strict=True):
            rows[k, slower] = values[slower]
        of_record = _warnings(LINKS[k], stated, stated, own.coefficients, Coefficients.join([]), fs)
        warnings += next(filter(None, (window.contradicted[k] for window in windows)), of_record)
        warnings += next(filter(None, (window.bursts[k] for window in windows)), [])
    return spectra, warnings
