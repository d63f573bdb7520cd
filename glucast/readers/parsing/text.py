"""Read a file's text, whatever its encoding."""

from pathlib import Path

from glucast.errors import InputError
from glucast.files import decode

MAX_FILE_BYTES = 2**30
START_BYTES = 32_768


def check_size(path: Path, unpacked_bytes: int | None = None) -> None:
    """Raise an error if a file, or what it unpacks to, is too large to read."""
    if (unpacked_bytes or path.stat().st_size) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is over {MAX_FILE_BYTES >> 30} GB. Export shorter periods")


def read_text(path: Path) -> str:
    """Return a file's whole text."""
    check_size(path)
    return decode(path.read_bytes())


def read_start(path: Path) -> str:
    """Return enough of a file's text to tell its format."""
    with path.open("rb") as file:
        return decode(file.read(START_BYTES))
