"""The errors that glucast raises on purpose. Their messages are written for users."""

from collections.abc import Iterator


class GlucastError(Exception):
    """Something went wrong that the message explains in full, with no need for a traceback."""


class InputError(GlucastError, ValueError):
    """A file, setting or argument cannot be used. The command line exits with 2."""


class TooLittleDataError(InputError):
    """A person's record is too short or too sparse. The pipeline skips that person."""


class NotTrainedError(InputError):
    """A workspace has no such model or policy, at least for this person."""


class OtherCodeError(NotTrainedError):
    """A model was trained with a user's own code, which has changed or is no longer named."""


class NotInstalledError(GlucastError):
    """The light install lacks a package that is needed. The command line exits with 2."""


class FitError(GlucastError):
    """A model could not be fitted, or diverged."""


def error_chain(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error, then the error that caused it, and so on."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
