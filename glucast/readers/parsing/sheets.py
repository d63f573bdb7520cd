"""Rows of text from a delimited file or a workbook, however it was saved."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path

from glucast.errors import InputError
from glucast.readers.parsing.text import check_size, opening, read_text

DELIMITERS = ",;\t|"
OPENING_ROWS = 40
MOST_COLUMNS = 500

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def openings(path: Path) -> list[tuple[str, list[Row]]]:
    """The first rows under each way of reading a file: by each delimiter, or in each sheet."""
    stat = path.stat()
    return _openings(path, stat.st_mtime_ns, stat.st_size)


@lru_cache(maxsize=4096)  # Every reader asks.
def _openings(path: Path, modified_ns: int, size: int) -> list[tuple[str, list[Row]]]:
    if is_workbook(path):
        return list(_sheets(path, OPENING_ROWS))
    text = opening(path)
    return [(mark, list(islice(split_rows(path, text, mark), OPENING_ROWS))) for mark in DELIMITERS]


def all_rows(path: Path, way: str) -> list[Row]:
    if is_workbook(path):
        return next(rows for _, rows in _sheets(path, only=way))
    return list(split_rows(path, read_text(path), way))


def split_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: is not valid CSV: {error}") from error


def _sheets(
    path: Path, most_rows: int | None = None, only: str | None = None
) -> list[tuple[str, list[Row]]]:
    import openpyxl  # It parses with defusedxml, and is slow to import.

    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets = []
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                if only in (None, sheet.title):
                    sheet.reset_dimensions()  # Some programs write wrong ones.
                    rows = enumerate(islice(sheet.iter_rows(values_only=True), 2**20), start=1)
                    cells = ((n, [_as_text(v) for v in row[:MOST_COLUMNS]]) for n, row in rows)
                    sheets.append(
                        (sheet.title, list(islice((r for r in cells if any(r[1])), most_rows)))
                    )
            return sheets
    except (KeyError, SyntaxError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: is not a usable workbook ({type(error).__name__}). Save it again"
        ) from error


def _as_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
