"""Turns measurements into models."""
