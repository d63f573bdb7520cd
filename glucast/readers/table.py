"""Delimited text, however it was saved, with errors that name the line."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.errors import InputError

DELIMITERS = ",;\t|"
HEADER_BYTES = 16_384
HEADER_LINES = 20
BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none")


@dataclass(frozen=True)
class Table:
    path: Path
    cells: pd.DataFrame
    """Stripped text, indexed by line number. Column names are in lower case, with underscores."""

    def refuse(self, bad: pd.Series, column: str, cause: str) -> None:
        """Raise an error for the first of the bad lines, if there are any."""
        if bad.any():
            line = bad.idxmax()
            more = f" ({bad.sum()} lines have this fault)" if bad.sum() > 1 else ""
            value = self.cells.at[line, column][:40]
            raise InputError(f"{self.path}, line {line}: {column} {value!r} {cause}{more}")

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.cells:
                raise InputError(f"{self.path}: the header has no column {column!r}. Add it")

    def amounts(self, column: str) -> pd.Series:
        """A column of quantities, with NaN for blank cells."""
        text = self.cells[column]
        blank = text.str.lower().isin(BLANKS)
        # No glucose value, dose or meal reaches a thousand, so a comma is a decimal comma.
        numbers = pd.to_numeric(text.mask(blank).str.replace(",", "."), errors="coerce")
        numbers = numbers.astype(float)
        self.refuse(~blank & ~np.isfinite(numbers), column, "is not a number. Correct or empty it")
        self.refuse(numbers < 0, column, "is negative. Correct or empty it")
        return numbers


def has_column(path: Path, names: Collection[str]) -> bool:
    """Whether a file is a table with any of these columns."""
    with path.open("rb") as file:
        return _find_header(_decode(file.read(HEADER_BYTES)), names) is not None


def read_table(path: Path, names: Collection[str]) -> Table:
    """Read the table whose header has any of these columns. Lines above the header are titles."""
    text = _decode(path.read_bytes())
    found = _find_header(text[:HEADER_BYTES], names)
    if found is None:
        raise InputError(f"{path}: found no header with a column among {', '.join(names)}")
    header_row, delimiter = found
    records = islice(_records(path, text, delimiter), header_row, None)
    header = [_column_name(cell) for cell in next(records)[1]]
    while not header[-1]:
        header.pop()
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path}: the header has the column {twice[0]!r} twice. Remove one")

    rows = {}
    for line, cells in records:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: has more cells than the header's {len(header)}. "
                f"Put quotes around any value that contains {delimiter!r}"
            )
        if any(cells):
            rows[line] = cells[: len(header)] + [""] * (len(header) - len(cells))
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=str)
    return Table(path, cells.drop(columns="", errors="ignore"))


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        # Incremental, since the start of a file may end within a character.
        return codecs.getincrementaldecoder("utf-8-sig")().decode(content)
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _column_name(cell: str) -> str:
    return re.sub(r"[\W_]+", "_", cell.lower().replace("/", "")).strip("_")


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: is not valid CSV: {error}") from error


def _find_header(text: str, names: Collection[str]) -> tuple[int, str] | None:
    """The row and delimiter that give the most of the names."""
    best, most = None, 0
    for delimiter in DELIMITERS:
        for row, (_, cells) in enumerate(islice(_records(Path(), text, delimiter), HEADER_LINES)):
            count = sum(_column_name(cell) in names for cell in cells)
            if count > most and len(cells) > 1:
                best, most = (row, delimiter), count
    return best
