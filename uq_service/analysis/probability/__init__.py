"""Probabilities from the model itself: Monte Carlo, subsets, importance sampling and FORM."""
