"""Telling a model's failure, which is a result, from the machine's, which stops the run."""

import time
import traceback
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError, causes

MACHINE_FAULTS = (ImportError, MemoryError, OSError, BrokenExecutor)
# PyTorch, LightGBM and Python's threads have no type of error for running out.
OUT_OF_MEMORY = ("can't allocate memory", "not enough memory", "bad_alloc", "bad allocation")
OUT_OF_THREADS = "can't start new thread"


class FailureLog(NamedTuple):
    path: Path
    stage: str


current_log: ContextVar[FailureLog | None] = ContextVar("current_log", default=None)


@contextmanager
def logging_failures(log: FailureLog | None) -> Iterator[None]:
    token = current_log.set(log)
    try:
        yield
    finally:
        current_log.reset(token)


def reason_for(error: Exception) -> str:
    """Describe a failure for one person, so that the others' work can go on.

    A fault of the machine is raised again, since DVC would cache it as the model's result.
    """
    if isinstance(error, MACHINE_FAULTS) or any(map(_ran_out, causes(error))):
        raise error
    log_traceback(error)
    return str(error) if isinstance(error, GlucastError) else f"{type(error).__name__}: {error}"


@contextmanager
def explaining_a_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not any(map(_ran_out, causes(error))):
            raise
        raise GlucastError(
            "a process was killed or ran out of memory. Free some, or use --set workers=1, and run "
            "again. Finished stages and trials are kept"
        ) from error


def log_traceback(error: BaseException) -> None:
    """Without the errors' texts, which may hold readings or names."""
    if (log := current_log.get()) is None:
        return
    lines = [f"{time.strftime('%Y-%m-%d %H:%M:%S')} {log.stage}\n"]
    for cause in reversed(list(causes(error))):
        lines += ["Traceback (most recent call last):\n", *traceback.format_tb(cause.__traceback__)]
        lines.append(f"{type(cause).__name__}\n")
    # In one write, since several workers append. The failure matters more than its record.
    with suppress(OSError):
        log.path.parent.mkdir(exist_ok=True)
        with log.path.open("ab", buffering=0) as file:
            file.write("".join([*lines, "\n"]).encode())


def _ran_out(error: BaseException) -> bool:
    said = any(words in str(error) for words in (*OUT_OF_MEMORY, OUT_OF_THREADS))
    return said or isinstance(error, MemoryError | BrokenExecutor)
