"""Surrogates fitted to a study's runs, and what is said of each fit."""
