"""Stage 1: unwrapping and on-board delays."""

from fusion.treatment.compensation import (
    AnchorRanges,
    Treated,
    advance_beatnotes,
    compensate_onboard_delays,
    evaluate_calibration,
    tdi_delays,
)
from fusion.treatment.onboard import OFFSET_SEEN_BY_TDIR, OnboardDelays
from fusion.treatment.unwrapping import NO_TRACK, Tracks, WrappedPrnr, between, track_spans, unwrap
