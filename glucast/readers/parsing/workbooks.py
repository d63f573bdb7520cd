"""Read Excel workbooks, both .xlsx and the older .xls.

Each sheet is written out as a CSV file, so that every reader of tables can take it. That file is
BOOK.sheets/_TITLE/BOOK, so it has the workbook's name, from which readers take the subject.
"""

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

SHEETS_SUFFIX = ".sheets"
XLS_SIGNATURE = bytes.fromhex("d0cf11e0a1b11ae1")
MAX_WORKBOOK_BYTES = 150 * 2**20
MAX_ROWS = 2**20
MAX_COLUMNS = 500

Sheet = tuple[str, Iterable[Iterable[object]]]
"""A sheet's title, and its rows of values."""


def workbook_of(path: Path) -> Path | None:
    """Return the BOOK.sheets folder that a sheet's file lies in, or None for any other file."""
    folder = path.parent.parent
    return folder if folder.name == path.name + SHEETS_SUFFIX else None


def sheet_title(path: Path) -> str:
    """Return the title of the sheet that a file was written from, or "" for any other file."""
    return unquote(path.parent.name[1:]).strip() if workbook_of(path) else ""


def write_sheets(path: Path, folder: Path, is_xls: bool) -> list[Path]:
    """Write each of a workbook's sheets as CSV, and return the files that are not empty."""
    try:
        return _write_csv_files(path, folder, _xls_sheets(path) if is_xls else _xlsx_sheets(path))
    except (InputError, OSError):
        raise
    except Exception as error:  # The two libraries raise whatever the damage leads to.
        raise InputError(
            f"{path}: is a damaged or locked workbook ({type(error).__name__}). Save it again"
        ) from error


def _write_csv_files(path: Path, folder: Path, sheets: Iterator[Sheet]) -> list[Path]:
    files, size_bytes = [], 0
    for title, rows in sheets:
        title_folder = f"_{quote(title, safe=' ')[:150]}"
        file = folder / (path.name + SHEETS_SUFFIX) / title_folder / path.name
        file.parent.mkdir(parents=True, exist_ok=True)
        has_content = False
        with file.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream)
            for row in islice(rows, MAX_ROWS):
                cells = [_as_text(value) for value in islice(row, MAX_COLUMNS)]
                has_content |= any(cells)
                # An empty row still gets a line, so that errors give the sheet's row numbers.
                size_bytes += writer.writerow(cells if any(cells) else [])
                _check_size(path, size_bytes)
        if has_content:
            files.append(file)
    return files


def _check_size(path: Path, size_bytes: int) -> None:
    if size_bytes > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{path}: unpacks to over {MAX_WORKBOOK_BYTES >> 20} MB of cells. Save it as CSV, or "
            "export shorter periods"
        )


def _xlsx_sheets(path: Path) -> Iterator[Sheet]:
    import openpyxl  # It is slow to import. It parses safely, since defusedxml is installed.

    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some programs write wrong ones.
            yield sheet.title, sheet.iter_rows(values_only=True)


def _xls_sheets(path: Path) -> Iterator[Sheet]:
    import xlrd

    _check_size(path, path.stat().st_size)
    book = xlrd.open_workbook(path, logfile=io.StringIO(), ragged_rows=True)

    def value_of(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            days = float(cell.value)
            moment = xlrd.xldate_as_datetime(days, book.datemode)
            return moment if days >= 1 else moment.time()
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, (map(value_of, row) for row in sheet.get_rows())


def _as_text(value: object) -> str:
    """Write a cell's value as a CSV export would, on one line."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(str(value).splitlines())
