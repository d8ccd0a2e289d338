"""Stage 3: PRN integers, TDI ranging and sideband ranging."""

from fusion.crosschecks.estimates import flag_samples, gather_crosschecks, gather_estimates
from fusion.crosschecks.gor import coarse_ranges
from fusion.crosschecks.joint import estimate_jointly
from fusion.crosschecks.offset_check import OffsetCheck, TdiInput, check_offsets, fit_offsets, refer_to_prnr
from fusion.crosschecks.offset_remarks import SELF_CALIBRATION, about_self_calibration
from fusion.crosschecks.prn_ambiguity import AmbiguousPrnr, count_code_lengths, resolve_prn_ambiguity, spread_doubt
from fusion.crosschecks.prnr_levels import measure_levels
from fusion.crosschecks.sbr import anchor_pieces
from fusion.crosschecks.self_calibration import pool_self_calibration, range_by_sidebands
from fusion.crosschecks.tdir_offsets import NotDeterminedError, estimate_offsets
