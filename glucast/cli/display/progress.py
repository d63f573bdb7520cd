"""A run's progress, on standard error: a live bar in a terminal, and a line a finished step."""

import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from glucast.observer import Observer


class TerminalWarnings(Observer):
    def __init__(self) -> None:
        self.console = Console(stderr=True, highlight=False, soft_wrap=True)
        self._said: str | None = None

    def warn(self, message: str) -> None:
        if message != self._said:
            print_warning(self.console, message)
        self._said = message

    def note(self, message: str) -> None:
        self.console.print(message, markup=False, emoji=False)


class TerminalProgress(TerminalWarnings):
    def __init__(self) -> None:
        super().__init__()
        self._bar = Progress(
            SpinnerColumn(),
            TextColumn("{task.description:<22}"),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            console=self.console,
            transient=True,
            disable=not self.console.is_terminal,
        )
        self._task = self._bar.add_task("", count="", visible=False)
        self._start = time.monotonic()
        self._unchanged = 0

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.stop()
        if self._unchanged:
            self.console.print(f"  stages already up to date: {self._unchanged}", style="dim")

    def started(self, step: str) -> None:
        self._start = time.monotonic()
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(step, total=None, count="")

    def advanced(self, done: int, total: int) -> None:
        self._bar.update(self._task, completed=done, total=total, count=f"{done}/{total}")

    def finished(self, step: str) -> None:
        self._bar.update(self._task, visible=False)
        self.console.print(f"[green]✓[/] {step:<22} {time.monotonic() - self._start:5.1f} s")

    def up_to_date(self, step: str) -> None:
        self._unchanged += 1


def print_warning(console: Console, message: str) -> None:
    # As Text, so that brackets in a subject's name are not taken for markup.
    console.print(Text.assemble(("warning: ", "yellow"), message), soft_wrap=True)
