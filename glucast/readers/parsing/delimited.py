"""Split CSV and other delimited files into cells, however they were saved.

There are two parsers. Arrow's is many times as fast and needs little memory, but takes only tidy
files. Python's `csv` module takes the rest: other encodings, ragged rows and stray quotes.
"""

import csv
import io
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from glucast.errors import InputError
from glucast.readers.parsing.text import check_size, read_start, read_text

DELIMITERS = ",;\t|"
FIRST_ROWS = 40
MAX_LINE_BYTES = 2**20
MAX_LINES_IN_CELL = 100
LOOKS_LIKE_TIME = re.compile(r"\d[:.]\d\d|\d{9}")

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


def first_rows_by_delimiter(path: Path) -> list[tuple[str, list[Row]]]:
    """Return each possible delimiter, with the file's first rows as it splits them."""
    stat = path.stat()
    return _cached_first_rows(path, stat.st_mtime_ns, stat.st_size)


@lru_cache(maxsize=4096)
def _cached_first_rows(
    path: Path, modified_ns: int, size_bytes: int
) -> list[tuple[str, list[Row]]]:
    """Split a file's first rows once, since every reader asks for them.

    `modified_ns` and `size_bytes` serve only as cache keys, so that a changed file is read again.
    """
    text = read_start(path)
    return [
        (delimiter, list(islice(split_rows(path, text, delimiter), FIRST_ROWS)))
        for delimiter in DELIMITERS
    ]


def all_rows(path: Path, delimiter: str) -> Iterator[Row]:
    """Yield all of a file's rows that are not empty."""
    check_could_be_table(path)
    return split_rows(path, read_text(path), delimiter)


def split_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows of `text` that are not empty. An error names `path`."""
    lines = io.StringIO(text, newline=None).readlines()
    reader = csv.reader(
        _without_stray_quotes(lines, delimiter) if '"' in text else lines,
        delimiter=delimiter,
        skipinitialspace=True,
    )
    try:
        for cells in reader:
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: is not valid CSV: {error}") from error


def read_tidy_columns(path: Path, delimiter: str, header: Row) -> list[pa.ChunkedArray] | None:
    """Read the columns below a header with Arrow's parser.

    Return None unless each line is one whole row of UTF-8, which Python's parser would split alike.
    """
    header_line, header_cells = header
    row_count = _count_lines(path) - header_line
    names = [str(position) for position in range(len(header_cells))]
    try:
        table = pyarrow.csv.read_csv(
            pa.input_stream(path, compression=None),
            pyarrow.csv.ReadOptions(skip_rows=header_line, column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    pa.default_memory_pool().release_unused()
    if table.num_rows != row_count or any(map(_is_misparsed, table.columns)):
        return None
    return list(table.columns)


def _is_misparsed(column: pa.ChunkedArray) -> bool:
    """Tell whether Arrow has read a column differently than Python's parser would.

    Arrow keeps quotes that follow a space, and takes UTF-16 for UTF-8 that is full of zeros.
    """
    after_spaces = pc.utf8_ltrim(column.filter(pc.starts_with(column, " ")), " ")
    has_quotes = pc.any(pc.starts_with(after_spaces, '"')).as_py()
    return bool(has_quotes or pc.any(pc.starts_with(column, "\0")).as_py())


def check_could_be_table(path: Path) -> None:
    """Refuse a file whose size or lines are too large for a table, before it fills the memory."""
    _count_lines(path)


def _count_lines(path: Path) -> int:
    """Count a file's lines, and raise an error if the file or a line is too large."""
    check_size(path)
    count, last_block = 0, b""
    with path.open("rb") as file:
        while block := file.read(MAX_LINE_BYTES):
            if len(block) == MAX_LINE_BYTES and b"\n" not in block and b"\r" not in block:
                raise InputError(
                    f"{path}, line {count + 1}: is over {MAX_LINE_BYTES >> 20} MB long, so it is "
                    "no row of a table. Export the file again"
                )
            count += block.count(b"\n")
            last_block = block
    return count if last_block.endswith(b"\n") else count + 1


def _without_stray_quotes(lines: list[str], delimiter: str) -> Iterator[str]:
    """Yield the lines, less any opening quote that would swallow the rows after it."""
    unclosed_cell = re.compile(rf'(?:^|\{delimiter}) *(")(?:[^"]|"")*$')
    next_row_start, delimiters_per_row = 0, 1
    for number, line in enumerate(lines):
        if number < next_row_start:  # This line continues a quoted cell.
            pass
        elif line.count('"') % 2 == 0:
            delimiters_per_row = line.count(delimiter) or delimiters_per_row
        elif match := unclosed_cell.search(line):
            delimiters_before = line.count(delimiter, 0, match.end(1))
            min_delimiters = max(1, min(delimiters_per_row, delimiters_before))
            following = lines[number + 1 : number + MAX_LINES_IN_CELL]
            if line_count := _lines_until_closing_quote(following, delimiter, min_delimiters):
                next_row_start = number + 1 + line_count
            else:
                line = line[: match.start(1)] + line[match.end(1) :]
        yield line


def _lines_until_closing_quote(lines: list[str], delimiter: str, min_delimiters: int) -> int:
    """Count the lines that finish a quoted cell, or return 0 if a new row starts first."""
    for count, line in enumerate(lines, start=1):
        before_quote = line.partition('"')[0] or line
        if before_quote.count(delimiter) >= min_delimiters and LOOKS_LIKE_TIME.search(before_quote):
            return 0
        if line.count('"') % 2:
            return count
    return 0
