"""Spreading work over a Dask cluster, whose workers share the workspace's disk."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from glucast.errors import GlucastError, InputError
from glucast.tasks.execution.parallel import Item, Progress, Result
from glucast.workspace.sources import code_version

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 120
"""How long a cluster may be without any worker."""
WORKER_CHECK_INTERVAL_S = 2
MAX_PENDING_ITEMS = 1000
"""Results are fetched in order, so this many may have to wait in the workers' memory."""


def stream_on_cluster(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    address: str,
    shared_file: Path,
    progress: Progress,
) -> Iterator[Result]:
    """Yield `work(item)` for each item in order, from the workers of the scheduler at `address`.

    Every worker must be able to see `shared_file`. If a worker is lost, Dask starts its items again
    on another.
    """
    try:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise InputError("cluster is set, so install glucast with its extra: [cluster]") from None

    checked_work = partial(_check_worker_and_run, work, code_version(), shared_file)
    with _connect(address) as client:
        try:
            yield from _results_in_order(client, checked_work, items, progress)
        except (KilledWorker, CancelledError, CommClosedError, TimeoutError) as error:
            raise GlucastError(
                f"the Dask cluster at {address} lost its workers or its scheduler "
                f"({type(error).__name__}). Finished stages and trials are kept"
            ) from None


def _connect(address: str) -> "Client":
    from distributed import Client

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise GlucastError(
            f"the Dask scheduler at {address} does not answer. Start it, or use --set cluster=null"
        ) from None


def _results_in_order(
    client: "Client", work: Callable[[Item], Result], items: Sequence[Item], progress: Progress
) -> Iterator[Result]:
    """Submit the items, no more than `MAX_PENDING_ITEMS` at a time, and yield their results."""
    unsubmitted = iter(items)
    pending: deque[Future[Result]] = deque()
    some_item_finished = threading.Event()
    for finished_count in range(len(items)):
        for item in islice(unsubmitted, MAX_PENDING_ITEMS - len(pending)):
            future = client.submit(work, item, pure=False)
            future.add_done_callback(lambda _: some_item_finished.set())
            pending.append(future)
        progress(finished_count, len(items))
        # Waiting for the result itself would last for ever on a cluster that has no worker left.
        while not pending[0].done():
            client.wait_for_workers(1, WORKER_TIMEOUT_S)
            some_item_finished.wait(WORKER_CHECK_INTERVAL_S)
            some_item_finished.clear()
        yield pending.popleft().result()


def _check_worker_and_run(
    work: Callable[[Item], Result], expected_version: str, shared_file: Path, item: Item
) -> Result:
    """Do one item on a worker. The worker is checked each time, since it may be a new one."""
    from distributed import get_worker

    if get_worker().state.nthreads > 1:  # Threads would share PyTorch's random numbers.
        raise GlucastError("a Dask worker has several threads. Start each with --nthreads 1")
    if code_version() != expected_version:
        raise GlucastError("a Dask worker has another version of glucast. Install this one there")
    if not shared_file.exists():
        raise GlucastError(f"a Dask worker cannot see {shared_file}. Mount the workspace there")
    with threadpool_limits(1):
        return work(item)
