"""Calibrate a two-mirror galvanometric laser scanner and aim it at 3D points."""

import lazy_loader

# Names load on first use, so the pytest plug-in costs unrelated test runs nothing.
# __init__.pyi lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
