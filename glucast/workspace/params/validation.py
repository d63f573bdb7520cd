"""Checking all of params.yaml, so that a mistake is named before any work is done."""

from typing import Any

from glucast.errors import InputError
from glucast.models import Forecaster, family, family_names
from glucast.settings import allowed_hint, validate_settings
from glucast.workspace import ENSEMBLE
from glucast.workspace.params.schema import (
    CLASS_KEY,
    FORMAT_VERSION,
    SEARCH,
    Params,
    can_blend,
    without_searched,
)


def validate_params(values: dict[str, Any]) -> Params:
    """Check every setting but those of the user's families, whose files would have to be run."""
    version = values["format_version"]
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"format_version is {version}. Upgrade glucast to use it")
    params = validate_settings(Params, values, ())
    if params.ensemble and ENSEMBLE not in params.families and can_blend(params.families):
        params = params.model_copy(update={"families": [*params.families, ENSEMBLE]})

    _check_no_repeats("families", params.families)
    _check_no_repeats("horizons_min", params.horizons_min)
    _check_family_names(params)
    for name, settings in params.models.items():
        if CLASS_KEY not in settings:
            _check_model_settings(family(name), settings, ("models", name))
    if params.pretraining.recipe:
        from glucast.models.pretraining import Recipe

        _check_model_settings(Recipe, params.pretraining.recipe, ("pretraining", "recipe"))
    if params.evaluation.held_out_groups == 1:
        raise InputError("evaluation.held_out_groups is 1: use 0 for none, or at least 2")
    if ENSEMBLE in params.families:
        _check_ensemble_members(params)
    return params


def validate_user_families(params: Params) -> None:
    """Run the file of each of the user's families, and check its class and its settings."""
    for name, settings in params.models.items():
        if CLASS_KEY in settings:
            _check_model_settings(family(name), params.model_settings(name), ("models", name))


def _check_no_repeats(key: str, values: list[Any]) -> None:
    if len(set(values)) < len(values):
        raise InputError(f"{key} names a value twice: {values}")


def _check_family_names(params: Params) -> None:
    for key, names in (("families", params.families), ("models", params.models)):
        for name in names:
            if name not in family_names():
                hint = allowed_hint(name, family_names())
                raise InputError(f"{key}: unknown family {name!r}{hint}")
    for name in params.families:
        if name not in params.models:
            raise InputError(f"models has no entry for {name}. Add `{name}: {{}}` to it")


def _check_model_settings(
    model_class: type[Forecaster], settings: dict[str, Any], key_prefix: tuple[str, ...]
) -> None:
    prefix = ".".join(key_prefix)
    for key, field in model_class.model_fields.items():
        if field.is_required():
            raise InputError(f"{prefix}.{key} needs a default in its class")
    searchable = model_class().search_space()
    for key, value in settings.items():
        if value == SEARCH and key not in searchable:
            raise InputError(f"{prefix}.{key} cannot be searched{allowed_hint(key, searchable)}")
    validate_settings(model_class, without_searched(settings), key_prefix)


def _check_ensemble_members(params: Params) -> None:
    if not params.ensemble_members:
        raise InputError(f"families has only {ENSEMBLE}. Add some for it to blend, such as gbm")
    for name in params.ensemble_members:
        if name not in params.families:
            raise InputError(f"models.{ENSEMBLE}.members has {name}. Add it to families")
