"""Running a Python program in the background, so that it ends when its parent does.

That holds even if the parent gets SIGKILL. The program is started through this module, which waits
in a thread for the parent's end of a pipe to close.
"""

import gc
import os
import runpy
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from glucast import GC_THRESHOLD
from glucast.tasks.telemetry import turn_off_telemetry

STOP_TIMEOUT_S = 40


@contextmanager
def in_background(
    command: Sequence[str], log: Path, variables: Mapping[str, str], show_stdout: bool = False
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m COMMAND` for as long as the block lasts, with these environment variables.

    The program runs in the log's folder, with telemetry off. Its standard error goes to the log,
    and so does its standard output unless `show_stdout`. Ctrl-C does not reach it, so that it can
    be stopped in good order when the block ends.
    """
    with log.open("w") as log_file:
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, *command],
            cwd=log.parent,
            env=os.environ | variables,
            stdin=subprocess.PIPE,
            stdout=None if show_stdout else log_file,
            stderr=log_file,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # For Windows.
        )
    with process:
        try:
            yield process
        finally:
            _stop(process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Ask a process to end, and then kill whatever is left of it and of its descendants."""
    if process.poll() is not None:  # It has ended, and its id may be another program's by now.
        return
    parent = psutil.Process(process.pid)
    process_tree = [parent, *parent.children(recursive=True)]
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(STOP_TIMEOUT_S)
    for member in process_tree:
        with suppress(psutil.Error):
            member.kill()


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # The parent holds the pipe's other end, and never writes.
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    turn_off_telemetry()
    gc.set_threshold(GC_THRESHOLD)
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
