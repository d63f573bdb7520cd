"""The interface through which a command's work reports its progress and its warnings."""

from collections.abc import Iterator
from contextlib import contextmanager


class Observer:
    """Receives progress and warnings, and ignores them all. A subclass shows or records them."""

    def warn(self, message: str) -> None:
        """Report a problem that does not stop the work."""

    def note(self, message: str) -> None:
        """Report something that is useful to know, and is no problem."""

    def news(self, title: str, text: str) -> None:
        """Report something that should reach a user who is away. It must name no person."""

    def started(self, step: str) -> None:
        """Report that a step has begun."""

    def advanced(self, done: int, total: int) -> None:
        """Report how many of the current step's items are done."""

    def finished(self, step: str) -> None:
        """Report that a step has succeeded."""

    def up_to_date(self, step: str) -> None:
        """Report that a step was skipped, because its results are current."""

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Report the start of a block, and its end if it succeeds."""
        self.started(name)
        yield
        self.finished(name)
