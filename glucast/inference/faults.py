"""Holding faults back until the measured alarms are known, so that none can hide a low."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from glucast.errors import GlucastError
from glucast.observer import Observer


@dataclass
class Faults:
    observer: Observer
    _found: list[tuple[str, Exception]] = field(default_factory=list)

    @contextmanager
    def noted(self, consequence: str) -> Iterator[None]:
        try:
            yield
        except Exception as fault:
            self._found.append((consequence, fault))

    def report(self, has_a_low: bool) -> None:
        """As warnings if there is a low to show, and otherwise by raising the first."""
        if self._found and not has_a_low:
            raise self._found[0][1]
        for consequence, fault in self._found:
            self.observer.warn(f"{consequence}: {described(fault)}")


def described(fault: BaseException) -> str:
    """Another's error is given by its type alone, as its text may hold readings or a secret."""
    if isinstance(fault, GlucastError):
        return str(fault)
    cause = fault.strerror if isinstance(fault, OSError) else None
    return f"{type(fault).__name__}: {cause}" if cause else type(fault).__name__
