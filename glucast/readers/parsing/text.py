"""A file's text, whatever its encoding."""

import codecs
from pathlib import Path

from glucast.errors import InputError

MOST_BYTES = 2**30
OPENING_BYTES = 32_768
MANGLED_BOM = "ï»¿"  # A BOM that a spreadsheet read as Latin-1, and saved again.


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


def decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    start = content[:200]
    if start.count(0) > len(start) // 3:
        return content.decode("utf-16-le" if start[0] else "utf-16-be", errors="replace")
    try:
        # Incremental, since the start of a file may end within a character.
        text = codecs.getincrementaldecoder("utf-8-sig")().decode(content)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.removeprefix(MANGLED_BOM)
