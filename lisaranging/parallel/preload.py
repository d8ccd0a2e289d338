"""What each worker of a local cluster runs as it starts."""

import gc
import importlib
from typing import Any

from fusion.support import without_collection


def dask_setup(worker: Any) -> None:
    """Import now, beside the other workers, and not after the first task that they all wait for.

    The libraries' objects live as long as the worker. Hiding them from the garbage collector shortens start and exit.
    """
    with without_collection():
        for name in ("lisaranging.trials", "lisaorbits", "pytdi.intervar", "pytdi.michelson"):
            importlib.import_module(name)
        gc.freeze()
    gc.set_threshold(20_000)
