"""Backends: volts in, volts out. These names are all that a third-party backend needs."""

from .errors import (
    DeviceError,
    DeviceUnavailableError,
    LinkLostError,
    UnderflowError,
    UnknownBackendError,
)
from .interface import Capabilities, ClockedOutput, Driver, Pair, Playback, PlaybackRequest
from .registry import backend_names, parse_settings, settings_model
from .settings import DriverSettings

__all__ = [
    "Capabilities",
    "ClockedOutput",
    "DeviceError",
    "DeviceUnavailableError",
    "Driver",
    "DriverSettings",
    "LinkLostError",
    "Pair",
    "Playback",
    "PlaybackRequest",
    "UnderflowError",
    "UnknownBackendError",
    "backend_names",
    "parse_settings",
    "settings_model",
]
