"""A program in the background, which ends when its parent does, even by SIGKILL."""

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

STOP_TIMEOUT_S = 40


@contextmanager
def in_background(
    command: Sequence[str], log: Path, variables: Mapping[str, str], speaks: bool = False
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m` with a command, in the log's folder. Unless it speaks, all goes to the log.

    Ctrl-C does not reach it: it is stopped in good order when the block ends.
    """
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, *command],
            cwd=log.parent,
            env=os.environ | variables,
            stdin=subprocess.PIPE,
            stdout=None if speaks else output,
            stderr=output,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # For Windows.
        )
    with process:
        try:
            yield process
        finally:
            _stop(process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Ask it to end, and then kill whatever is left of it and of the programs that it started."""
    if process.poll() is not None:  # Its number may be another program's by now.
        return
    own = psutil.Process(process.pid)
    family = [own, *own.children(recursive=True)]
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(STOP_TIMEOUT_S)
    for member in family:
        with suppress(psutil.Error):
            member.kill()


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # The parent holds the pipe's other end, and never writes.
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    gc.set_threshold(GC_THRESHOLD)
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
