"""One run at a time in a workspace, and what a run needs after another has died."""

import errno
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from glucast.errors import GlucastError, InputError, causes
from glucast.files import clear_drafts
from glucast.workspace import Workspace

FULL_DISK = (errno.ENOSPC, errno.EDQUOT)
LEAST_FREE_BYTES = 2**20


@contextmanager
def alone_in(workspace: Workspace, new_dvc: bool = False) -> Iterator[None]:
    """Create the workspace's folder if need be, and keep other runs and DVC's commands out of it.

    `dvc repro` holds no lock throughout: it has DVC's between stages, and marks files as busy
    during one. Both are checked before our own lock is taken, so that the first to come goes on.
    """
    with ExitStack() as stack:
        if new_dvc or workspace.dvc.exists():
            stack.enter_context(_naming_a_full_disk(workspace))
            stack.enter_context(locked(workspace.dvc_lock, workspace, "run"))
            if pids := list(filter(psutil.pid_exists, busy_pids(workspace))):
                raise GlucastError(
                    f"DVC is using {workspace.root}, as process {pids[0]}. Wait for it to end"
                )
        stack.enter_context(alone_in_stage(workspace))
        yield


@contextmanager
def alone_in_stage(workspace: Workspace) -> Iterator[None]:
    """The same for a stage that DVC has started."""
    with _naming_a_full_disk(workspace), locked(workspace.run_lock, workspace, "run"):
        for folder in (workspace.data, workspace.internal):
            clear_drafts(folder)
        yield


@contextmanager
def locked(path: Path, workspace: Workspace, holder: str) -> Iterator[None]:
    """Hold a lock file. The system releases it when its process dies, however that happens."""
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
    try:
        with FileLock(path).acquire(blocking=False):
            return False
    except Timeout:
        return True


def busy_pids(workspace: Workspace) -> list[int]:
    marks = workspace.dvc_busy_files
    text = marks.read_text(errors="replace") if marks.exists() else ""
    return [int(pid) for pid in re.findall(r'"pid": (\d+)', text)]


@contextmanager
def _naming_a_full_disk(workspace: Workspace) -> Iterator[None]:
    """Each tool has its own error for it, and a server that cannot write gives none."""
    try:
        yield
    except Exception as error:
        folder = next(path for path in workspace.run_lock.parents if path.exists())
        if shutil.disk_usage(folder).free < LEAST_FREE_BYTES or any(map(_no_room, causes(error))):
            raise GlucastError(
                f"the disk is full: it holds {workspace.root}, or the temporary folder. Free some "
                "space and run again. The raw data, the champion and finished stages are kept"
            ) from error
        raise


def _no_room(error: BaseException) -> bool:
    # SQLite and a folder's copy give words, rather than a number.
    said = any(words in str(error) for words in ("disk is full", "No space left on device"))
    return said or getattr(error, "errno", None) in FULL_DISK
