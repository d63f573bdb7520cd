"""A file's text, whatever its encoding."""

from pathlib import Path

from glucast.errors import InputError
from glucast.files import decode

MOST_BYTES = 2**30
OPENING_BYTES = 32_768


def check_size(path: Path, size: int | None = None) -> None:
    if (size or path.stat().st_size) > MOST_BYTES:
        raise InputError(f"{path}: is over {MOST_BYTES >> 30} GB. Export shorter periods")


def read_text(path: Path) -> str:
    check_size(path)
    return decode(path.read_bytes())


def opening(path: Path) -> str:
    """Enough of a file to tell its format."""
    with path.open("rb") as file:
        return decode(file.read(OPENING_BYTES))
