"""What the data say of their own noise and faults. It finds steps and measures spectra, and sets no sigma."""

from fusion.integrity.assessment import Assessment, assess, number_segments
from fusion.integrity.contrast import Contrast
from fusion.integrity.excursions import reject_excursions, without_common_steps
from fusion.integrity.frequency_jumps import about_frequency_jumps
from fusion.integrity.jump_hints import check_continuity
from fusion.integrity.measured import MeasuredNoise, measure_noise, report_noise
from fusion.integrity.noise import (
    MODULATION_SATURATION_HZ,
    LinkNoise,
    bridge_variance,
    jitter_step_variance,
    jitter_variance,
    shape_variance,
    stated_noises,
    step_variance,
)
from fusion.integrity.record_noise import RecordNoise, measure_record_noise, measure_slow_jitter, pool_noise
from fusion.integrity.remarks import about_flags, flag_samples, listed
from fusion.integrity.sections import Smoothed, find_sections, with_rates
from fusion.integrity.steps import Step, find_steps
