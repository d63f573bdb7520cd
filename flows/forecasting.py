"""The released import path of `glucast.inference.forecasting`."""

from glucast.inference.forecasting import Forecast, forecast, replay

__all__ = ["Forecast", "forecast", "replay"]
