"""Stage 2: range rates, ΔM, the Kalman filter and the smoother."""

from fusion.reduction.kalman import reduce_ranging_noise
from fusion.reduction.passes import RangeRates, integrate_rates, kalman_pass, subtract_modulation_noise
from fusion.reduction.prnr_lines import REACH, LinkPrnr, better_lines
from fusion.reduction.sidebands import measure_modulation_noise, modulation_correction, range_rates
from fusion.reduction.smoother import Departure, Observables, observables, reduce_noise, smooth
