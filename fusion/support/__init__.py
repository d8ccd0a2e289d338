"""Units, YAML, HDF5, threads and errors. Nothing here knows of LISA."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
