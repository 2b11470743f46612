"""Designs of experiments, and how a set of runs is shown."""
