"""What fusion reads and writes: telemetry, calibration, ground data, settings and ranges."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
