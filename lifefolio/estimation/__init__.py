"""Estimators. Each takes DataFrames and returns an `Estimate`."""

import lazy_loader

# Each name in __init__.pyi loads its module on first use, so no method pays for another's imports.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
