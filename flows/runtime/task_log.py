"""Writing to a task's log in Prefect. Nothing there names anyone, as the server may be a team's."""

import time
from collections.abc import Iterable

from prefect.logging import get_run_logger

from glucast.observer import Observer
from glucast.tasks.execution.parallel import Progress

PROGRESS_INTERVAL_S = 15


def log_lines(lines: Iterable[tuple[int, str]]) -> None:
    """Write lines to the current task's log, each at its level."""
    logger = get_run_logger()
    for level, text in lines:
        logger.log(level, text)


def logged_progress(observer: Observer) -> Progress:
    """Return a callback that reports all progress to the observer, and some to the task's log."""
    logger = get_run_logger()
    last_logged_s = time.monotonic()

    def report_progress(completed: int, total: int) -> None:
        nonlocal last_logged_s
        observer.advanced(completed, total)
        if time.monotonic() - last_logged_s >= PROGRESS_INTERVAL_S:
            logger.info(f"{completed} of {total} done.")
            last_logged_s = time.monotonic()

    return report_progress
