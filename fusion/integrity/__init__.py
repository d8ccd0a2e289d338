"""What the data say of their own noise and faults, the uncertainty budget, and the findings in words."""

from fusion.integrity.assessment import Assessment, assess
from fusion.integrity.budget import Budget, draw_up_budget
from fusion.integrity.jump_hints import Continuity, check_continuity, laser_noise_bursts, stray_prnr
from fusion.integrity.measured import MeasuredNoise, measure_noise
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
from fusion.integrity.open_ends import OpenEnds, Span
from fusion.integrity.remarks import OFFSET_WARNING, about_offsets, put_into_words
from fusion.integrity.sections import Smoothed, find_sections, join_sections
from fusion.integrity.spectrum import Coefficients, fit_spectrum
