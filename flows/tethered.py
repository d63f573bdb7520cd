"""Prefect's command line, in a process that ends when its parent does, even by SIGKILL."""

import gc
import os
import runpy
import signal
import sys
import threading


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # The parent holds the pipe's other end, and never writes.
    signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    gc.set_threshold(100_000)  # It starts sooner: importing makes many objects, and no garbage.
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    runpy.run_module("prefect", run_name="__main__")
