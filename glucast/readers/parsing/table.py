"""Find a table by its header, and read its columns with errors that name the line."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from glucast.errors import InputError
from glucast.readers.parsing.delimited import (
    Row,
    all_rows,
    first_rows_by_delimiter,
    read_tidy_columns,
)
from glucast.readers.parsing.unit_names import is_row_of_units, with_latin_units

BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
TRAILING_UNIT = r"(?<=\d)\s*(u|iu|ie|e|units?|g|gr|grams?|mg/dl|mmol/l|u/hr?)$"
ROWS_PER_CHUNK = 50_000
MAX_NAME_LENGTH = 200
MAX_COLUMNS = 2000

HeaderTest = Callable[[list[str]], bool]
"""A function that says whether a row is a header, given its cells as column names."""
Column = str | int
"""A column's name, or its position."""


@dataclass(frozen=True, repr=False)
class Table:
    """The cells below a header, as text. Each series that it returns is indexed by line number."""

    path: Path
    header: list[str]
    """The columns' names, in lower case and with underscores."""
    lines: pd.Index
    columns: list[pa.ChunkedArray]

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.header

    def find(self, *prefixes: str) -> str | None:
        """Return the name of the first column that starts with one of the prefixes."""
        return next((name for name in self.header if name.startswith(prefixes)), None)

    def text(self, column: Column | None) -> pd.Series:
        """Return a column's cells, trimmed. None stands for a missing column, which is blank."""
        if column is None or self._position(column) >= len(self.columns):
            return pd.Series(pa.repeat("", len(self)), self.lines, dtype=str)
        # A chunk at a time, so that a large column is copied only once.
        chunks = [
            pc.utf8_trim_whitespace(chunk).cast(pa.large_string())
            for chunk in self.columns[self._position(column)].chunks
        ]
        return pd.Series(pa.chunked_array(chunks, pa.large_string()), self.lines, dtype=str)

    def where(self, mask: ArrayLike) -> Self:
        """Return the table with only the rows where `mask` is true."""
        keep = np.asarray(mask, bool)
        if keep.all():
            return self
        columns = [column.filter(keep) for column in self.columns]
        return replace(self, lines=self.lines[keep], columns=columns)

    def amounts(self, column: Column | None, skip: pd.Series | bool = False) -> pd.Series:
        """Return a column as numbers, with NaN where a cell is blank or `skip` is true.

        Any other cell must be a number that is not negative.
        """
        if column is None:
            return pd.Series(np.nan, self.lines)
        # Few cells are distinct, so each spelling is parsed only once.
        codes, spellings = self.text(column).factorize()
        is_blank = spellings.str.lower().isin(BLANKS)
        numbers = as_numbers(spellings.to_series().mask(is_blank, "")).to_numpy()
        is_skipped = np.broadcast_to(skip, len(self))
        faults = {"is not a number": ~np.isfinite(numbers) & ~is_blank, "is negative": numbers < 0}
        for fault, has_fault in faults.items():
            is_bad = pd.Series(has_fault[codes] & ~is_skipped, self.lines)
            self.refuse(is_bad, column, f"{fault}. Correct or empty it")
        return pd.Series(numbers[codes], self.lines, copy=False).mask(is_skipped)

    def refuse(self, is_bad: pd.Series, column: Column, fault: str) -> None:
        """Raise an error that quotes the first of the bad cells, if there are any."""
        if not is_bad.any():
            return
        line, name = is_bad.idxmax(), self.header[self._position(column)]
        message = f"{self.path}, line {line}: {name} {self.text(column)[line][:40]!r} {fault}"
        if is_bad.sum() > 1:
            message += f" ({is_bad.sum()} lines have this fault)"
        raise InputError(message)

    def _position(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        if column not in self.header:
            raise InputError(f"{self.path}: the header has no column {column!r}. Add it")
        if self.header.count(column) > 1:
            raise InputError(f"{self.path}: the header has the column {column!r} twice. Remove one")
        return self.header.index(column)


class TableStart(NamedTuple):
    """How a file's table begins."""

    delimiter: str
    header: Row
    first_rows: list[Row]


def as_numbers(text: pd.Series) -> pd.Series:
    """Parse numbers that may end in a unit, with NaN for any other text.

    No glucose value, dose or meal reaches a thousand, so a comma is a decimal comma.
    """
    without_units = text.astype(object).str.lower().str.replace(TRAILING_UNIT, "", regex=True)
    return pd.to_numeric(without_units.str.replace(",", "."), errors="coerce").astype(float)


def column_name(cell: str) -> str:
    """Normalise a header's cell, so that `Glucose (mg/dL)` becomes `glucose_mgdl`."""
    return _cached_column_name(cell[:MAX_NAME_LENGTH])


@lru_cache(maxsize=4096)  # Every reader searches the same first rows for its header.
def _cached_column_name(cell: str) -> str:
    name = with_latin_units(cell).lower().replace("/", "")
    return re.sub(r"[\W_]+", "_", name).strip("_")


def has_header(path: Path, is_header: HeaderTest) -> bool:
    """Return whether one of a file's first rows is such a header."""
    return _find_start(path, is_header) is not None


def read_table(path: Path, is_header: HeaderTest) -> Table:
    """Read the table below a file's header.

    The lines above the header are titles. They may hold a person's name, and are never kept.
    """
    delimiter, header, _ = _require_start(path, is_header)
    header_line, header_cells = header
    if columns := read_tidy_columns(path, delimiter, header):
        lines = pd.RangeIndex(len(columns[0])) + header_line + 1
        return _table_of_data_rows(path, header_cells, lines, columns)
    return as_table(path, header, islice(_rows_from(path, delimiter, header_line), 1, None))


def preview_table(path: Path, is_header: HeaderTest) -> Table:
    """Read only the first rows of a file's table, to judge what its columns hold."""
    _, header, rows = _require_start(path, is_header)
    if len(rows) > 1:
        rows = rows[:-1]  # The last may be cut short.
    width = len(header[1])
    return as_table(path, header, [(line, cells[:width]) for line, cells in rows])


def rows_from_header(path: Path, is_header: HeaderTest) -> Iterator[Row]:
    """Yield a file's widest header, and all the rows below it."""
    delimiter, (header_line, _), _ = _require_start(path, is_header)
    return _rows_from(path, delimiter, header_line)


def rows_from_first_header(path: Path, is_header: HeaderTest) -> Iterator[Row]:
    """Yield a file's first header and all the rows below it, for a file of several tables."""
    delimiter, (widest_header_line, _), _ = _require_start(path, is_header)
    for line, cells in dict(first_rows_by_delimiter(path))[delimiter]:
        if is_header([column_name(cell) for cell in cells[:MAX_COLUMNS]]):
            return _rows_from(path, delimiter, line)
    return _rows_from(path, delimiter, widest_header_line)


def as_table(path: Path, header: Row, rows: Iterable[Row]) -> Table:
    """Make a table from rows of cells, which may be shorter or longer than the header."""
    _, header_cells = header
    width = len(header_cells)
    lines: list[int] = []
    # Whatever lies past the header goes into one more column.
    column_chunks: list[list[pa.Array]] = [[] for _ in range(width + 1)]
    remaining = iter(rows)
    while chunk := list(islice(remaining, ROWS_PER_CHUNK)):
        lines += [line for line, _ in chunk]
        even_rows = [_fit_to_width(cells, width) for _, cells in chunk]
        for chunks, cells in zip(column_chunks, zip(*even_rows, strict=True), strict=True):
            chunks.append(pa.array(cells, pa.string()))
    columns = [pa.chunked_array(chunks, pa.string()) for chunks in column_chunks]
    return _table_of_data_rows(path, header_cells, pd.Index(lines, dtype=np.int64), columns)


def _fit_to_width(cells: list[str], width: int) -> list[str]:
    """Return exactly `width` cells, and one more that joins any others."""
    if len(cells) <= width:
        return cells + [""] * (width + 1 - len(cells))
    return [*cells[:width], "".join(cells[width:])]


def _rows_from(path: Path, delimiter: str, first_line: int) -> Iterator[Row]:
    return (row for row in all_rows(path, delimiter) if row[0] >= first_line)


def _table_of_data_rows(
    path: Path, header_cells: list[str], lines: pd.Index, columns: list[pa.ChunkedArray]
) -> Table:
    """Make a table without empty rows, a row of units, or the header that joined exports repeat."""
    names = [column_name(cell) for cell in header_cells]
    while names and not names[-1]:
        names.pop()
    has_content, repeats_header = np.zeros(len(lines), bool), np.ones(len(lines), bool)
    for position, (column, heading) in enumerate(zip_longest(columns, header_cells, fillvalue="")):
        is_surplus = position >= len(names)
        if is_surplus or not has_content.all():
            is_filled = np.asarray(pc.match_substring_regex(column, r"\S"), bool)
            if is_surplus and is_filled.any():
                raise InputError(
                    f"{path}, line {lines[is_filled.argmax()]}: has more cells than the header's "
                    f"{len(names)}. Put quotes around any value that contains the separator"
                )
            has_content |= is_filled
        if repeats_header.any():
            is_heading = pc.equal(pc.utf8_ltrim(column, " "), heading.lstrip(" "))
            repeats_header &= np.asarray(is_heading, bool)
    is_data = has_content & ~repeats_header
    if is_data.any():
        first = int(is_data.argmax())
        is_data[first] = not is_row_of_units(column[first].as_py() for column in columns)
    return Table(path, names, lines, columns[: len(names)]).where(is_data)


def _require_start(path: Path, is_header: HeaderTest) -> TableStart:
    start = _find_start(path, is_header)
    if start is None:
        raise InputError(f"{path}: has no header that glucast knows")
    return start


def _find_start(path: Path, is_header: HeaderTest) -> TableStart | None:
    """Find the widest header under any delimiter. Of two that are equally wide, the first wins."""
    best_start, best_rank = None, None
    for delimiter, rows in first_rows_by_delimiter(path):
        for position, (_, cells) in enumerate(rows):
            if not 1 < len(cells) <= MAX_COLUMNS:
                continue
            names = [column_name(cell) for cell in cells]
            rank = (len(names) - names.count(""), -position)
            if (best_rank is None or rank > best_rank) and is_header(names):
                best_start = TableStart(delimiter, rows[position], rows[position + 1 :])
                best_rank = rank
    return best_start
