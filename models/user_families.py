"""Loading the families that users write, each of which is a class in a Python file.

A file is run only when its family is first used, and only if `declare` has named it. A saved model
holds the hash of its code and never the code, so loading one runs nothing that was not named.
"""

import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from inspect import isabstract
from pathlib import Path
from types import ModuleType
from typing import Self

import numpy as np

from glucast.errors import InputError, OtherCodeError
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.storage import State
from glucast.source_code import read_module
from glucast.windows import Windows

CODE_HASH = "code_hash"
"""The key under which a fitted model's state holds the hash of the user's file."""


@dataclass(frozen=True)
class UserFamily:
    """Where the class of a user's family is."""

    file: Path
    class_name: str

    def code_hash(self) -> str:
        """Hash the file's code without running it. Comments and docstrings do not count."""
        try:
            return read_module(self.file)[0]
        except OSError as error:
            raise InputError(f"{self.file}: cannot be read: {error.strerror}") from None
        except SyntaxError as error:
            raise InputError(f"{self.file}, line {error.lineno}: {error.msg}") from None

    def load(self, name: str) -> type[Forecaster]:
        """Run the file, and return its class as family `name`. An unchanged file runs only once."""
        try:
            source = self.file.read_bytes()
        except OSError as error:
            raise InputError(f"{self.file}: cannot be read: {error.strerror}") from None
        return _load_class(self, name, source)


declared: dict[str, UserFamily] = {}
"""The user's families that this process may load, by name."""


def declare(families: Mapping[str, UserFamily]) -> None:
    """Let this process load these families, in place of any that were declared before."""
    if families != declared:  # Avoid a needless clear, since another thread may be reading them.
        declared.clear()
        declared.update(families)


@contextmanager
def declaring(families: Mapping[str, UserFamily]) -> Iterator[None]:
    """Declare these families for the length of a block."""
    previous = dict(declared)
    declare(families)
    try:
        yield
    finally:
        declare(previous)


@cache
def _load_class(user_family: UserFamily, family_name: str, source: bytes) -> type[Forecaster]:
    """Return a subclass of the user's class that stamps its models with the hash of the code."""
    file, class_name = user_family.file, user_family.class_name
    user_class = getattr(_run_file(file, f"own_family_{family_name}", source), class_name, None)
    if not (isinstance(user_class, type) and issubclass(user_class, Forecaster)):
        raise InputError(
            f"{file}: has no class {class_name} that extends PersonalForecaster or PooledForecaster"
        )
    if isabstract(user_class):
        missing_methods = " and ".join(sorted(user_class.__abstractmethods__))
        raise InputError(f"{file}: {class_name} must define {missing_methods}")
    code_hash = user_family.code_hash()

    class DeclaredFamily(user_class):  # type: ignore[misc, valid-type]
        name = family_name

        def _fit(self, windows: Sequence[Windows], seed: int) -> State:
            return super()._fit(windows, seed) | {CODE_HASH: np.array(code_hash)}

        def with_state(self, state: State) -> Self:
            # While a model is being fitted, its state has no hash yet.
            if CODE_HASH in state and str(state[CODE_HASH]) != code_hash:
                raise OtherCodeError(f"{family_name} was trained with another version of {file}")
            return super().with_state(state)

    return DeclaredFamily


def _run_file(file: Path, module_name: str, source: bytes) -> ModuleType:
    """Run a user's file as a module. Any error in it becomes a message with the line's number."""
    module = sys.modules[module_name] = ModuleType(module_name)
    module.__file__ = str(file)
    try:
        exec(compile(source, file, "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(f"{file}, line {error.lineno}: {error.msg}") from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = [frame.lineno for frame in frames if frame.filename == str(file)][-1]
        raise InputError(f"{file}, line {line}: {type(error).__name__}: {error}") from None
    return module
