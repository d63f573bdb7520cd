"""How a run tells its caller what is happening."""

from collections.abc import Iterator
from contextlib import contextmanager


class Observer:
    """Hears nothing. Override what you want to hear about."""

    def warn(self, message: str) -> None: ...

    def note(self, message: str) -> None: ...

    def news(self, title: str, text: str) -> None:
        """What someone who is not watching should hear of. It names nobody."""

    def started(self, step: str) -> None: ...

    def advanced(self, done: int, total: int) -> None: ...

    def finished(self, step: str) -> None: ...

    def up_to_date(self, step: str) -> None: ...

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        self.started(name)
        yield
        self.finished(name)
