"""The public import path of `forecast`, `replay` and `Forecast`, which both releases document."""

from glucast.inference.forecasting import Forecast, forecast, replay

__all__ = ["Forecast", "forecast", "replay"]
