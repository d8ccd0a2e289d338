"""Ranges held against the truth: metrics, expectations and regression verdicts."""

from validation.plugins import Estimator
from validation.regression.comparison import compare
from validation.regression.verdict import Comparison
from validation.results import RunResults, validate
from validation.scoring import Metric
from validation.spectra import asd
from validation.summary import SweepResults

__all__ = ["Comparison", "Estimator", "Metric", "RunResults", "SweepResults", "asd", "compare", "validate"]
