"""Ranges held against the truth: metrics, expectations and regression verdicts."""

from validation.budgets.results import Budget
from validation.plugins import Estimator
from validation.regression.comparison import compare
from validation.regression.verdict import Comparison
from validation.results import RunResults, validate
from validation.scoring import Metric
from validation.solutions import Solution
from validation.spectra import asd
from validation.summary import SweepResults

__all__ = [
    "Budget",
    "Comparison",
    "Estimator",
    "Metric",
    "RunResults",
    "Solution",
    "SweepResults",
    "asd",
    "compare",
    "validate",
]
