"""The model file, which is an npz archive of arrays with a JSON header. It holds no code."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np
from numpy.typing import NDArray

from glucast.errors import InputError
from glucast.files import atomic_write

FORMAT_VERSION = 2

State = dict[str, NDArray[Any]]
"""All that a model has learnt, as arrays by name."""

TRAINING_LOSS = "training_loss"
"""The key of a network's loss at each step of its training."""
LINKED_FILES_KEY = "files_apart"
"""The key of the other model files that a model needs, which lie in its folder."""
FOLDER_KEY = "found_in"
"""The key of that folder, which `read_model` adds to the state."""


def as_state(prefix: int | str, fit: Any) -> State:
    """Turn a dataclass of numbers and arrays into state entries, named `prefix.field`."""
    return {f"{prefix}.{name}": np.asarray(value) for name, value in vars(fit).items()}


def from_state(state: State, prefix: int | str, dataclass_type: type) -> Any:
    """Rebuild a dataclass from `as_state`'s entries. A field with no entry keeps its default."""
    values = {}
    for field in fields(dataclass_type):
        key = f"{prefix}.{field.name}"
        if key in state:
            values[field.name] = state[key][()]  # This unwraps a number, and keeps an array.
    return dataclass_type(**values)


def write_model(path: Path, family: str, settings: dict[str, Any], state: State) -> None:
    """Write a model file, replacing any other at that path in one step."""
    # Version 2 only adds linked files. Any other model is marked 1, so an older glucast opens it.
    version = FORMAT_VERSION if LINKED_FILES_KEY in state else 1
    header = {"format_version": version, "family": family, "settings": settings}
    with atomic_write(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, header=json.dumps(header), allow_pickle=False, **state)


def read_model(path: Path) -> tuple[str, dict[str, Any], State]:
    """Read a model file, and return its family's name, its settings and its state."""
    try:
        with path.open("rb") as file:
            state = dict(np.load(file, allow_pickle=False))
        header = json.loads(str(state.pop("header")))
        version, family, settings = header["format_version"], header["family"], header["settings"]
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError, ZlibError) as error:
        raise InputError(f"{path}: is damaged, or is not a glucast model") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has model format {version}. Upgrade glucast to open it")
    if LINKED_FILES_KEY in state:
        state[FOLDER_KEY] = np.array(str(path.absolute().parent))
    return family, settings, state
