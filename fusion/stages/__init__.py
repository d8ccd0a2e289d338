"""The steps that a user can replace: the built-in function of each, and the types that it takes and returns."""

from fusion.crosschecks import (
    AmbiguousPrnr,
    NotDeterminedError,
    TdiInput,
    count_code_lengths as prn_integers,
    fit_offsets as offsets,
)
from fusion.reduction import Observables, smooth as noise_reduction
from fusion.stages.swapping import Stages, Swaps, describe_swaps, load_swaps
from fusion.treatment import Tracks, WrappedPrnr, unwrap as unwrapping

__all__ = [
    "AmbiguousPrnr",
    "NotDeterminedError",
    "Observables",
    "TdiInput",
    "Tracks",
    "WrappedPrnr",
    "noise_reduction",
    "offsets",
    "prn_integers",
    "unwrapping",
]
