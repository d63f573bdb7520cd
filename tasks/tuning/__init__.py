"""Searching for a family's best settings with Optuna."""
