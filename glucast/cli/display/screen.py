"""Writing the output of `glucast watch` from background threads.

The terminal or pipe may be blocked, closed or full. None of that may delay or stop an alarm.
"""

import sys
from collections.abc import Callable
from typing import Self

from rich.console import Console

from glucast.cli.display.warnings import print_warning
from glucast.inference.faults import describe_error
from glucast.observer import Observer
from glucast.watch.background import BackgroundQueue

MAX_QUEUED_WRITES = 1000
EXIT_TIMEOUT_S = 1

Printer = Callable[[Console], None]
"""A function that prints one piece of output to the console that it is given."""


class BackgroundStream:
    """Standard output or standard error, written by a background thread."""

    def __init__(self, *, is_stderr: bool, on_error: Callable[[Exception], None]) -> None:
        self._console = Console(
            stderr=is_stderr, highlight=False, markup=False, emoji=False, soft_wrap=True
        )
        self._file = sys.stderr if is_stderr else sys.stdout
        self._on_error = on_error
        self._writer = BackgroundQueue(MAX_QUEUED_WRITES)

    def show(self, printer: Printer) -> None:
        """Queue some output, and return at once."""
        self._writer.submit(lambda: self._write(printer))

    def wait(self, timeout_s: float) -> None:
        """Wait until all queued output is written, or until the timeout."""
        self._writer.wait(timeout_s)

    def _write(self, printer: Printer) -> None:
        try:
            with self._console.capture() as capture:
                printer(self._console)
            remaining = capture.get().encode(self._console.encoding, "replace")
            # Bypass the buffer: Python cannot exit while a blocked thread holds the buffer's lock.
            unbuffered = getattr(self._file.buffer, "raw", self._file.buffer)
            while remaining:
                byte_count = unbuffered.write(remaining)
                if not byte_count:  # A non-blocking stream is full, so the rest is dropped.
                    break
                remaining = remaining[byte_count:]
        except Exception as error:
            self._on_error(error)


class Screen(Observer):
    """A watch's output, warnings and notes. No method blocks or raises if they cannot be shown."""

    def __init__(self) -> None:
        self._stdout = BackgroundStream(is_stderr=False, on_error=self._warn_of_lost_output)
        # If standard error fails, there is nowhere left to say so.
        self._stderr = BackgroundStream(is_stderr=True, on_error=lambda _: None)
        self._reported_causes: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stdout.wait(EXIT_TIMEOUT_S)
        self._stderr.wait(EXIT_TIMEOUT_S)

    def show(self, printer: Printer) -> None:
        """Queue something for standard output."""
        self._stdout.show(printer)

    def warn(self, message: str) -> None:
        """Queue a warning for standard error."""
        self._stderr.show(lambda console: print_warning(console, message))

    def note(self, message: str) -> None:
        """Queue a message for standard error."""
        self._stderr.show(lambda console: console.print(message))

    def _warn_of_lost_output(self, error: Exception) -> None:
        """Warn once for each cause."""
        cause = describe_error(error)
        if cause not in self._reported_causes:
            self._reported_causes.add(cause)
            self.warn(f"some output could not be shown ({cause}). Alarms are still sent")
