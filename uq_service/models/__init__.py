"""Models: maps from a batch of points to a batch of outputs."""
