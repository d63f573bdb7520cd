"""The families of forecasters: finding one by its name, and loading a saved model."""

import importlib
import pkgutil
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from glucast.errors import InputError, OtherCodeError
from glucast.installation import require_packages
from glucast.models import families, user_families
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.storage import State, read_model

__all__ = ["FAMILIES", "Forecaster", "family", "load"]

FAMILIES = tuple(module.name for module in pkgutil.iter_modules(families.__path__))
"""The names of the families that come with glucast."""


def family_names() -> tuple[str, ...]:
    """Return the names of glucast's families, and of those that the user has declared."""
    return (*FAMILIES, *user_families.declared)


def family(name: str) -> type[Forecaster]:
    """Return a family's class. Its module is imported, or the user's file is run, only now."""
    if name in user_families.declared:
        return user_families.declared[name].load(name)
    if name not in FAMILIES:
        raise InputError(f"unknown family {name!r}; allowed: {', '.join(family_names())}")
    return importlib.import_module(f"{families.__name__}.{name}").FAMILY


def load(path: str | Path) -> Forecaster:
    """Load a model of any family from a file that `Forecaster.save` wrote."""
    name, settings, state = read_model(Path(path))
    try:
        return restore_model(name, settings, state)
    except OtherCodeError:
        raise
    except (InputError, ValidationError) as error:
        raise InputError(f"{path}: this glucast cannot use the model: {error}") from error


def restore_model(name: str, settings: dict[str, Any], state: State) -> Forecaster:
    """Rebuild a fitted model from its family's name, its settings and its fitted arrays."""
    if user_families.CODE_HASH in state:
        if name not in user_families.declared:
            raise OtherCodeError(f"{name} is a user's own family, and params.yaml does not name it")
        # This checks that the code is unchanged. Changed code might also refuse the saved settings,
        # with an error that would hide the cause.
        family(name)().with_state(state)
    require_packages(family(name).required_packages, f"the stored {name} model")
    return family(name)(**settings).with_state(state)
