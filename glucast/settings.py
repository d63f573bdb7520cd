"""The base of every group of settings, and messages for wrong ones."""

import difflib
import json
from collections.abc import Collection
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from glucast.errors import InputError


class Settings(BaseModel):
    """Validated on construction, then frozen. A misspelt name is an error, never ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SettingsT = TypeVar("SettingsT", bound=Settings)


def validated(kind: type[SettingsT], values: dict[str, Any], within: tuple[str, ...]) -> SettingsT:
    try:
        # Through JSON, strict mode accepts nested groups and still refuses `trials: true`.
        return kind.model_validate_json(json.dumps(values, default=str), strict=True)
    except ValidationError as error:
        fault = error.errors()[0]
        path = [part for part in fault["loc"] if isinstance(part, str)]
        key = ".".join([*within, *path])
        if fault["type"] == "value_error":
            value = "" if isinstance(fault["input"], dict) else f" is {fault['input']!r}"
            raise InputError(f"{key}{value}: {fault['ctx']['error']}") from None
        if fault["type"] != "extra_forbidden":
            raise InputError(f"{key} is {fault['input']!r}: {fault['msg'].lower()}") from None
        group: Any = kind
        for part in path[:-1]:
            group = group.model_fields[part].annotation
        raise InputError(
            f"unknown setting {key}{allowed_hint(path[-1], group.model_fields)}"
        ) from None


def allowed_hint(wrong: str, allowed: Collection[str]) -> str:
    close = difflib.get_close_matches(wrong, allowed, n=1)
    hint = f" (did you mean {close[0]}?)" if close else ""
    return f"{hint}; allowed: {', '.join(allowed) or 'none'}"
