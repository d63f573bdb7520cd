"""Turning backtests and replayed alarms into the result tables and metrics.json."""
