"""Work that nothing must wait for."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress


class Background:
    """A thread that runs jobs in turn. When too many wait, the oldest is dropped.

    A job deals with its own errors. The thread is a daemon, so one that hangs keeps no program
    from ending, as it would in a `ThreadPoolExecutor`.
    """

    def __init__(self, most_waiting: int) -> None:
        self._waiting: deque[Callable[[], object]] = deque(maxlen=most_waiting)
        self._changed, self._is_running = threading.Condition(), False

    def submit(self, job: Callable[[], object]) -> None:
        with self._changed:
            self._waiting.append(job)
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._work, daemon=True).start()

    def wait(self, at_most_s: float) -> None:
        """Until all jobs are done."""
        with self._changed:
            self._changed.wait_for(lambda: not self._is_running, at_most_s)

    def _work(self) -> None:
        while job := self._next():
            with suppress(Exception, SystemExit):
                job()

    def _next(self) -> Callable[[], object] | None:
        with self._changed:
            if self._waiting:
                return self._waiting.popleft()
            self._is_running = False
            self._changed.notify_all()
            return None
