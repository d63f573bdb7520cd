"""The model file: an npz archive of arrays, with a JSON header. It holds no code."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np
from numpy.typing import NDArray

from glucast.errors import InputError
from glucast.files import replacing

FORMAT_VERSION = 2
State = dict[str, NDArray[Any]]
TRAINING_LOSS = "training_loss"
"""The entry of a network's state that has its loss at each step."""
APART, FOLDER = "files_apart", "found_in"
"""A model may name files beside its own. Reading then adds the folder that it was found in."""


def as_state(prefix: int | str, fit: Any) -> State:
    """A dataclass of numbers and arrays, as entries of a state."""
    return {f"{prefix}.{name}": np.asarray(value) for name, value in vars(fit).items()}


def from_state(state: State, prefix: int | str, kind: type) -> Any:
    """A field that came after the model was saved keeps its default."""
    keys = {field.name: f"{prefix}.{field.name}" for field in fields(kind)}
    return kind(**{name: state[key][()] for name, key in keys.items() if key in state})


def write_model(path: Path, family: str, settings: dict[str, Any], state: State) -> None:
    version = FORMAT_VERSION if APART in state else 1  # An older glucast can open any other.
    header = {"format_version": version, "family": family, "settings": settings}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, header=json.dumps(header), allow_pickle=False, **state)


def read_model(path: Path) -> tuple[str, dict[str, Any], State]:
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
    if APART in state:
        state[FOLDER] = np.array(str(path.absolute().parent))
    return family, settings, state
