"""Spreading work, usually an item for each person, over this machine's processes."""

import atexit
import gc
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

import psutil
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from glucast import GC_THRESHOLD
from glucast.tasks.execution.failures import explaining_out_of_memory
from glucast.tasks.execution.loky_internals import raise_memory_leak_limit

PARENT_CHECK_INTERVAL_S = 0.5

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""A function that is told how many items are finished, and how many there are in all."""


def stream(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int, progress: Progress
) -> Iterator[Result]:
    """Yield `work(item)` for each item in order, from `workers` processes, or one a core if 0.

    Each process has one thread, so that rounding never varies. A lone item is done in this process,
    where its own calls to joblib can use the workers. The workers stay alive for the next call.
    """
    progress(0, len(items))
    with (
        threadpool_limits(1),
        parallel_config(
            "loky", n_jobs=workers or -1, inner_max_num_threads=1, initializer=_set_up_worker
        ),
        warnings.catch_warnings(),
        explaining_out_of_memory(),
    ):
        # loky warns when it replaces a worker whose memory has grown, which does no harm.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        if len(items) > 1:
            results = Parallel(return_as="generator")(delayed(work)(item) for item in items)
        else:
            results = map(work, items)
        for finished_count, result in enumerate(results, start=1):
            progress(finished_count, len(items))
            yield result


def _set_up_worker() -> None:
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # Or Python spends seconds collecting modules as it exits.
    raise_memory_leak_limit()
    parent = psutil.Process().parent()
    threading.Thread(target=_exit_when_parent_ends, args=[parent], daemon=True).start()


def _exit_when_parent_ends(parent: psutil.Process) -> None:
    """End this worker when the run does. Otherwise a killed run's search would go on."""
    with suppress(psutil.NoSuchProcess):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(PARENT_CHECK_INTERVAL_S)
    os._exit(1)
