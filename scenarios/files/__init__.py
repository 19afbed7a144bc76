"""Scenario files: their keys, their loading, and what they describe."""
