"""The shapes that paths are made of. Each knows how to cut itself into strokes."""
