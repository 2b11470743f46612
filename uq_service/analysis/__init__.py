"""Designs, probabilities, sensitivities and sweeps: plain functions on a model."""
