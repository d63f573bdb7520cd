"""The search for a family's settings, with Optuna."""
