"""What the data say of their own noise and faults. It finds steps and measures spectra, and sets no sigma."""

from fusion.integrity.assessment import Assessment, assess
from fusion.integrity.faults.anchor_steps import AnchorPair, find_anchor_steps, is_wander, pair_anchors
from fusion.integrity.faults.continuity import Continuity, check_continuity
from fusion.integrity.faults.contrast import Contrast
from fusion.integrity.faults.excursions import reject_excursions, without_common_steps
from fusion.integrity.faults.frequency_jumps import about_frequency_jumps
from fusion.integrity.faults.step_search import find_steps
from fusion.integrity.faults.steps import JUMP_SIGNS, Step, number_segments
from fusion.integrity.flags import about_flags, flag_samples, listed
from fusion.integrity.noise.levels import (
    LinkNoise,
    bridge_variance,
    jitter_step_variance,
    jitter_variance,
    shape_variance,
    shared_jitter_variance,
    stated_noises,
    step_variance,
)
from fusion.integrity.noise.measured import MeasuredNoise, measure_noise, report_noise
from fusion.integrity.noise.record import (
    CellResiduals,
    RecordNoise,
    measure_record_noise,
    measure_slow_jitter,
    pool_noise,
)
from fusion.integrity.noise.slow_evidence import DriftPrior
from fusion.integrity.noise.slow_models import Pooled, SlowModels
from fusion.integrity.provisional import Provisional, find_bridged_arcs, provisional_ranges
