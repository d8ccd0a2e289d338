"""Stage 2: range rates, ΔM, the Kalman filter and the smoother."""

from fusion.reduction.passes import Filtered, RangeRates, first_pass, second_pass, subtract_modulation_noise
from fusion.reduction.sidebands import range_rates
from fusion.reduction.smoother import Observables, follow_prnr_drift, smooth
