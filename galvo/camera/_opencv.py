"""Imports OpenCV, or says how to get it."""

from galvo._errors import InputError

__all__ = ["cv2"]

_REMEDY = (
    'Install galvo with its camera extra (pip install ".[camera]" in its folder), '
    'or run: pip install "opencv-python-headless>=4.10"'
)


class MissingOpenCVError(InputError, ImportError):
    """Camera work was asked for without an OpenCV that can do it."""


try:
    import cv2
except ImportError as error:
    raise MissingOpenCVError(f"Camera work needs OpenCV ({error}). {_REMEDY}") from None

if not hasattr(getattr(cv2, "aruco", None), "CharucoDetector"):
    raise MissingOpenCVError(f"The installed OpenCV cannot find ChArUco boards. {_REMEDY}")
