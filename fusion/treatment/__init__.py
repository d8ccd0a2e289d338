"""Stage 1: unwrapping and on-board delays."""

from fusion.treatment.compensation import (
    AnchorRanges,
    Treated,
    advance_beatnotes,
    compensate_onboard_delays,
    evaluate_calibration,
    tdi_delays,
)
from fusion.treatment.delays import OnboardDelays
from fusion.treatment.onboard import (
    LOCAL_PATHS,
    OFFSET_SEEN_BY_TDIR,
    PRN_OFFSET,
    PRN_TIMESTAMP,
    SIDEBAND_LAG,
    SIDEBAND_TIMESTAMP,
    TDI_EXCESS,
    Form,
    sbr_offset,
)
from fusion.treatment.unwrapping import NO_TRACK, Tracks, WrappedPrnr, between, track_spans, tracks_of_unwrapped, unwrap
