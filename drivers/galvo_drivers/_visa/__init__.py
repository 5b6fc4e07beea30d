"""Two-channel function generators, over VISA."""
