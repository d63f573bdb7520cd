"""The process that a run in MLflow belongs to, so that a later one can tell that it was killed."""

import socket

import psutil

from glucast.source_code import short_hash
from glucast.workspace import Workspace
from glucast.workspace.locks import busy_pids


def owner(workspace: Workspace) -> str:
    """DVC's process if it started this one, since a run outlasts each of its stages."""
    own, busy = psutil.Process(), busy_pids(workspace)
    return _named(next((parent for parent in own.parents() if parent.pid in busy), own))


def is_elsewhere(name: str) -> bool:
    return bool(name) and not name.startswith(_machine())


def is_alive(name: str) -> bool:
    try:
        process = psutil.Process(int(name.split()[1]))
        return _named(process) == name and process.status() != psutil.STATUS_ZOMBIE
    except (IndexError, psutil.Error):
        return False


def _named(process: psutil.Process) -> str:
    """Numbers are used again, so psutil's hash adds its start, by a clock that is never set."""
    return f"{_machine()} {process.pid} {hash(process)}"


def _machine() -> str:
    return short_hash(socket.gethostname().encode())
