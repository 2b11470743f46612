"""Markov and semi-Markov solvers."""
