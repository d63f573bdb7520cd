"""Which process a run in MLflow belongs to, so that a later command can tell if it was killed.

A process is named by a text of three words: a hash of the machine's name, the process id, and a
hash of the time at which the process started.
"""

import os
import socket

import psutil

from glucast.source_code import short_hash
from glucast.workspace import Workspace
from glucast.workspace.locks import busy_pids

OWNER_VARIABLE = "GLUCAST_RUN_OWNER"
"""The variable that tells the stage server which DVC process it works for.

The server outlives the client that started it, so it cannot find DVC among its ancestors.
"""


def owner(workspace: Workspace) -> str:
    """Name the process that owns the runs which this process logs.

    That is DVC's process if this one works for DVC, since a run outlasts each of its stages.
    """
    if OWNER_VARIABLE in os.environ:
        return os.environ[OWNER_VARIABLE]
    dvc_pids = busy_pids(workspace)
    for parent in psutil.Process().parents():
        if parent.pid in dvc_pids:
            return process_name(parent)
    return this_process()


def this_process() -> str:
    """Name the current process."""
    return process_name(psutil.Process())


def process_name(process: psutil.Process) -> str:
    """Name a process, in a way that no later process can share."""
    # Process ids are reused. psutil's hash includes the start time, and does not change when the
    # system clock is adjusted.
    return f"{_machine_hash()} {process.pid} {hash(process)}"


def pid_of(name: str) -> int:
    """Return the process id in a process's name."""
    return int(name.split()[1])


def is_alive(name: str) -> bool:
    """Tell whether the named process is still running on this machine."""
    try:
        process = psutil.Process(pid_of(name))
        return process_name(process) == name and process.status() != psutil.STATUS_ZOMBIE
    except (IndexError, psutil.Error):
        return False


def is_on_another_machine(name: str) -> bool:
    """Tell whether the named process ran elsewhere, so that `is_alive` cannot know about it."""
    return bool(name) and not name.startswith(_machine_hash())


def _machine_hash() -> str:
    return short_hash(socket.gethostname().encode())
