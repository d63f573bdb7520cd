"""Allowing one run at a time in a workspace, and cleaning up after a run that was killed."""

import errno
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from glucast.errors import GlucastError, InputError, error_chain
from glucast.files import clear_drafts
from glucast.workspace import Workspace

FULL_DISK_ERRNOS = (errno.ENOSPC, errno.EDQUOT)
FULL_DISK_MESSAGES = ("disk is full", "No space left on device")
"""SQLite and `shutil.copytree` give these words, and no error number."""
MIN_FREE_BYTES = 2**20


@contextmanager
def lock_workspace(workspace: Workspace, new_dvc: bool = False) -> Iterator[None]:
    """Keep other runs and DVC's commands out of a workspace, whose folder is made if need be.

    DVC's lock is taken only if the workspace has DVC, or if `new_dvc` says that it is about to.

    `dvc repro` holds no lock throughout. It holds DVC's lock between stages, and marks files as
    busy during a stage. Both are checked before glucast's lock is taken, so that whichever command
    came first goes on.
    """
    with ExitStack() as stack:
        if new_dvc or workspace.dvc.exists():
            stack.enter_context(_explaining_a_full_disk(workspace))
            stack.enter_context(hold_lock(workspace.dvc_lock, workspace, "run"))
            for pid in busy_pids(workspace):
                if psutil.pid_exists(pid):
                    raise GlucastError(
                        f"DVC is using {workspace.root}, as process {pid}. Wait for it to end"
                    )
        stack.enter_context(lock_workspace_for_stage(workspace))
        yield


@contextmanager
def lock_workspace_for_stage(workspace: Workspace) -> Iterator[None]:
    """Keep other runs out of a workspace, but not DVC, which may have started this process."""
    with _explaining_a_full_disk(workspace), hold_lock(workspace.run_lock, workspace, "run"):
        clear_drafts(workspace.data)
        clear_drafts(workspace.internal)
        yield


@contextmanager
def hold_lock(path: Path, workspace: Workspace, holder: str) -> Iterator[None]:
    """Hold a lock file, or raise an error that says another `holder`, such as "run", has it.

    The system releases the lock when its process ends, however that happens.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path).acquire(blocking=False)
    except Timeout:
        raise GlucastError(
            f"another {holder} is using {workspace.root}. Wait for it to end, or stop it"
        ) from None
    except OSError as error:
        raise InputError(f"--workdir {workspace.root}: {error.strerror}. Name a folder") from error
    with lock:
        yield


def is_held(path: Path) -> bool:
    """Tell whether some process holds a lock file."""
    try:
        with FileLock(path).acquire(blocking=False):
            return False
    except Timeout:
        return True


def busy_pids(workspace: Workspace) -> list[int]:
    """Return the ids of the DVC processes that have marked files as busy. They may have died.

    DVC has no public way to ask this, so its private file `.dvc/tmp/rwlock` is read.
    """
    if not workspace.dvc_busy_files.exists():
        return []
    text = workspace.dvc_busy_files.read_text(errors="replace")
    return [int(pid) for pid in re.findall(r'"pid": (\d+)', text)]


@contextmanager
def _explaining_a_full_disk(workspace: Workspace) -> Iterator[None]:
    """Replace any error that a full disk has caused with one that says so.

    Each tool has a different error for it, and a server that cannot write merely fails to start.
    """
    try:
        yield
    except Exception as error:
        folder = next(path for path in workspace.run_lock.parents if path.exists())
        is_full = shutil.disk_usage(folder).free < MIN_FREE_BYTES
        if is_full or any(_is_full_disk_error(cause) for cause in error_chain(error)):
            raise GlucastError(
                f"the disk is full: it holds {workspace.root}, or the temporary folder. Free some "
                "space and run again. The raw data, the champion and finished stages are kept"
            ) from error
        raise


def _is_full_disk_error(error: BaseException) -> bool:
    if getattr(error, "errno", None) in FULL_DISK_ERRNOS:
        return True
    return any(message in str(error) for message in FULL_DISK_MESSAGES)
