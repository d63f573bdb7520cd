"""Recognise the earlier editions of an export, which a later file of the same name has replaced.

`glucast retrain` keeps them, as `_earlier/1/ann.csv` beside `ann.csv`. Each edition is read apart
from the others, and then counts as if it still lay at its original path.
"""

from itertools import pairwise
from pathlib import Path

EARLIER_FOLDER = "_earlier"


def edition_of(path: Path) -> str | None:
    """Return the number of the earlier edition that a file belongs to, or None if it is current."""
    for folder, subfolder in pairwise(path.parts[:-1]):
        if folder == EARLIER_FOLDER and subfolder.isdigit():
            return subfolder
    return None


def original_path(path: Path) -> Path:
    """Return the path that a file had before a later edition replaced it."""
    if edition_of(path) is None:
        return path
    position = path.parts.index(EARLIER_FOLDER)
    return Path(*path.parts[:position], *path.parts[position + 2 :])
