"""Forecasts, backtests and alarms from trained models, with none of the pipeline's tools."""
