"""The classes to build a model family of your own on. See docs/own-models.md."""

from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.models.interface.pooled import Examples, PooledForecaster

__all__ = ["Examples", "PersonalForecaster", "PooledForecaster", "Range"]
