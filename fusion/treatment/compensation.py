"""Stage 1: undo the timestamping delays and offsets that the calibration knows of."""

from dataclasses import dataclass

import numpy as np

from fusion.data import BEATNOTES, Calibration, FusionSettings, Grid, GroundData, Telemetry
from fusion.numerics import ADJACENT, DISTANT, Delay, delay_rows, plateaus, row_statistics, shift_into
from fusion.support import Floats, Hertz, Mask, Rates, Seconds, threaded
from fusion.treatment import onboard
from fusion.treatment.delays import OnboardDelays
from fusion.treatment.unwrapping import NO_TRACK, Tracks, between, track_spans


@dataclass(frozen=True)
class AnchorRanges:
    """Each anchor's true place in samples, and its pseudorange modulo the link's ``period`` [s]: shape (6, K)."""

    sample: Floats
    value: Seconds
    period: Seconds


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


def advance_beatnotes(
    telemetry: Telemetry, delays: OnboardDelays, interpolation: str, names: tuple[str, ...] = BEATNOTES
) -> dict[str, Hertz]:
    """Advance each beatnote by its own local path, and take drifting modulation paths out of the sidebands."""

    def advance(name: str) -> Floats:
        path, rate = delays.value(back := onboard.LOCAL_PATHS[name] * -1.0), delays.rate(back)
        operators = (Delay(path[k], telemetry.fs, rate[k] if delays.varies else None, interpolation) for k in range(6))
        rows = [np.where(bad, np.nan, row) if (bad := np.isinf(row)).any() else row for row in getattr(telemetry, name)]
        return delay_rows(operators, rows, telemetry.size)

    beatnotes = dict(zip(names, threaded(advance, names, telemetry.size), strict=True))
    if delays.varies and "isi_sideband" in names:
        frequency = telemetry.modulation_frequency
        beatnotes["isi_sideband"] += frequency[DISTANT, None] * delays.rate(onboard.sbr_offset(frequency))
        lag = frequency[:, None] * delays.rate(onboard.MODULATION_PATH)
        beatnotes["rfi_sideband"] -= lag - lag[ADJACENT]
    return beatnotes


def _advance_prnr(tracks: Tracks, rejected: Mask, delays: OnboardDelays, fs: float) -> tuple[Tracks, Mask]:
    """Take the nearest sample and slide it along its slope: the noise stays white and gaps keep their width."""
    timestamp, offset = delays.value(onboard.PRN_TIMESTAMP), delays.value(onboard.PRN_OFFSET)
    moved, outliers = Tracks(*map(np.empty_like, vars(tracks).values())), np.empty_like(rejected)
    for link in range(6):
        whole = np.rint(timestamp[link] * fs)
        for start, stop in plateaus(whole):
            where, first = (link, slice(start, stop)), start + int(whole[start])
            shift_into(moved.rate[where], tracks.rate[link], first)
            shift_into(moved.prnr[where], tracks.prnr[link], first)
            moved.prnr[where] += moved.rate[where] * (timestamp[where] - whole[start] / fs) - offset[where]
            shift_into(moved.number[where], tracks.number[link], first, NO_TRACK)
            shift_into(outliers[where], rejected[link], first, False)
        # A sample may have slid across a jump: one between two tracks, or one that passes for outliers at an end.
        spans, outlier = track_spans(moved.number[link]), outliers[link]
        beside = [sample for start, stop in between(spans) for sample in (start - 1, stop)]
        beside += [start for start, _ in spans[:1] if outlier[:start][-1:].any()]
        beside += [stop - 1 for _, stop in spans[-1:] if outlier[stop:][:1].any()]
        moved.prnr[link, beside], moved.number[link, beside] = np.nan, NO_TRACK
    return moved, outliers


def _treat_anchors(telemetry: Telemetry, delays: OnboardDelays) -> AnchorRanges | None:
    """``(phase - (ν_ij - ν_ji) t) / ν_ji - offset``, where ``t`` is the time stamp less the timestamping delay.

    Sideband ranging; Reinhardt et al. (2024), Eqs. 27 and 28.
    """
    if telemetry.anchors is None:
        return None
    stamp, frequency = telemetry.anchors.time, telemetry.modulation_frequency
    lag = delays.value(onboard.SIDEBAND_TIMESTAMP, stamp)
    beat = (frequency - frequency[DISTANT])[:, None]
    cycles = telemetry.anchors.phase - np.mod(beat * stamp, 1.0) + np.mod(beat * lag, 1.0)
    value = cycles / frequency[DISTANT, None] - delays.value(onboard.sbr_offset(frequency), stamp)
    return AnchorRanges((stamp - lag) * telemetry.fs - telemetry.first_sample, value, 1 / frequency[DISTANT])


def compensate_onboard_delays(telemetry: Telemetry, tracks: Tracks, settings: FusionSettings) -> tuple[Treated, Tracks]:
    """Refer every observable to the time and place at which the paper defines it.

    The tracks come back referred to the PBS, and free of known offsets.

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
        anchors=_treat_anchors(telemetry, delays),
        code_length=telemetry.code_length,
        ground=telemetry.ground,
    )
    return treated, tracks


def tdi_delays(delays: OnboardDelays, pseudorange: Seconds, rate: Rates) -> tuple[Floats, Floats]:
    """The delays [s] that cancel laser noise in the treated beatnotes, and their rates [s/s].

    ``R(t - a) + a + outgoing path``, where ``a`` is the incoming path less the local one.

    The optical part of Reinhardt et al. (2024), Eqs. 9 to 14. The beatnotes' own advancement takes care of the rest.
    """
    delay = delays.value(onboard.INCOMING_EXCESS) * rate
    np.subtract(delays.value(onboard.TDI_EXCESS), delay, out=delay)
    return np.add(pseudorange, delay, out=delay), rate + delays.rate(onboard.TDI_EXCESS)
