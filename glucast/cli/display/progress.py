"""Showing a run's progress on standard error."""

import time
from typing import Self

from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from glucast.cli.display.warnings import TerminalWarnings


class TerminalProgress(TerminalWarnings):
    """Prints a line for each finished step and, in a terminal, a live bar for the current one."""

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
        self._step_start_s = time.monotonic()
        self._up_to_date_count = 0

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.stop()
        if self._up_to_date_count:
            message = f"  stages already up to date: {self._up_to_date_count}"
            self.console.print(message, style="dim")

    def started(self, step: str) -> None:
        """Show a new bar for this step."""
        self._step_start_s = time.monotonic()
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(step, total=None, count="")

    def advanced(self, done: int, total: int) -> None:
        """Move the bar."""
        self._bar.update(self._task, completed=done, total=total, count=f"{done}/{total}")

    def finished(self, step: str) -> None:
        """Replace the bar with a line that gives the step's duration."""
        self._bar.update(self._task, visible=False)
        duration_s = time.monotonic() - self._step_start_s
        self.console.print(f"[green]✓[/] {step:<22} {duration_s:5.1f} s")

    def up_to_date(self, step: str) -> None:
        """Count a step that had nothing to do. The count is printed at the end."""
        self._up_to_date_count += 1
