"""The base of every group of settings, and messages for wrong ones."""

import difflib
import json
import re
from collections.abc import Collection
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from glucast.errors import InputError


class Settings(BaseModel):
    """Validated on construction, then frozen. A misspelt name is an error, never ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


YES_NO = {"yes": True, "on": True, "no": False, "off": False}
SettingsT = TypeVar("SettingsT", bound=Settings)


def validated(kind: type[SettingsT], values: dict[str, Any], within: tuple[str, ...]) -> SettingsT:
    try:
        # Through JSON, strict mode accepts nested groups and still refuses `trials: true`.
        return kind.model_validate_json(json.dumps(values, default=str), strict=True)
    except ValidationError as error:
        fault = error.errors()[0]
        if (meant := _meant(fault)) is not None:
            return validated(kind, _with(values, fault["loc"], meant), within)
        path, given = (
            [part for part in fault["loc"] if isinstance(part, str)],
            repr(fault["input"])[:80],
        )
        key = ".".join([*within, *path])
        if fault["type"] == "value_error":
            value = "" if isinstance(fault["input"], dict) else f" is {given}"
            raise InputError(f"{key}{value}: {fault['ctx']['error']}") from None
        if fault["type"] != "extra_forbidden":
            cause = fault["msg"][0].lower() + fault["msg"][1:]
            raise InputError(f"{key} is {given}: {cause}") from None
        group: Any = kind
        for part in path[:-1]:
            group = group.model_fields[part].annotation
        raise InputError(
            f"unknown setting {key}{allowed_hint(path[-1], group.model_fields)}"
        ) from None


def _meant(fault: Any) -> object:
    """What a person plainly meant by `no`, by a name that is a number, or by `mmol/l`."""
    given = fault["input"]
    if fault["type"] == "bool_type":
        return YES_NO.get(str(given).lower())
    if fault["type"] == "string_type" and type(given) is int:
        return str(given)
    allowed = (
        re.findall("'(.*?)'", fault["ctx"]["expected"]) if fault["type"] == "literal_error" else []
    )
    return next((own for own in allowed if own.lower() == str(given).lower()), None)


def _with(values: Any, place: tuple[Any, ...], value: object) -> Any:
    if not place:
        return value
    changed = values.copy()
    changed[place[0]] = _with(values[place[0]], place[1:], value)
    return changed


def allowed_hint(wrong: str, allowed: Collection[str]) -> str:
    close = difflib.get_close_matches(wrong, allowed, n=1)
    hint = f" (did you mean {close[0]}?)" if close else ""
    return f"{hint}; allowed: {', '.join(allowed) or 'none'}"
