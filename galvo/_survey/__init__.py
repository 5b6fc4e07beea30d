"""Steps a scanner through a grid of settings, board by board, and keeps what is measured."""

from galvo._survey.automatic import survey

__all__ = ["survey"]
