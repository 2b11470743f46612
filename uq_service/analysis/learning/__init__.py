"""Probabilities from few runs: processes, next runs, scouts and verification."""
