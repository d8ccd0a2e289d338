"""A testbed for LISA's ranging sensor fusion. Each command of the command line is one call here."""

import importlib.metadata

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = importlib.metadata.version("lisaranging")
