"""Finding the user's families, which params.yaml names as `models.NAME.class: FILE.py:CLASS`."""

import re
from pathlib import Path
from typing import Any

from glucast.errors import InputError
from glucast.models import FAMILIES
from glucast.models.user_families import UserFamily
from glucast.workspace.params.schema import CLASS_KEY

RESERVED_NAMES = (*FAMILIES, "alarms", "best")


def find_user_families(models: Any, root: Path) -> dict[str, UserFamily]:
    """Return the user's families in the `models` group, by name, without running their files.

    The group has not been validated yet, so whatever else is wrong with it is passed over here.
    """
    if not isinstance(models, dict):
        return {}
    return {
        name: _user_family(name, settings[CLASS_KEY], root)
        for name, settings in models.items()
        if isinstance(settings, dict) and CLASS_KEY in settings
    }


def _user_family(name: str, class_setting: Any, root: Path) -> UserFamily:
    if name in RESERVED_NAMES or not re.fullmatch(r"[a-z][a-z0-9_]{0,29}", name):
        raise InputError(
            f"models.{name}: your family needs a name that glucast does not use, of up to 30 "
            "small letters, digits and underscores"
        )
    file_name, _, class_name = str(class_setting).rpartition(":")
    file = Path(file_name)
    if file.suffix != ".py" or file.is_absolute() or ".." in file.parts:
        raise InputError(
            f"models.{name}.{CLASS_KEY} is {class_setting!r}: write a file within the workspace "
            "and a class in it, as in ridge.py:Ridge"
        )
    return UserFamily(root.absolute() / file, class_name)
