"""Stage 1: undo the timestamping delays and offsets that the calibration knows of."""

from dataclasses import dataclass, replace

import numpy as np

from fusion import onboard
from fusion.calibration import Calibration
from fusion.execution import threaded
from fusion.kernel import Delay, take
from fusion.links import ADJACENT, DISTANT, Array
from fusion.onboard import OnboardDelays
from fusion.settings import FusionSettings
from fusion.telemetry import BEATNOTES, Telemetry
from fusion.unwrapping import NO_TRACK, Tracks, between, track_spans


@dataclass(frozen=True)
class Treated:
    """The telemetry after stage 1.

    Attributes
    ----------
    beatnotes
        By name, each referred to the local beam splitter [Hz].
    tracks
        The unwrapped PRNR, referred to the PBS and free of known offsets.
    anchor_time, anchor_range
        Each anchor's true time, and its pseudorange modulo a sideband period: shape (6, K) [s].
    """

    telemetry: Telemetry
    delays: OnboardDelays
    beatnotes: dict[str, Array]
    tracks: Tracks
    anchor_time: Array
    anchor_range: Array


def evaluate_calibration(telemetry: Telemetry, settings: FusionSettings) -> OnboardDelays:
    """The delays that stage 1 will undo: none, if it is switched off."""
    calibration = telemetry.calibration if settings.compensate_delays else Calibration()
    return OnboardDelays(calibration, telemetry, settings.monitor_smoothing)


def advance_beatnotes(
    telemetry: Telemetry, delays: OnboardDelays, interpolation: str, names: tuple[str, ...] = BEATNOTES
) -> dict[str, Array]:
    """Advance each beatnote by its own local path, and take drifting modulation paths out of the sidebands."""

    def advance(name: str) -> Array:
        path, rate = delays.value(onboard.LOCAL_PATHS[name]), delays.rate(onboard.LOCAL_PATHS[name])
        rows = np.where(np.isfinite(getattr(telemetry, name)), getattr(telemetry, name), np.nan)
        for link in range(6):
            rows[link] = Delay(-path[link], telemetry.fs, -rate[link], interpolation)(rows[link])
        return rows

    beatnotes = dict(zip(names, threaded(advance, names, telemetry.size), strict=True))
    if delays.varies and "isi_sideband" in names:
        frequency = telemetry.modulation_frequency
        beatnotes["isi_sideband"] += frequency[DISTANT, None] * delays.rate(onboard.sbr_offset(frequency))
        lag = frequency[:, None] * delays.rate(onboard.MODULATION_PATH)
        beatnotes["rfi_sideband"] -= lag - lag[ADJACENT]
    return beatnotes


def _advance_prnr(tracks: Tracks, delays: OnboardDelays, fs: float) -> Tracks:
    """Take the nearest sample and slide it along its slope: the noise stays white and gaps keep their width."""
    timestamp, offset = delays.value(onboard.PRN_TIMESTAMP), delays.value(onboard.PRN_OFFSET)
    moved = replace(tracks, **{name: np.empty_like(rows) for name, rows in vars(tracks).items() if name != "rms"})
    for link in range(6):
        whole = np.rint(timestamp[link] * fs).astype(int)
        index = np.arange(whole.size) + whole
        moved.rate[link] = take(tracks.rate[link], index)
        slide = moved.rate[link] * (timestamp[link] - whole / fs)
        moved.prnr[link] = take(tracks.prnr[link], index) + (slide - offset[link])
        moved.number[link] = np.nan_to_num(take(tracks.number[link], index), nan=NO_TRACK)
        moved.outlier[link] = take(tracks.outlier[link], index) == 1
        # A sample may have slid across a jump: one between two tracks, or one that passes for outliers at an end.
        spans, outlier = track_spans(moved.number[link]), moved.outlier[link]
        beside = [sample for start, stop in between(spans) for sample in (start - 1, stop)]
        beside += [start for start, _ in spans[:1] if outlier[:start][-1:].any()]
        beside += [stop - 1 for _, stop in spans[-1:] if outlier[stop:][:1].any()]
        moved.prnr[link, beside], moved.number[link, beside] = np.nan, NO_TRACK
    return moved


def _treat_anchors(telemetry: Telemetry, delays: OnboardDelays) -> tuple[Array, Array]:
    """``(phase - (ν_ij - ν_ji) t) / ν_ji - offset``, where ``t`` is the time stamp less the timestamping delay."""
    if telemetry.anchors is None:
        return np.empty((6, 0)), np.empty((6, 0))
    stamp, frequency = telemetry.anchors.time, telemetry.modulation_frequency
    lag = delays.value(onboard.SIDEBAND_TIMESTAMP, stamp)
    beat = (frequency - frequency[DISTANT])[:, None]
    cycles = telemetry.anchors.phase - np.mod(beat * stamp, 1.0) + np.mod(beat * lag, 1.0)
    return stamp - lag, cycles / frequency[DISTANT, None] - delays.value(onboard.sbr_offset(frequency), stamp)


def compensate_onboard_delays(telemetry: Telemetry, tracks: Tracks, settings: FusionSettings) -> Treated:
    """Refer every observable to the time and place at which the paper defines it."""
    delays = evaluate_calibration(telemetry, settings)
    beatnotes = advance_beatnotes(telemetry, delays, settings.interpolation)
    tracks = _advance_prnr(tracks, delays, telemetry.fs)
    return Treated(telemetry, delays, beatnotes, tracks, *_treat_anchors(telemetry, delays))


def tdi_delays(delays: OnboardDelays, pseudorange: Array, rate: Array) -> tuple[Array, Array]:
    """The delays [s] that cancel laser noise in the treated beatnotes, and their rates [s/s].

    ``R(t - a) + a + outgoing path``, where ``a`` is the incoming path less the local one.
    """
    excess = delays.value(onboard.TDI_EXCESS) - delays.value(onboard.INCOMING_EXCESS) * rate
    return pseudorange + excess, rate + delays.rate(onboard.TDI_EXCESS)
