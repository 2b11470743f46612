"""Findings as data (sentences, tables, charts), and how they are drawn."""
