"""What a task writes to its log in Prefect. It names nobody, since the server may be a team's."""

import time
from collections.abc import Iterable

from prefect.logging import get_run_logger

from glucast.observer import Observer
from glucast.tasks.execution.parallel import Progress

QUIET_S = 15


def log_lines(lines: Iterable[tuple[int, str]]) -> None:
    logger = get_run_logger()
    for level, text in lines:
        logger.log(level, text)


def logged_progress(observer: Observer) -> Progress:
    """The observer hears of each step, and the log of one now and then."""
    logger, logged_s = get_run_logger(), time.monotonic()

    def advanced(done: int, total: int) -> None:
        nonlocal logged_s
        observer.advanced(done, total)
        if time.monotonic() - logged_s >= QUIET_S:
            logger.info(f"{done} of {total} done.")
            logged_s = time.monotonic()

    return advanced
