"""Calibrate with a camera and a printed board. This needs OpenCV, from the `camera` extra."""

import lazy_loader

# Names load on first use, so that `help(galvo)` works without OpenCV. __init__.pyi lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
