"""The base classes of forecasters, with their forecasts, prediction intervals and model files."""
