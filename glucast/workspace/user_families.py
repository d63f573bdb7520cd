"""The families that params.yaml declares, as in `models.NAME.class: FILE.py:CLASS`."""

import re
from pathlib import Path
from typing import Any

from glucast.errors import InputError
from glucast.models import FAMILIES, user_families

CLASS = "class"
RESERVED = (*FAMILIES, "alarms", "best")


def declare_families(models: Any, root: Path) -> None:
    """`models` is that group of params.yaml. Whatever else is wrong with it is found later."""
    entries = models.items() if isinstance(models, dict) else ()
    classes = {name: e[CLASS] for name, e in entries if isinstance(e, dict) and CLASS in e}
    user_families.declare({name: _family(name, text, root) for name, text in classes.items()})


def _family(name: str, text: Any, root: Path) -> user_families.UserFamily:
    if name in RESERVED or not re.fullmatch(r"[a-z][a-z0-9_]{0,29}", name):
        raise InputError(
            f"models.{name}: an own family needs a name that glucast does not use, of up to 30 "
            "small letters, digits and underscores"
        )
    file, _, class_name = str(text).rpartition(":")
    place = Path(file)
    if place.suffix != ".py" or place.is_absolute() or ".." in place.parts:
        raise InputError(
            f"models.{name}.{CLASS} is {text!r}: write a file within the workspace and a class in "
            "it, as in ridge.py:Ridge"
        )
    return user_families.UserFamily(root.absolute() / place, class_name)
