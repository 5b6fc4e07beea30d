"""The fitted pipeline (settings, angles, grid, correction) and its inverse."""
