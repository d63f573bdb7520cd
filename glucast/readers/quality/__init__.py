"""Summarise a log and find its faults, for `glucast inspect` and the quality report."""
