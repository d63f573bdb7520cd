"""The forecasters, and the backtest that judges them."""

import importlib
import pkgutil
from pathlib import Path

from pydantic import ValidationError

from glucast.errors import InputError
from glucast.models import families
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.storage import read_model

__all__ = ["FAMILIES", "Forecaster", "family", "load"]

FAMILIES = tuple(found.name for found in pkgutil.iter_modules(families.__path__))


def family(name: str) -> type[Forecaster]:
    """A family's class. Its module is imported only now."""
    if name not in FAMILIES:
        raise InputError(f"unknown family {name!r}; allowed: {', '.join(FAMILIES)}")
    return importlib.import_module(f"{families.__name__}.{name}").FAMILY


def load(path: str | Path) -> Forecaster:
    """Open a model of any family that `Forecaster.save` wrote."""
    name, settings, state = read_model(Path(path))
    try:
        model = family(name)(**settings)
    except (InputError, ValidationError) as error:
        raise InputError(f"{path}: this glucast cannot use the model: {error}") from error
    return model.with_state(state)
