"""Stage 1: undo the timestamping delays and offsets that the calibration knows of."""

from dataclasses import dataclass

import numpy as np

from fusion.data import BEATNOTES, Calibration, FusionSettings, Grid, GroundData, Telemetry
from fusion.numerics import ADJACENT, DISTANT, Delay, delay_rows, integrate_over, plateaus, row_statistics, shift_into
from fusion.support import Floats, Hertz, Integers, Mask, Rates, Seconds, threaded
from fusion.treatment import onboard
from fusion.treatment.delays import OnboardDelays
from fusion.treatment.unwrapping import NO_TRACK, Tracks, between, track_spans


@dataclass(frozen=True)
class AnchorRanges:
    """Each anchor's true place in samples, and its pseudorange modulo the link's ``period`` [s]: shape (6, K)."""

    sample: Floats
    value: Seconds
    period: Seconds
    physical: bool = False


@dataclass(frozen=True)
class Treated:
    """The observables after stage 1.

    Attributes
    ----------
    beatnotes
        By name, each referred to the local beam splitter [Hz].
    no_prnr, outlier
        The samples without a usable PRNR, and those of them that were rejected.
    mean_rate
        Each link's range rate, roughly [s/s].
    code_length, ground
        Those of the telemetry.
    """

    grid: Grid
    delays: OnboardDelays
    modulation_frequency: Hertz
    beatnotes: dict[str, Hertz]
    no_prnr: Mask
    outlier: Mask
    mean_rate: Rates
    anchors: AnchorRanges | None
    code_length: float | None
    ground: GroundData | None


def evaluate_calibration(telemetry: Telemetry, settings: FusionSettings) -> OnboardDelays:
    """The delays that stage 1 will undo: none, if it is switched off."""
    calibration = telemetry.calibration if settings.compensate_delays else Calibration()
    return OnboardDelays(calibration, telemetry.grid, telemetry.epoch, telemetry.monitors, settings.monitor_smoothing)


def _without_infinities(row: Floats) -> Floats:
    """A series with NaN in the place of each infinity. It is copied only if it has one."""
    infinite = np.isinf(row)
    return np.where(infinite, np.nan, row) if infinite.any() else row


def advance_beatnotes(
    telemetry: Telemetry, delays: OnboardDelays, interpolation: str, names: tuple[str, ...] = BEATNOTES
) -> dict[str, Hertz]:
    """Advance each beatnote by its own local path, and take drifting modulation paths out of the sidebands [Hz].

    An advancement is a delay of the opposite sign; Reinhardt et al. (2024), Eqs. 6 to 8. A path that drifts shifts a
    sideband by the modulation frequency times the path's rate.
    """

    def advance(name: str) -> Hertz:
        advancement = onboard.LOCAL_PATHS[name] * -1.0
        delay = delays.value(advancement)
        rate = delays.rate(advancement)
        operators = (
            Delay(delay[link], telemetry.fs, rate[link] if delays.varies else None, interpolation) for link in range(6)
        )
        rows = [_without_infinities(row) for row in getattr(telemetry, name)]
        return delay_rows(operators, rows, telemetry.size)

    beatnotes = dict(zip(names, threaded(advance, names, telemetry.size), strict=True))
    if delays.varies and "isi_sideband" in names:
        frequency = telemetry.modulation_frequency
        beatnotes["isi_sideband"] += frequency[DISTANT, None] * delays.rate(onboard.sbr_offset(frequency))
        shift = frequency[:, None] * delays.rate(onboard.MODULATION_PATH)
        beatnotes["rfi_sideband"] -= shift - shift[ADJACENT]
    return beatnotes


def _beside_jumps(number: Integers, outlier: Mask) -> list[int]:
    """One link's samples that border on a jump, from each sample's code arc and whether it was rejected.

    A jump lies between two code arcs. One near an end of the data starts no code arc, and passes for outliers.
    """
    spans = track_spans(number)
    if not spans:
        return []
    samples = []
    for start, stop in between(spans):
        samples += [start - 1, stop]
    first_start, _ = spans[0]
    if first_start > 0 and outlier[first_start - 1]:
        samples.append(first_start)
    _, last_stop = spans[-1]
    if last_stop < outlier.size and outlier[last_stop]:
        samples.append(last_stop - 1)
    return samples


def _advance_prnr(tracks: Tracks, rejected: Mask, delays: OnboardDelays, fs: float) -> tuple[Tracks, Mask]:
    """``PRNR(t + timestamping delay) - offset`` [s], and the mask of ``rejected`` samples moved along with it.

    The nearest sample is taken and slid along its slope, so that the noise stays white and gaps keep their width.
    """
    timestamp = delays.value(onboard.PRN_TIMESTAMP)
    offset = delays.value(onboard.PRN_OFFSET)
    prnr = np.empty_like(tracks.prnr)
    rate = np.empty_like(tracks.rate)
    number = np.empty_like(tracks.number)
    outlier = np.empty_like(rejected)
    for link in range(6):
        whole_samples = np.rint(timestamp[link] * fs)
        for start, stop in plateaus(whole_samples):
            span = np.s_[link, start:stop]
            source = start + int(whole_samples[start])
            shift_into(prnr[span], tracks.prnr[link], source)
            shift_into(rate[span], tracks.rate[link], source)
            shift_into(number[span], tracks.number[link], source, NO_TRACK)
            shift_into(outlier[span], rejected[link], source, False)
            prnr[span] += rate[span] * (timestamp[span] - whole_samples[start] / fs) - offset[span]

        maybe_slid_across = _beside_jumps(number[link], outlier[link])
        prnr[link, maybe_slid_across] = np.nan
        number[link, maybe_slid_across] = NO_TRACK
    return Tracks(prnr, rate, number), outlier


def _carrier_term(telemetry: Telemetry, stamp: Seconds, delays: OnboardDelays, interpolation: str) -> Floats:
    """The carrier's own phase in physical anchors with these time stamps [cycles]: ``∫ f dt`` from ``t − Δ`` to ``t``.

    The sideband holds the carrier's beatnote ``f`` too, but is stamped later by ``Δ = d_sideband − d_carrier``. So
    that phase does not cancel in their difference. For a short lag, the term is ``f Δ``.
    """
    lag = delays.value(onboard.SIDEBAND_LAG, stamp)
    start = stamp - telemetry.first_sample / telemetry.fs - lag
    carrier = telemetry.isi_carrier
    return np.array([integrate_over(carrier[k], telemetry.fs, start[k], lag[k], interpolation) for k in range(6)])


def _treat_anchors(telemetry: Telemetry, delays: OnboardDelays, interpolation: str) -> AnchorRanges | None:
    """Turn the anchors' sideband phases [cycles] into pseudoranges modulo a period of the modulation [s].

    The pseudorange is ``(phase - (ν_ij - ν_ji) t) / ν_ji - offset``, where ``t`` is the time stamp less the
    timestamping delay; Reinhardt et al. (2024), Eqs. 27 and 28. Physical anchors first lose the carrier's own phase,
    and their offset is that at ``t``, when the tones passed the modulation's paths.
    """
    if telemetry.anchors is None:
        return None
    stamp = telemetry.anchors.time
    lag = delays.value(onboard.SIDEBAND_TIMESTAMP, stamp)
    frequency = telemetry.modulation_frequency
    beat = (frequency - frequency[DISTANT])[:, None]
    cycles = telemetry.anchors.phase - np.mod(beat * stamp, 1.0) + np.mod(beat * lag, 1.0)
    offset = delays.value(onboard.sbr_offset(frequency), stamp)
    if telemetry.anchors.physical:
        cycles -= np.mod(_carrier_term(telemetry, stamp, delays, interpolation), 1.0)
        offset = offset - lag * delays.value(onboard.sbr_offset(frequency), stamp, derivative=1)
    return AnchorRanges(
        sample=(stamp - lag) * telemetry.fs - telemetry.first_sample,
        value=cycles / frequency[DISTANT, None] - offset,
        period=1 / frequency[DISTANT],
        physical=telemetry.anchors.physical,
    )


def compensate_onboard_delays(telemetry: Telemetry, tracks: Tracks, settings: FusionSettings) -> tuple[Treated, Tracks]:
    """Refer every observable to the time and place at which the paper defines it.

    The code arcs come back referred to the PBS, and free of known offsets.

    This is the initial data treatment of Reinhardt et al. (2024): the advancements of Eqs. 6 to 8, applied to the PRNR
    (Eqs. 15 to 22) and to the sidebands (Eqs. 24 and 31).
    """
    delays = evaluate_calibration(telemetry, settings)
    beatnotes = advance_beatnotes(telemetry, delays, settings.interpolation)
    rejected = np.isfinite(telemetry.prnr) & (tracks.number == NO_TRACK)
    tracks, outlier = _advance_prnr(tracks, rejected, delays, telemetry.fs)
    treated = Treated(
        grid=telemetry.grid,
        delays=delays,
        modulation_frequency=telemetry.modulation_frequency,
        beatnotes=beatnotes,
        no_prnr=np.isnan(tracks.prnr),
        outlier=outlier,
        mean_rate=row_statistics(tracks.rate)[0],
        anchors=_treat_anchors(telemetry, delays, settings.interpolation),
        code_length=telemetry.code_length,
        ground=telemetry.ground,
    )
    return treated, tracks


def tdi_delays(delays: OnboardDelays, pseudorange: Seconds, rate: Rates) -> tuple[Floats, Floats]:
    """The delays [s] that cancel laser noise in the treated beatnotes, and their rates [s/s].

    The delay is ``R(t - a) + a + outgoing path``, where ``a`` is the incoming path less the local one, and ``R(t - a)``
    is taken as ``R - a Ṙ``. That is the optical part of Reinhardt et al. (2024), Eqs. 9 to 14. The beatnotes' own
    advancement takes care of the rest.
    """
    delay = delays.value(onboard.INCOMING_EXCESS) * rate
    np.subtract(delays.value(onboard.TDI_EXCESS), delay, out=delay)
    delay += pseudorange
    return delay, rate + delays.rate(onboard.TDI_EXCESS)
