"""Sending the work on each person to a Dask cluster, whose workers share the workspace's disk."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from itertools import islice
from pathlib import Path

from threadpoolctl import threadpool_limits

from glucast.errors import GlucastError, InputError
from glucast.tasks.execution.parallel import Item, Progress, Result
from glucast.workspace.sources import code_version

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 120
"""How long a cluster may be without any worker."""
POLL_S = 2
MOST_SENT = 1000
"""Results come back in order, so this many may wait in the workers' memory."""


def stream_on_cluster(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    address: str,
    shared_file: Path,
    progress: Progress,
) -> Iterator[Result]:
    """Like `parallel.stream`. Dask gives a lost worker's items to another, to start anew."""
    try:
        import distributed
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise InputError("cluster is set, so install glucast with its extra: [cluster]") from None

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    expected = code_version(), shared_file
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise GlucastError(
            f"the Dask scheduler at {address} does not answer. Start it, or use --set cluster=null"
        ) from None
    with client:
        news, rest = threading.Event(), iter(items)
        sent: deque[distributed.Future[Result]] = deque()
        try:
            for done in range(len(items)):
                for item in islice(rest, MOST_SENT - len(sent)):
                    sent.append(client.submit(_alone, work, item, *expected, pure=False))
                    sent[-1].add_done_callback(lambda _: news.set())
                progress(done, len(items))
                while not sent[0].done():
                    client.wait_for_workers(1, WORKER_TIMEOUT_S)
                    news.wait(POLL_S)
                    news.clear()
                yield sent.popleft().result()
        except (distributed.KilledWorker, CancelledError, CommClosedError, TimeoutError) as error:
            raise GlucastError(
                f"the Dask cluster at {address} lost its workers or its scheduler "
                f"({type(error).__name__}). Finished stages and trials are kept"
            ) from None


def _alone(work: Callable[[Item], Result], item: Item, code: str, shared_file: Path) -> Result:
    """On a worker, which is checked each time, since workers may join during a run."""
    from distributed import get_worker

    if get_worker().state.nthreads > 1:  # Threads would share PyTorch's random numbers.
        raise GlucastError("a Dask worker has several threads. Start each with --nthreads 1")
    if code_version() != code:
        raise GlucastError("a Dask worker has another version of glucast. Install this one there")
    if not shared_file.exists():
        raise GlucastError(f"a Dask worker cannot see {shared_file}. Mount the workspace there")
    with threadpool_limits(1):
        return work(item)
