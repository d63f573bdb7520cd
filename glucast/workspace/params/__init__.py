"""Loading a workspace's settings from params.yaml, and changing them.

Reading the file never runs a user's code. Of the functions here, only `check_user_families` does.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from glucast.errors import InputError
from glucast.models import user_families
from glucast.read_options import ReadOptions
from glucast.settings import SettingsT, validate_settings
from glucast.workspace import Workspace
from glucast.workspace.params.document import add_defaults, plain_copy, read_text, revise, values_of
from glucast.workspace.params.schema import (
    CLASS_KEY,
    Params,
)
from glucast.workspace.params.schema import ForecastingSettings as ForecastingSettings
from glucast.workspace.params.schema import NotifySettings as NotifySettings
from glucast.workspace.params.schema import PretrainingSettings as PretrainingSettings
from glucast.workspace.params.schema import RetrainingSettings as RetrainingSettings
from glucast.workspace.params.schema import SearchSettings as SearchSettings
from glucast.workspace.params.schema import TrackingSettings as TrackingSettings
from glucast.workspace.params.user_classes import find_user_families
from glucast.workspace.params.validation import validate_params, validate_user_families

TEMPLATE = Path(__file__).parent.parent / "template" / "settings.yaml"
PRETRAINING_TEMPLATE = TEMPLATE.with_name("pretraining_settings.yaml")


def load_params(path: Path) -> Params:
    """Read and validate all of the settings. Those that the file lacks have their defaults."""
    return revise_params(path, ())[0]


def revise_params(
    path: Path, changes: Sequence[str], template: Path = TEMPLATE
) -> tuple[Params, str]:
    """Apply `KEY=VALUE` changes, and return the settings and the file's new text.

    Nothing is written. The text gains every setting of the template that it lacks, since DVC needs
    each key to be in the file.
    """
    old_text = read_text(path if path.exists() else template)
    cached_values, text = revise(old_text, path, tuple(changes), template)
    values = plain_copy(cached_values)
    if template != TEMPLATE:  # Pre-training's stages also read settings that its file leaves out.
        add_defaults(values, written_settings(TEMPLATE))
    with _errors_prefixed(f"{path}, as --set would change it" if changes else path):
        user_families.declare(find_user_families(values["models"], path.parent))
        return validate_params(values), text


def check_user_families(path: Path, params: Params) -> None:
    """Run the file of each family that the user wrote, to name any fault in it before a run."""
    with _errors_prefixed(path):
        validate_user_families(params)


def load_group(path: Path, name: str, settings_class: type[SettingsT]) -> SettingsT:
    """Read and validate one group, such as `alarms` or `models.pretrained`, and nothing else.

    This is quicker than `load_params`, which imports every family. With no file, or with another
    project's, the group has its defaults.
    """
    if not is_glucast_params(path):
        return settings_class()
    keys = tuple(name.split("."))
    group: Any = written_settings(path)
    for key in keys:
        if not isinstance(group, dict):
            break  # Validation says what is wrong with it.
        group = {} if group.get(key) is None else group[key]
    with _errors_prefixed(path):
        return validate_settings(settings_class, group, keys)


def written_settings(path: Path) -> dict[str, Any]:
    """Return the settings as the file has them, unchecked and with no defaults added."""
    return plain_copy(values_of(read_text(path if path.exists() else TEMPLATE), path))


def declare_user_families(path: Path) -> None:
    """Make the user's families known, for a command that does not load all of the settings."""
    models = written_settings(path).get("models") if is_glucast_params(path) else {}
    with _errors_prefixed(path):
        user_families.declare(find_user_families(models, path.parent))


def is_glucast_params(path: Path) -> bool:
    """Tell whether a params.yaml exists and is glucast's. Every DVC project has one of that name.

    Outside a workspace, the file may be written by hand with only the settings for a forecast.
    """
    if not path.exists():
        return False
    if Workspace(path.parent).internal.is_dir():
        return True
    # Searching the text also finds a file of glucast's whose YAML is broken, which is an error.
    if re.search(rb"^(alarms|notify|horizons_min) *:", path.read_bytes(), re.MULTILINE):
        return True
    try:
        return _has_a_glucast_setting(written_settings(path))
    except InputError:
        return False


def _has_a_glucast_setting(settings: dict[str, Any]) -> bool:
    groups = _groups_in(settings)
    models = _groups_in(groups.get("models", {}))
    return (
        "alarms" in groups
        or "notify" in groups
        or any(key in ReadOptions.model_fields for key in groups.get("input", {}))
        or "strangers" in groups.get("forecasting", {})
        or "pretrained" in models
        or any(".py:" in str(model.get(CLASS_KEY)) for model in models.values())
    )


def _groups_in(settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: value for name, value in settings.items() if isinstance(value, dict)}


@contextmanager
def _errors_prefixed(source: object) -> Iterator[None]:
    """Begin the message of any `InputError` with where the settings came from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
