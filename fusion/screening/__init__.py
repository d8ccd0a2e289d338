"""Input screening, which all telemetry passes before it is fused."""

from fusion.screening.admission import admit
