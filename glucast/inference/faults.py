"""Holding errors back until the measured alarms are known, so that no error can hide a low."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from glucast.errors import GlucastError
from glucast.observer import Observer


@dataclass
class DeferredErrors:
    """Collects errors, and reports them once it is known whether there is a low to show."""

    observer: Observer
    _errors: list[tuple[str, Exception]] = field(default_factory=list)

    @contextmanager
    def catch(self, consequence: str) -> Iterator[None]:
        """Catch any error in the block. `consequence` says what the user goes without."""
        try:
            yield
        except Exception as error:
            self._errors.append((consequence, error))

    def report(self, has_a_low: bool) -> None:
        """Give the errors as warnings if there is a low to show, and otherwise raise the first."""
        for consequence, error in self._errors:
            if not has_a_low:
                raise error
            self.observer.warn(f"{consequence}: {describe_error(error)}")


def describe_error(error: BaseException) -> str:
    """Describe an error in words that are safe to show or send.

    An error that is not glucast's own is given by its type, as its text may hold readings or a
    secret.
    """
    if isinstance(error, GlucastError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{type(error).__name__}: {error.strerror}"
    return type(error).__name__
