"""Rows of text from a delimited file, however it was saved."""

import csv
import io
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from glucast.errors import InputError
from glucast.readers.parsing.text import check_size, opening, read_text

DELIMITERS = ",;\t|"
OPENING_ROWS = 40
LONGEST_LINE = 2**20
LONGEST_CELL_LINES = 100
HAS_A_TIME = re.compile(r"\d[:.]\d\d|\d{9}")

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


def openings(path: Path) -> list[tuple[str, list[Row]]]:
    """The first rows, by each delimiter."""
    stat = path.stat()
    return _openings(path, stat.st_mtime_ns, stat.st_size)


@lru_cache(maxsize=4096)  # Every reader asks.
def _openings(path: Path, modified_ns: int, size: int) -> list[tuple[str, list[Row]]]:
    text = opening(path)
    return [(mark, list(islice(split_rows(path, text, mark), OPENING_ROWS))) for mark in DELIMITERS]


def all_rows(path: Path, delimiter: str) -> Iterator[Row]:
    count_lines(path)
    return split_rows(path, read_text(path), delimiter)


def split_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None).readlines()
    reader = csv.reader(
        _quotes_closed(lines, delimiter), delimiter=delimiter, skipinitialspace=True
    )
    try:
        for cells in reader:
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: is not valid CSV: {error}") from error


def even_columns(path: Path, delimiter: str, header: Row) -> list[pa.ChunkedArray] | None:
    """The cells below a header, if each line is one whole row of UTF-8. It is quick and lean."""
    names, lines = [str(place) for place in range(len(header[1]))], count_lines(path)
    try:
        table = pyarrow.csv.read_csv(
            pa.input_stream(path, compression=None),
            pyarrow.csv.ReadOptions(skip_rows=header[0], column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    pa.default_memory_pool().release_unused()
    return list(table.columns) if table.num_rows == lines - header[0] else None


def count_lines(path: Path) -> int:
    """It refuses a file that no table could be, before that fills the memory."""
    check_size(path)
    count, block = 0, b""
    with path.open("rb") as file:
        for block in iter(lambda: file.read(LONGEST_LINE), b""):
            if len(block) == LONGEST_LINE and b"\n" not in block and b"\r" not in block:
                raise InputError(
                    f"{path}, line {count + 1}: is over {LONGEST_LINE >> 20} MB long, so it is no "
                    "row of a table. Export the file again"
                )
            count += block.count(b"\n")
    return count + (not block.endswith(b"\n"))


def _quotes_closed(lines: list[str], delimiter: str) -> Iterator[str]:
    """A quote that opens a cell is dropped if it would swallow rows, or the rest of the file."""
    opens = re.compile(rf'(?:^|\{delimiter}) *(")(?:[^"]|"")*$')
    inside_until, width = 0, 1
    for number, line in enumerate(lines):
        if number >= inside_until and '"' in line and line.count('"') % 2:
            if found := opens.search(line):
                least = max(1, min(width, line.count(delimiter, 0, found.end(1))))
                following = lines[number + 1 : number + LONGEST_CELL_LINES]
                if spanned := _lines_to_close(following, delimiter, least):
                    inside_until = number + 1 + spanned
                else:
                    line = line[: found.start(1)] + line[found.end(1) :]
        elif number >= inside_until:
            width = line.count(delimiter) or width
        yield line


def _lines_to_close(following: list[str], delimiter: str, least_delimiters: int) -> int:
    for count, line in enumerate(following, start=1):
        before = line.partition('"')[0] or line
        if before.count(delimiter) >= least_delimiters and HAS_A_TIME.search(before):
            break  # It is a row of its own.
        if line.count('"') % 2:
            return count
    return 0
