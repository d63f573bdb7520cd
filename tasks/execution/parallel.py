"""Spreading the work on each person over processes."""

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
from joblib.externals.loky import process_executor
from threadpoolctl import threadpool_limits

from glucast import GC_THRESHOLD
from glucast.tasks.execution.failures import explaining_a_lack_of_memory

LEAK_BYTES = 10**9

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]


def stream(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int, progress: Progress
) -> Iterator[Result]:
    """Work through items, a thread each, so that rounding never varies. 0 workers is one a core.

    A lone item is done in this process, and the workers serve its own calls to joblib.
    """
    progress(0, len(items))
    with (
        threadpool_limits(1),
        parallel_config("loky", n_jobs=workers or -1, inner_max_num_threads=1, initializer=_begin),
        warnings.catch_warnings(),
        explaining_a_lack_of_memory(),
    ):
        # The pool harmlessly replaces a worker that has grown.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        pool = Parallel(return_as="generator")
        results = pool(map(delayed(work), items)) if len(items) > 1 else map(work, items)
        for done, result in enumerate(results, start=1):
            progress(done, len(items))
            yield result


def _begin() -> None:
    gc.set_threshold(GC_THRESHOLD)
    # Or the pool takes the import of PyTorch for a leak, and a new worker imports it again.
    process_executor._MAX_MEMORY_LEAK_SIZE = LEAK_BYTES
    _tether()


def _tether() -> None:
    """End this worker when the run does. Otherwise a killed run's search would go on."""

    def watch(parent: psutil.Process) -> None:
        with suppress(psutil.NoSuchProcess):
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, args=[psutil.Process().parent()], daemon=True).start()
