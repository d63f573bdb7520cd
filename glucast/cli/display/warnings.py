"""Showing warnings and notes on standard error.

This is apart from `progress` so that the quick commands do not import Rich's progress bars.
"""

from rich.console import Console
from rich.text import Text

from glucast.observer import Observer


class TerminalWarnings(Observer):
    """Prints warnings and notes, and ignores progress."""

    def __init__(self) -> None:
        self.console = Console(stderr=True, highlight=False, soft_wrap=True)
        self._last_warning: str | None = None

    def warn(self, message: str) -> None:
        """Print a warning, unless it repeats the one before."""
        if message != self._last_warning:
            print_warning(self.console, message)
        self._last_warning = message

    def note(self, message: str) -> None:
        """Print a message as it is."""
        self.console.print(message, markup=False, emoji=False)


def print_warning(console: Console, message: str) -> None:
    """Print a message after a yellow "warning:"."""
    # As Text, so that brackets in a subject's name are not taken for markup.
    console.print(Text.assemble(("warning: ", "yellow"), message), soft_wrap=True)
