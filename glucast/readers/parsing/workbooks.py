"""Workbooks, old and new. Each sheet is written out as CSV, so that every reader can take it."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from urllib.parse import quote, unquote

from glucast.errors import InputError

SHEETS = ".sheets"
"""A sheet's file is BOOK.sheets/TITLE/BOOK, so that it has the workbook's own name."""
OLD_SIGNATURE = bytes.fromhex("d0cf11e0a1b11ae1")
MOST_BYTES, MOST_ROWS, MOST_COLUMNS = 150 * 2**20, 2**20, 500

Sheets = Iterator[tuple[str, Iterable[Iterable[object]]]]


def workbook_of(path: Path) -> Path | None:
    """What all the sheets of one workbook have in common. None for a file that is no sheet."""
    return path.parent.parent if path.parent.parent.name == path.name + SHEETS else None


def sheet_title(path: Path) -> str:
    return unquote(path.parent.name[1:]).strip() if workbook_of(path) else ""


def write_sheets(path: Path, folder: Path, is_old: bool) -> list[Path]:
    """Gives those that are not empty. Rows keep their numbers."""
    files, room = [], MOST_BYTES
    try:
        for title, rows in _old_sheets(path) if is_old else _new_sheets(path):
            file = folder / (path.name + SHEETS) / f"_{quote(title, safe=' ')[:150]}" / path.name
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("w", encoding="utf-8", newline="") as out:
                writer, filled = csv.writer(out), False
                for row in islice(rows, MOST_ROWS):
                    cells = [_as_text(value) for value in islice(row, MOST_COLUMNS)]
                    filled |= any(cells)
                    room -= writer.writerow(cells if any(cells) else [])
                    _check_size(path, MOST_BYTES - room)
            files += [file] * filled
    except (InputError, OSError):
        raise
    except Exception as error:  # The two libraries raise whatever the damage leads to.
        raise InputError(
            f"{path}: is a damaged or locked workbook ({type(error).__name__}). Save it again"
        ) from error
    return files


def _check_size(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path}: unpacks to over {MOST_BYTES >> 20} MB of cells. Save it as CSV, or export "
            "shorter periods"
        )


def _new_sheets(path: Path) -> Sheets:
    import openpyxl  # It parses with defusedxml, and is slow to import.

    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some programs write wrong ones.
            yield sheet.title, sheet.iter_rows(values_only=True)


def _old_sheets(path: Path) -> Sheets:
    import xlrd

    _check_size(path, path.stat().st_size)
    book = xlrd.open_workbook(path, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(float(cell.value), book.datemode)
            return moment if float(cell.value) >= 1 else moment.time()
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, (map(value, row) for row in sheet.get_rows())


def _as_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else " ".join(str(value).splitlines())
