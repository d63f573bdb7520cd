"""The output of a watch, which may be blocked, closed or full without anything waiting for it."""

import sys
from collections.abc import Callable
from typing import Self

from rich.console import Console

from glucast.cli.display.warnings import print_warning
from glucast.inference.faults import described
from glucast.observer import Observer
from glucast.watch.background import Background

MOST_WAITING = 1000
PARTING_S = 1

Painter = Callable[[Console], None]


class Stream:
    """Standard output or error, written by a thread of its own."""

    def __init__(self, is_stderr: bool, on_fault: Callable[[Exception], None]) -> None:
        self._console = Console(
            stderr=is_stderr, highlight=False, markup=False, emoji=False, soft_wrap=True
        )
        self._file, self._on_fault = sys.stderr if is_stderr else sys.stdout, on_fault
        self.background = Background(MOST_WAITING)

    def show(self, paint: Painter) -> None:
        self.background.submit(lambda: self._write(paint))

    def _write(self, paint: Painter) -> None:
        try:
            with self._console.capture() as capture:
                paint(self._console)
            text = capture.get().encode(self._console.encoding, "replace")
            # Past the buffer: Python cannot exit while a blocked thread holds that buffer's lock.
            unbuffered = getattr(self._file.buffer, "raw", self._file.buffer)
            while text:
                text = text[unbuffered.write(text) or len(text) :]
        except Exception as fault:
            self._on_fault(fault)


class Screen(Observer):
    def __init__(self) -> None:
        self._out, self._errors = Stream(False, self._tell_of), Stream(True, lambda _: None)
        self._faults: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for stream in (self._out, self._errors):
            stream.background.wait(PARTING_S)

    def show(self, paint: Painter) -> None:
        self._out.show(paint)

    def warn(self, message: str) -> None:
        self._errors.show(lambda console: print_warning(console, message))

    def note(self, message: str) -> None:
        self._errors.show(lambda console: console.print(message))

    def _tell_of(self, fault: Exception) -> None:
        if (cause := described(fault)) not in self._faults:
            self._faults.add(cause)
            self.warn(f"some output could not be shown ({cause}). Alarms are still sent")
