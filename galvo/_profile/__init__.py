"""Profiles: what a rig is made of, and what it may be asked to do."""

from galvo._profile.files import load_profile, shipped_profiles
from galvo._profile.values import Axis, AxisLimits, KeepOut, Profile

__all__ = ["Axis", "AxisLimits", "KeepOut", "Profile", "load_profile", "shipped_profiles"]
