"""A table found by its header, with errors that name the line."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.readers.parsing.sheets import Row, all_rows, openings

BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")

IsHeader = Callable[[list[str]], bool]
"""Judges a row by its cells, written as column names."""
Column = str | int


@dataclass(frozen=True, repr=False)
class Table:
    path: Path
    header: list[str]
    """In lower case, with underscores."""
    rows: list[Row]

    def __contains__(self, name: str) -> bool:
        return name in self.header

    def find(self, *starts: str) -> str | None:
        """The first column whose name starts so."""
        return next((name for name in self.header if name.startswith(starts)), None)

    def text(self, column: Column | None) -> pd.Series:
        """Indexed by line number. A column of None, which a table lacks, is blank."""
        lines = [line for line, _ in self.rows]
        if column is None:
            return pd.Series("", lines, dtype=str)
        place = self._place(column)
        cells = [row[place].strip() if place < len(row) else "" for _, row in self.rows]
        return pd.Series(cells, lines, dtype=str)

    def where(self, chosen: Iterable[bool]) -> Self:
        return replace(
            self, rows=[row for row, keep in zip(self.rows, chosen, strict=True) if keep]
        )

    def amounts(self, column: Column | None, text: pd.Series | None = None) -> pd.Series:
        """A column of quantities, with NaN for blank cells. `text` stands in for its cells."""
        text = self.text(column) if text is None else text
        written = text[~text.str.lower().isin(BLANKS)]
        # No glucose value, dose or meal reaches a thousand, so a comma is a decimal comma.
        numbers = pd.to_numeric(written.str.replace(",", "."), errors="coerce").astype(float)
        if column is not None:
            self.refuse(~np.isfinite(numbers), column, "is not a number. Correct or empty it")
            self.refuse(numbers < 0, column, "is negative. Correct or empty it")
        return numbers.reindex(text.index)

    def refuse(self, bad: pd.Series, column: Column, cause: str) -> None:
        """Raise an error for the first of the bad lines, if there are any."""
        if bad.any():
            line, name = bad.idxmax(), self.header[self._place(column)]
            more = f" ({bad.sum()} lines have this fault)" if bad.sum() > 1 else ""
            value = self.text(column)[line][:40]
            raise InputError(f"{self.path}, line {line}: {name} {value!r} {cause}{more}")

    def _place(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        if column not in self.header:
            raise InputError(f"{self.path}: the header has no column {column!r}. Add it")
        if self.header.count(column) > 1:
            raise InputError(f"{self.path}: the header has the column {column!r} twice. Remove one")
        return self.header.index(column)


def column_name(cell: str) -> str:
    return re.sub(r"[\W_]+", "_", cell.lower().replace("/", "")).strip("_")


def has_header(path: Path, is_header: IsHeader) -> bool:
    return _find_header(path, is_header) is not None


def read_table(path: Path, is_header: IsHeader) -> Table:
    """Lines above the header are titles. They may hold a name, and are never kept."""
    header, *rows = rows_from_header(path, is_header)
    return as_table(path, header, rows)


def rows_from_header(path: Path, is_header: IsHeader) -> list[Row]:
    if (found := _find_header(path, is_header)) is None:
        raise InputError(f"{path}: has no header that glucast knows")
    way, position = found
    return all_rows(path, way)[position:]


def as_table(path: Path, header: Row, rows: list[Row]) -> Table:
    names = [column_name(cell) for cell in header[1]]
    while not names[-1]:
        names.pop()
    for line, cells in rows:
        if len(cells) > len(names) and "".join(cells[len(names) :]).strip():
            raise InputError(
                f"{path}, line {line}: has more cells than the header's {len(names)}. "
                "Put quotes around any value that contains the separator"
            )
    # Joined exports repeat their header.
    return Table(path, names, [r for r in rows if r[1] != header[1] and "".join(r[1]).strip()])


def _find_header(path: Path, is_header: IsHeader) -> tuple[str, int] | None:
    """The way of reading the file that gives the widest header, and that header's position."""
    found = [
        (sum(map(bool, names)), -position, way)
        for way, rows in openings(path)
        for position, (_, cells) in enumerate(rows)
        if len(cells) > 1 and is_header(names := [column_name(cell[:200]) for cell in cells])
    ]
    if not found:
        return None
    _, position, way = max(found, key=lambda candidate: candidate[:2])
    return way, -position
