"""Running jobs in a background thread, so that nothing has to wait for them."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

Job = Callable[[], object]


class BackgroundQueue:
    """Runs jobs one after another in a thread. When too many wait, the oldest is dropped.

    A job must deal with its own errors. The thread is a daemon, so a job that hangs does not keep
    the program from ending, as it would in a `ThreadPoolExecutor`.
    """

    def __init__(self, most_waiting: int) -> None:
        self._waiting_jobs: deque[Job] = deque(maxlen=most_waiting)
        self._condition = threading.Condition()
        self._is_running = False

    def submit(self, job: Job) -> None:
        """Add a job to the queue, and return at once."""
        with self._condition:
            self._waiting_jobs.append(job)
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run_jobs, daemon=True).start()

    def wait(self, at_most_s: float) -> None:
        """Wait until all jobs are done, or the time is up."""
        with self._condition:
            self._condition.wait_for(lambda: not self._is_running, at_most_s)

    def _run_jobs(self) -> None:
        while job := self._next_job():
            with suppress(Exception, SystemExit):
                job()

    def _next_job(self) -> Job | None:
        """Take the next job. If there is none, note that the thread is about to end."""
        with self._condition:
            if self._waiting_jobs:
                return self._waiting_jobs.popleft()
            self._is_running = False
            self._condition.notify_all()
            return None
