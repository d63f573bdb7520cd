"""The base class of every group of settings, and validation with messages for users."""

import difflib
import json
import re
from collections.abc import Collection
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from glucast.errors import InputError

BOOLEAN_WORDS = {"yes": True, "on": True, "no": False, "off": False}


class Settings(BaseModel):
    """A group of settings, which is validated when it is made and cannot be changed after that.

    A misspelt name is an error, and is never ignored.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SettingsT = TypeVar("SettingsT", bound=Settings)


def validate_settings(
    settings_class: type[SettingsT], values: dict[str, Any], key_prefix: tuple[str, ...]
) -> SettingsT:
    """Make settings from a user's values, or raise an `InputError` that names the wrong one.

    `key_prefix` is where the values lie in params.yaml, such as `("models", "arx")`.
    """
    try:
        # Through JSON, strict mode accepts nested groups and still refuses `trials: true`.
        return settings_class.model_validate_json(json.dumps(values, default=str), strict=True)
    except ValidationError as error:
        details = error.errors()[0]
    correction = _obvious_correction(details)
    if correction is None:
        raise InputError(_error_message(settings_class, details, key_prefix))
    return validate_settings(
        settings_class, _with_value(values, details["loc"], correction), key_prefix
    )


def allowed_hint(wrong_name: str, allowed: Collection[str]) -> str:
    """Return the end of an error message: the closest allowed name, and then all of them."""
    closest = difflib.get_close_matches(wrong_name, allowed, n=1)
    suggestion = f" (did you mean {closest[0]}?)" if closest else ""
    return f"{suggestion}; allowed: {', '.join(allowed) or 'none'}"


def _obvious_correction(details: ErrorDetails) -> object:
    """Return what was plainly meant by `no`, by a name that is a number, or by `mmol/l`."""
    value = details["input"]
    if details["type"] == "bool_type":
        return BOOLEAN_WORDS.get(str(value).lower())
    if details["type"] == "string_type" and type(value) is int:
        return str(value)
    if details["type"] == "literal_error":
        for choice in re.findall("'(.*?)'", details["ctx"]["expected"]):
            if choice.lower() == str(value).lower():
                return choice
    return None


def _with_value(container: Any, keys: tuple[Any, ...], value: object) -> Any:
    """Return a copy of nested dictionaries and lists, with a new value at the path `keys`."""
    if not keys:
        return value
    copy = container.copy()
    copy[keys[0]] = _with_value(container[keys[0]], keys[1:], value)
    return copy


def _error_message(
    settings_class: type[Settings], details: ErrorDetails, key_prefix: tuple[str, ...]
) -> str:
    """Word one of pydantic's errors for someone who is editing params.yaml."""
    keys = [part for part in details["loc"] if isinstance(part, str)]
    name = ".".join([*key_prefix, *keys])
    value = repr(details["input"])[:80]
    if details["type"] == "extra_forbidden":
        group: Any = settings_class
        for key in keys[:-1]:
            group = group.model_fields[key].annotation
        return f"unknown setting {name}{allowed_hint(keys[-1], group.model_fields)}"
    if details["type"] != "value_error":
        return f"{name} is {value}: {details['msg'][0].lower()}{details['msg'][1:]}"
    if isinstance(details["input"], dict):  # A check of several settings together has failed.
        return f"{name}: {details['ctx']['error']}"
    return f"{name} is {value}: {details['ctx']['error']}"
