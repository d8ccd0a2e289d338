"""What the data say of their own noise and faults, the uncertainty budget, and the findings in words."""

from fusion.integrity.budget import Budget, draw_up_budget
from fusion.integrity.jump_hints import Continuity, anchor_steps, check_continuity, laser_noise_bursts, stray_prnr
from fusion.integrity.noise import (
    MODULATION_SATURATION_HZ,
    LinkNoise,
    bridge_variance,
    jitter_step_variance,
    jitter_variance,
    link_noises,
    shape_variance,
    step_variance,
)
from fusion.integrity.open_ends import OpenEnds, Span
from fusion.integrity.remarks import OFFSET_WARNING, about_offsets, put_into_words
from fusion.integrity.sections import Section, Smoothed
from fusion.integrity.steps import split_at_steps
