"""Numerical methods that the families share: Kalman filtering, boosting and network training."""
