"""Backends: volts in, volts out."""
