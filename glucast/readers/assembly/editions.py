"""Exports that a later one of the same name has displaced.

`glucast retrain` keeps them, as `_earlier/1/ann.csv` beside `ann.csv`. Each is read apart from the
other editions, and then counts as if it still lay in its first place.
"""

from itertools import pairwise
from pathlib import Path

EARLIER = "_earlier"


def edition_of(path: Path) -> str | None:
    numbers = (number for name, number in pairwise(path.parts[:-1]) if name == EARLIER)
    return next(filter(str.isdigit, numbers), None)


def first_place(path: Path) -> Path:
    if edition_of(path) is None:
        return path
    at = path.parts.index(EARLIER)
    return Path(*path.parts[:at], *path.parts[at + 2 :])
