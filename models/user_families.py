"""Families of a user's own, each a class in a Python file.

A file is run only when its family is first used, and only if `declare` has named it. A saved model
holds the hash of its code and never the code, so opening one runs nothing that was not named.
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


@dataclass(frozen=True)
class UserFamily:
    file: Path
    class_name: str

    def load(self, name: str) -> type[Forecaster]:
        try:
            source = self.file.read_bytes()
        except OSError as error:
            raise InputError(f"{self.file}: cannot be read: {error.strerror}") from None
        return _load(self, name, source)


declared: dict[str, UserFamily] = {}


def declare(families: Mapping[str, UserFamily]) -> None:
    """From now on, these are this process's own families, and no others."""
    if families != declared:
        declared.clear()
        declared.update(families)


@contextmanager
def declaring(families: Mapping[str, UserFamily]) -> Iterator[None]:
    before = dict(declared)
    declare(families)
    try:
        yield
    finally:
        declare(before)


@cache
def _load(own: UserFamily, family: str, source: bytes) -> type[Forecaster]:
    found = getattr(_run(own.file, f"own_family_{family}", source), own.class_name, None)
    if not (isinstance(found, type) and issubclass(found, Forecaster)):
        raise InputError(
            f"{own.file}: has no class {own.class_name} that extends PersonalForecaster or "
            "PooledForecaster"
        )
    if isabstract(found):
        lacking = " and ".join(sorted(found.__abstractmethods__))
        raise InputError(f"{own.file}: {own.class_name} must define {lacking}")
    code_hash = read_module(own.file)[0]

    class Declared(found):  # type: ignore[misc, valid-type]
        name = family

        def _fit(self, windows: Sequence[Windows], seed: int) -> State:
            return super()._fit(windows, seed) | {CODE_HASH: np.array(code_hash)}

        def with_state(self, state: State) -> Self:
            if str(state.get(CODE_HASH, code_hash)) != code_hash:  # It has none during a fit.
                raise OtherCodeError(f"{family} was trained with another version of {own.file}")
            return super().with_state(state)

    return Declared


def _run(file: Path, name: str, source: bytes) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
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
