"""Examines a rig from the profile to the mirrors, with the laser off."""

from galvo._doctor.checks import examine

__all__ = ["examine"]
