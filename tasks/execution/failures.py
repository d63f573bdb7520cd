"""Handling errors in stages: a model's failure is a result, but a machine fault stops the run."""

import time
import traceback
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError, error_chain

MACHINE_FAULTS = (ImportError, MemoryError, OSError, BrokenExecutor)
# PyTorch, LightGBM and Python's threads have no type of error for running out of memory.
OUT_OF_MEMORY_MESSAGES = (
    "can't allocate memory",
    "not enough memory",
    "bad_alloc",
    "bad allocation",
    "can't start new thread",
)


class FailureLog(NamedTuple):
    """The file that tracebacks are appended to, and the stage's name to write above each."""

    path: Path
    stage: str


current_log: ContextVar[FailureLog | None] = ContextVar("current_log", default=None)


@contextmanager
def logging_failures(log: FailureLog | None) -> Iterator[None]:
    """Send the tracebacks of failures within the block to this log."""
    token = current_log.set(log)
    try:
        yield
    finally:
        current_log.reset(token)


def failure_reason(error: Exception) -> str:
    """Log and describe a model's failure for one person, so that the others' work can go on.

    A fault of the machine is raised again, since DVC would cache it as the model's result.
    """
    if isinstance(error, MACHINE_FAULTS) or _ran_out_of_memory(error):
        raise error
    log_traceback(error)
    if isinstance(error, GlucastError):
        return str(error)
    return f"{type(error).__name__}: {error}"


@contextmanager
def explaining_out_of_memory() -> Iterator[None]:
    """Turn any library's error for a lack of memory, or a killed worker, into one clear message."""
    try:
        yield
    except Exception as error:
        if not _ran_out_of_memory(error):
            raise
        raise GlucastError(
            "a process was killed or ran out of memory. Free some, or use --set workers=1, and run "
            "again. Finished stages and trials are kept"
        ) from error


def log_traceback(error: BaseException) -> None:
    """Append an error's traceback to the current log, if there is one.

    The errors' messages are left out, since they may hold readings or names.
    """
    log = current_log.get()
    if log is None:
        return
    lines = [f"{time.strftime('%Y-%m-%d %H:%M:%S')} {log.stage}\n"]
    for cause in reversed(list(error_chain(error))):
        lines.append("Traceback (most recent call last):\n")
        lines += traceback.format_tb(cause.__traceback__)
        lines.append(f"{type(cause).__name__}\n")
    lines.append("\n")
    with suppress(OSError):  # The failure matters more than its record.
        log.path.parent.mkdir(exist_ok=True)
        with log.path.open("ab", buffering=0) as file:
            file.write("".join(lines).encode())  # In one write, since several workers append.


def _ran_out_of_memory(error: BaseException) -> bool:
    """Tell whether an error, or any of its causes, is a lack of memory or a killed worker."""
    for cause in error_chain(error):
        if isinstance(cause, MemoryError | BrokenExecutor):
            return True
        if any(message in str(cause) for message in OUT_OF_MEMORY_MESSAGES):
            return True
    return False
