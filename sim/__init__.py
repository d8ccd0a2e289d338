"""The simulator: telemetry and truth from a scenario."""

from typing import TYPE_CHECKING

from fusion.support import lazy_front

if TYPE_CHECKING:
    from sim.simulation import simulate
    from sim.truth import Truth
else:
    __getattr__, __dir__ = lazy_front(__name__)

__all__ = ["Truth", "simulate"]
