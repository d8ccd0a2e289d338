"""The simulator: telemetry and truth from a scenario."""

from sim.simulation import simulate
from sim.truth import Truth

__all__ = ["Truth", "simulate"]
