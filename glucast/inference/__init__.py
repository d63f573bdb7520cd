"""Forecasts and alarms from finished models. No pipeline tool is started or imported."""
