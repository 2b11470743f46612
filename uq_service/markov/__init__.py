"""Markov and semi-Markov chains as models. Arrays here have the points along their last axis."""
