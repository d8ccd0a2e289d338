"""What each worker of a local cluster runs as it starts."""

import gc
import importlib
from typing import Any


def dask_setup(worker: Any) -> None:
    """Import now, beside the other workers, and not after the first task that they all wait for.

    The libraries' objects live as long as the worker. Hiding them from the garbage collector shortens start and exit.
    """
    gc.disable()
    try:
        for name in ("lisaranging.trials", "lisaorbits", "pytdi.intervar", "pytdi.michelson"):
            importlib.import_module(name)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()
