"""The noise as measured once ΔM is at hand, and where it contradicts what is stated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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

# A stated level that is contradicted
#: A spectrum contradicts the stated one if it differs by this factor in power, and by more than this chance allows.
_TOLERANCE = 1.7
_FALSE_ALARM = 1e-8
#: Readout noise alone gives the sidebands about this level near 1 Hz [1/√Hz], so a revision below it is not told.
_READOUT = 3e-14

# Bursts of noise
#: A PRNR sample is loud if its weight is below this.
_LOUD_WEIGHT = 1 / _TOLERANCE**2
#: Loud and rejected samples are told once they add up to this long [s].
_NOTABLE_S = 60.0


@dataclass(frozen=True)
class MeasuredNoise:
    """One window's noise. The lists have an entry for each link.

    Attributes
    ----------
    links, stated
        The noise as measured and as stated.
    spectra
        The measured and the stated spectra, as they are stored.
    contradicted, bursts
        The warning that a stated level is contradicted, and that the PRNR has bursts; each is a list of one or none.
    """

    links: list[LinkNoise]
    stated: list[LinkNoise]
    spectra: NoiseSpectra
    contradicted: list[list[str]]
    bursts: list[list[str]]


class _BandSums(NamedTuple):
    """For each band of :class:`NoiseSpectra`: the sums of the measured and the stated PSDs [s²/Hz], and their terms."""

    measured: Floats
    stated: Floats
    terms: Floats


@dataclass(frozen=True)
class _LinkFindings:
    """One link's part of :class:`MeasuredNoise`."""

    noise: LinkNoise
    prnr: _BandSums
    modulation: _BandSums
    contradicted: list[str]
    bursts: list[str]


def _contradiction(coefficients: Coefficients, stated: float, is_floor: bool, fs: float) -> str:
    """How a spectrum differs from a ``stated`` power, in words; nothing if it does not.

    It is louder if any octave is, and quieter if the mean of all is. Data that are stated to be free of noise may well
    be quieter than the floor which stands in for that, so if the stated power ``is_floor``, only louder counts.
    """
    if not coefficients.power.size:
        return ""
    octaves = coefficients.octaves()
    freedom = np.maximum(octaves.number, 1)
    ratio = octaves.power / (stated + octaves.known)
    louder = np.flatnonzero(ratio > np.maximum(_TOLERANCE, chdtri(freedom, _FALSE_ALARM) / freedom))
    if louder.size:
        factor = np.sqrt(ratio[louder].max())
        low_mhz = octaves.edges[louder[0]] * fs * 1e3
        high_mhz = min(2 * octaves.edges[louder[-1]], coefficients.frequency.max()) * fs * 1e3
        return f"up to {factor:.3g} × the stated level, from {low_mhz:.2g} to {high_mhz:.3g} mHz"

    total_freedom = freedom.sum()
    mean_ratio = freedom @ octaves.power / total_freedom / stated
    is_quieter = mean_ratio < min(1 / _TOLERANCE, chdtri(total_freedom, 1 - _FALSE_ALARM) / total_freedom)
    return f"{np.sqrt(mean_ratio):.2g} × the stated level" if is_quieter and not is_floor else ""


def _revision(measured: float, stated: float) -> str:
    """How a level of the sidebands' noise [1/√Hz] was revised, in words; nothing if that is not worth telling."""
    if measured != stated and max(measured, stated) > _READOUT:
        return f"{measured:.2g} /√Hz at 1 Hz, where {stated:.2g} is stated"
    return ""


def _about_levels(
    link: str, stated: LinkNoise, noise: LinkNoise, prnr: Coefficients, delta_m: Coefficients, fs: float
) -> list[str]:
    """One warning that names all of a link's stated levels which the data contradict; none if they contradict none."""
    white = stated.spectrum.white
    prnr_is_floor = white <= LEAST_PRNR_NOISE**2
    modulation_is_floor = stated.uncorrected < 2 * LEAST_MODULATION_NOISE  # of two MOSAs
    findings = {
        "the PRNR's noise against the sidebands": _contradiction(prnr, white, prnr_is_floor, fs),
        "the modulation noise in ΔM": _contradiction(delta_m, stated.uncorrected**2, modulation_is_floor, fs),
        "the clocks' noise": _revision(noise.clock, stated.clock),
        "the sidebands' noise after ΔM": _revision(noise.corrected, stated.corrected),
    }
    if not delta_m.power.size:
        findings["the sidebands' noise"] = _revision(noise.uncorrected, stated.uncorrected)
    told = [f"{what} is {how}" for what, how in findings.items() if how]
    return [f"Link {link}: {'; '.join(told)}. Sigma follows what was measured."] if told else []


def _about_bursts(link: str, weight: Floats, rejected: Mask, fs: float) -> list[str]:
    """One warning if much of a link's PRNR is loud or rejected; else none."""
    loud_s = np.count_nonzero((weight > 0) & (weight < _LOUD_WEIGHT)) / fs
    rejected_s = np.count_nonzero(rejected) / fs
    if loud_s + rejected_s < _NOTABLE_S:
        return []
    how = f"{loud_s:.0f} s of it count for less, and {rejected_s:.0f} s were rejected"
    return [f"Link {link}: the PRNR's noise has bursts or heavy tails; {how}."]


def _band_sums(coefficients: Coefficients, to_psd: Floats, stated: float, fs: float) -> _BandSums:
    """Add up the coefficients in each band. ``to_psd`` turns each power, and the ``stated`` one, into a PSD."""
    band_count = BAND_EDGES.size - 1
    band = np.clip(np.searchsorted(BAND_EDGES, coefficients.frequency * fs) - 1, 0, band_count - 1)
    return _BandSums(
        measured=np.bincount(band, coefficients.power * to_psd, band_count).astype(float),
        stated=np.bincount(band, stated * to_psd, band_count).astype(float),
        terms=np.bincount(band, minlength=band_count).astype(float),
    )


def _prnr_sums(coefficients: Coefficients, stated: LinkNoise, fs: float) -> _BandSums:
    """The PRNR's PSD by band. White noise of variance ``σ²`` has the one-sided PSD ``2 σ² / fs``."""
    return _band_sums(coefficients, np.full(coefficients.power.size, 2 / fs), stated.spectrum.white, fs)


def _spectra(links: Sequence[_LinkFindings]) -> NoiseSpectra:
    """The six links' sums, as they are stored."""
    return NoiseSpectra(
        frequency=np.sqrt(BAND_EDGES[1:] * BAND_EDGES[:-1]),
        prnr=np.array([link.prnr.measured for link in links]),
        prnr_stated=np.array([link.prnr.stated for link in links]),
        prnr_count=np.array([link.prnr.terms for link in links]),
        modulation=np.array([link.modulation.measured for link in links]),
        modulation_stated=np.array([link.modulation.stated for link in links]),
        modulation_count=np.array([link.modulation.terms for link in links]),
    )


def measure_noise(assessment: Assessment, raw: Rates, corrected: Rates, has_delta_m: Mask, fs: float) -> MeasuredNoise:
    """Complete each link's noise with what ΔM shows, given the ``raw`` and the ``corrected`` range rates [s/s]."""

    def of_link(k: int) -> _LinkFindings:
        stated = assessment.stated[k]
        rate = np.where(has_delta_m[k], corrected[k], np.nan)
        noise = measure_corrected_rates(assessment.noises[k], stated, rate, fs)
        prnr = assessment.coefficients[k]
        delta_m = delta_m_coefficients(rate - raw[k], stated, fs)
        return _LinkFindings(
            noise=noise,
            prnr=_prnr_sums(prnr, stated, fs),
            modulation=_band_sums(delta_m, jitter_psd(delta_m.frequency * fs, stated.knee), stated.uncorrected**2, fs),
            contradicted=_about_levels(LINKS[k], stated, noise, prnr, delta_m, fs),
            bursts=_about_bursts(LINKS[k], assessment.weight[k], assessment.rejected[k], fs),
        )

    links = threaded(of_link, range(6), raw.shape[1])
    return MeasuredNoise(
        links=[link.noise for link in links],
        stated=assessment.stated,
        spectra=_spectra(links),
        contradicted=[link.contradicted for link in links],
        bursts=[link.bursts for link in links],
    )


def _with_slower_bands(spectra: NoiseSpectra, of_record: Sequence[_BandSums]) -> NoiseSpectra:
    """The windows' spectra, with each link's PRNR from the whole record in the bands below any that a window has."""
    slower = np.cumsum(spectra.prnr_count, axis=1) == 0
    return replace(
        spectra,
        prnr=np.where(slower, [sums.measured for sums in of_record], spectra.prnr),
        prnr_stated=np.where(slower, [sums.stated for sums in of_record], spectra.prnr_stated),
        prnr_count=np.where(slower, [sums.terms for sums in of_record], spectra.prnr_count),
    )


def report_noise(
    windows: Sequence[MeasuredNoise], record: Sequence[RecordNoise], fs: float
) -> tuple[NoiseSpectra, list[str]]:
    """The spectra of a whole record, and the warnings about its noise.

    Each link has the warnings of the first window that gives one. If no window contradicts a stated level, the PRNR's
    spectrum over the whole ``record`` still may.
    """
    of_record = []
    warnings = []
    for k, (own, stated) in enumerate(zip(record, windows[0].stated, strict=True)):
        of_record.append(_prnr_sums(own.coefficients, stated, fs))
        contradicted = [text for window in windows for text in window.contradicted[k]]
        bursts = [text for window in windows for text in window.bursts[k]]
        if not contradicted:
            contradicted = _about_levels(LINKS[k], stated, stated, own.coefficients, Coefficients.join([]), fs)
        warnings += contradicted[:1] + bursts[:1]
    spectra = NoiseSpectra.join([window.spectra for window in windows])
    return _with_slower_bands(spectra, of_record), warnings
