"""Reading and editing params.yaml as a YAML document, which keeps the user's comments."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from glucast.compat.params_format_1 import upgrade_format_version
from glucast.errors import InputError
from glucast.files import decode
from glucast.workspace import ENSEMBLE
from glucast.workspace.params.schema import can_blend
from glucast.workspace.yaml_text import dump_yaml, parse_yaml

Document = dict[str, Any]


def read_text(path: Path) -> str:
    """Read a file of settings, in any encoding and with any line endings."""
    try:
        return decode(path.read_bytes()).replace("\r\n", "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


# Parsing is slow, and a run reads its settings dozens of times. So the next two functions cache
# their results, which callers must copy before they change them.
@lru_cache(maxsize=16)
def values_of(text: str, path: Path) -> Document:
    """Return the settings in a file's text. `path` names the file in an error."""
    return plain_copy(_parse(text, path))


@lru_cache(maxsize=16)
def revise(text: str, path: Path, changes: tuple[str, ...], template: Path) -> tuple[Document, str]:
    """Apply changes, add the template's defaults, and return the settings and their new text."""
    document = _parse(text, path)
    original_values = plain_copy(document)
    _apply_changes(document, changes)
    add_defaults(document, _parse(read_text(template), template))
    values = plain_copy(document)
    return values, text if values == original_values else dump_yaml(document)


def add_defaults(document: Document, defaults: Document) -> None:
    """Add each setting that the document lacks, at any depth."""
    for key, default in defaults.items():
        value = document.setdefault(key, default)
        if not isinstance(default, dict):
            continue
        if value is None:  # All of the group's keys are commented out.
            document[key] = default
        elif isinstance(value, dict):
            add_defaults(document[key], default)


def plain_copy(value: Any) -> Any:
    """Copy into ordinary lists and dictionaries, with text for keys that were dates or numbers."""
    if isinstance(value, dict):
        return {str(key): plain_copy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain_copy(item) for item in value]
    return value


def _parse(text: str, path: Path) -> Document:
    document = parse_yaml(text, str(path)) or {}
    if not isinstance(document, dict):
        raise InputError(f"{path}: must hold `key: value` settings")
    return document


def _apply_changes(document: Document, changes: Sequence[str]) -> None:
    """Apply `KEY=VALUE` changes from `--set`, and bring the document to today's format."""
    for change in changes:
        _apply_change(document, change)
    if isinstance(document.get("families"), list):
        changed_keys = {change.partition("=")[0].strip() for change in changes}
        _move_ensemble_to_its_switch(document, changed_keys)
        upgrade_format_version(document)


def _apply_change(document: Document, change: str) -> None:
    key, equals_sign, value = change.partition("=")
    if not (key.strip() and equals_sign):
        raise InputError(f"--set {change}: write KEY=VALUE, as in search.trials=5")
    *group_names, setting_name = key.strip().split(".")
    group = document
    for name in group_names:
        if group.get(name) is None:
            group[name] = {}
        group = group[name]
        if not isinstance(group, dict):
            raise InputError(f"--set {change}: {name} is a value, with no settings inside it")
    group[setting_name] = parse_yaml(value, f"--set {change}")


def _move_ensemble_to_its_switch(document: Document, changed_keys: set[str]) -> None:
    """Turn `families: [arx, gbm, ensemble]` into `families: [arx, gbm]` and `ensemble: true`.

    DVC makes three stages for each name in `families`, and the ensemble has one stage instead.

    If `--set` changes `families` and not `ensemble`, the ensemble runs only if the new list has it.
    """
    families = document["families"]
    is_listed = families.count(ENSEMBLE) == 1 and can_blend(families)
    if is_listed:
        families.remove(ENSEMBLE)
    if "ensemble" in changed_keys:
        return
    if is_listed:
        document["ensemble"] = True
    elif "families" in changed_keys or "ensemble" not in document:
        document["ensemble"] = False
