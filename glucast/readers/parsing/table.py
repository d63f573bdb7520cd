"""A table found by its header, with errors that name the line."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from glucast.errors import InputError
from glucast.readers.parsing.delimited import Row, all_rows, even_columns, openings
from glucast.readers.parsing.unit_names import is_row_of_units, with_latin_units

BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
UNIT_WORD = r"(?<=\d)\s*(u|iu|ie|e|units?|g|gr|grams?|mg/dl|mmol/l|u/hr?)$"
LARGE_BYTES = 2**21
BATCH_ROWS = 50_000
LONGEST_NAME, MOST_COLUMNS = 200, 2000

IsHeader = Callable[[list[str]], bool]
"""Judges a row by its cells, written as column names."""
Column = str | int


@dataclass(frozen=True, repr=False)
class Table:
    path: Path
    header: list[str]
    """In lower case, with underscores."""
    lines: pd.Index
    columns: list[pa.ChunkedArray]

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.header

    def find(self, *starts: str) -> str | None:
        """The first column whose name starts so."""
        return next((name for name in self.header if name.startswith(starts)), None)

    def text(self, column: Column | None) -> pd.Series:
        """Indexed by line number. A column of None, which a table lacks, is blank."""
        if column is None or (place := self._place(column)) >= len(self.columns):
            return pd.Series(pa.repeat("", len(self)), self.lines, dtype=str)
        # A piece at a time, so that a large column is copied only once.
        pieces = [
            pc.utf8_trim_whitespace(own).cast(pa.large_string())
            for own in self.columns[place].chunks
        ]
        return pd.Series(pa.chunked_array(pieces, pa.large_string()), self.lines, dtype=str)

    def where(self, chosen: ArrayLike) -> Self:
        keep = np.asarray(chosen, bool)
        if keep.all():
            return self
        return replace(self, lines=self.lines[keep], columns=[c.filter(keep) for c in self.columns])

    def amounts(self, column: Column | None, skipped: pd.Series | bool = False) -> pd.Series:
        """A column of quantities, with NaN for cells that are blank or skipped."""
        if column is None:
            return pd.Series(np.nan, self.lines)
        codes, distinct = self.text(column).factorize()
        blank = distinct.str.lower().isin(BLANKS)
        numbers = as_numbers(distinct.to_series().mask(blank, "")).to_numpy()
        for bad, cause in (
            (~np.isfinite(numbers) & ~blank, "is not a number"),
            (numbers < 0, "is negative"),
        ):
            self.refuse(
                pd.Series(bad[codes], self.lines) & np.logical_not(skipped),
                column,
                f"{cause}. Correct or empty it",
            )
        return pd.Series(numbers[codes], self.lines, copy=False).mask(
            np.broadcast_to(skipped, len(self))
        )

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


def as_numbers(text: pd.Series) -> pd.Series:
    """No glucose value, dose or meal reaches a thousand, so a comma is a decimal comma."""
    bare = text.astype(object).str.lower().str.replace(UNIT_WORD, "", regex=True)
    return pd.to_numeric(bare.str.replace(",", "."), errors="coerce").astype(float)


def column_name(cell: str) -> str:
    name = with_latin_units(cell[:LONGEST_NAME]).lower().replace("/", "")
    return re.sub(r"[\W_]+", "_", name).strip("_")


def has_header(path: Path, is_header: IsHeader) -> bool:
    return _find_header(path, is_header) is not None


def read_table(path: Path, is_header: IsHeader) -> Table:
    """Lines above the header are titles. They may hold a name, and are never kept."""
    delimiter, header, _ = _header(path, is_header)
    if path.stat().st_size > LARGE_BYTES and (columns := even_columns(path, delimiter, header)):
        lines = pd.RangeIndex(len(columns[0])) + header[0] + 1
        return _tidied(path, header[1], lines, columns)
    return as_table(path, header, islice(rows_from_header(path, is_header), 1, None))


def opening_table(path: Path, is_header: IsHeader) -> Table:
    """The first rows alone, less the last, which may be cut short."""
    _, header, rows = _header(path, is_header)
    return as_table(path, header, [(n, cells[: len(header[1])]) for n, cells in rows[:-1] or rows])


def rows_from_header(path: Path, is_header: IsHeader) -> Iterator[Row]:
    delimiter, (first, _), _ = _header(path, is_header)
    return (row for row in all_rows(path, delimiter) if row[0] >= first)


def rows_from_first_header(path: Path, is_header: IsHeader) -> Iterator[Row]:
    """For a file of several tables, where the widest need not come first."""
    delimiter, widest, _ = _header(path, is_header)
    headers = (
        line
        for line, cells in dict(openings(path))[delimiter]
        if is_header([column_name(cell) for cell in cells[:MOST_COLUMNS]])
    )
    first = next(headers, widest[0])
    return (row for row in all_rows(path, delimiter) if row[0] >= first)


def as_table(path: Path, header: Row, rows: Iterable[Row]) -> Table:
    rest, width, lines, batches = iter(rows), len(header[1]), [], []
    while batch := list(islice(rest, BATCH_ROWS)):
        lines += [line for line, _ in batch]
        # Whatever lies past the header goes into one more column.
        fitted = ([*cells[:width], "".join(cells[width:])] for _, cells in batch)
        columns = zip_longest(*fitted, [""] * (width + 1), fillvalue="")
        batches.append([pa.array(cells[:-1], pa.string()) for cells in columns])
    whole = [pa.chunked_array([own[n] for own in batches], pa.string()) for n in range(width + 1)]
    return _tidied(path, header[1], pd.Index(lines, dtype=np.int64), whole)


def _tidied(
    path: Path, header: list[str], lines: pd.Index, columns: list[pa.ChunkedArray]
) -> Table:
    """Without empty rows, a row of units, or the header again, as joined exports have it."""
    names = [column_name(cell) for cell in header]
    while names and not names[-1]:
        names.pop()
    filled, is_header = np.zeros(len(lines), bool), np.ones(len(lines), bool)
    for place, (column, cell) in enumerate(zip_longest(columns, header, fillvalue="")):
        written = np.asarray(pc.match_substring_regex(column, r"\S"), bool)
        if place >= len(names) and written.any():
            raise InputError(
                f"{path}, line {lines[written.argmax()]}: has more cells than the header's "
                f"{len(names)}. Put quotes around any value that contains the separator"
            )
        filled |= written
        is_header &= np.asarray(pc.equal(column, cell), bool)
    is_data = filled & ~is_header
    if is_data.any():
        first = int(is_data.argmax())
        is_data[first] = not is_row_of_units(column[first].as_py() for column in columns)
    return Table(path, names, lines, columns[: len(names)]).where(is_data)


def _header(path: Path, is_header: IsHeader) -> tuple[str, Row, list[Row]]:
    """The delimiter, the header, and the first rows below it."""
    if (found := _find_header(path, is_header)) is None:
        raise InputError(f"{path}: has no header that glucast knows")
    delimiter, position = found
    header, *rows = dict(openings(path))[delimiter][position:]
    return delimiter, header, rows


def _find_header(path: Path, is_header: IsHeader) -> tuple[str, int] | None:
    """The delimiter that gives the widest header, and that header's position."""
    found = [
        (sum(map(bool, names)), -position, way)
        for way, rows in openings(path)
        for position, (_, cells) in enumerate(rows)
        if 1 < len(cells) <= MOST_COLUMNS
        and is_header(names := [column_name(cell) for cell in cells])
    ]
    if not found:
        return None
    _, position, way = max(found, key=lambda candidate: candidate[:2])
    return way, -position
