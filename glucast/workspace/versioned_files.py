"""Reading and writing Parquet tables and JSON objects that carry a `format_version`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet
from numpy.typing import NDArray

from glucast.errors import InputError
from glucast.files import atomic_write, write_json

FORMAT_VERSION = 1
ROWS_PER_GROUP = 100_000


def write_table(path: Path, table: pd.DataFrame, **attrs: Any) -> None:
    """Write a Parquet file whose `attrs` hold the format's version, and any others given."""
    table.attrs = {"format_version": FORMAT_VERSION, **attrs}
    table.to_parquet(path, index=False)


@dataclass(repr=False)
class TableWriter:
    """Writes a Parquet file a few people at a time. The first rows settle the columns' types."""

    path: Path
    writer: pyarrow.parquet.ParquetWriter | None = None
    buffer: list[pd.DataFrame] = field(default_factory=list)
    buffered_rows: int = 0

    def add(self, part: pd.DataFrame) -> None:
        """Append rows to the table."""
        if self.buffered_rows >= ROWS_PER_GROUP:
            self.flush()
        self.buffer.append(part)
        self.buffered_rows += len(part)

    def flush(self) -> None:
        """Write the buffered rows as one row group."""
        rows = pd.concat(self.buffer, ignore_index=True)
        schema = self.writer.schema if self.writer else None
        table = pyarrow.Table.from_pandas(rows, schema, preserve_index=False)
        if self.writer is None:
            attrs = {"PANDAS_ATTRS": json.dumps({"format_version": FORMAT_VERSION})}
            schema = table.schema.with_metadata(table.schema.metadata | attrs)
            self.writer = pyarrow.parquet.ParquetWriter(self.path, schema)
        self.writer.write_table(table)
        self.buffer, self.buffered_rows = [], 0


@contextmanager
def open_table_writer(path: Path) -> Iterator[TableWriter]:
    """Write a large Parquet file atomically, in parts."""
    with atomic_write(path) as draft:
        table = TableWriter(draft)
        try:
            yield table
            table.flush()
        finally:
            if table.writer:
                table.writer.close()


def read_columns(path: Path) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """Read a Parquet file's columns and `attrs`, several times faster than pandas does."""
    with pyarrow.parquet.ParquetFile(path) as file:
        table = file.read()
    attrs = _attrs_in(table.schema)
    _check_version(path, attrs)
    return {name: table[name].to_numpy() for name in table.column_names}, attrs


def read_attrs(path: Path) -> dict[str, Any]:
    """Read a Parquet file's `attrs`, without its rows."""
    return _attrs_in(pyarrow.parquet.read_schema(path))


def _attrs_in(schema: pyarrow.Schema) -> dict[str, Any]:
    return json.loads(schema.metadata[b"PANDAS_ATTRS"])


def read_table(path: Path) -> pd.DataFrame:
    """Read a Parquet file, and refuse one from a later version of glucast."""
    table = pd.read_parquet(path)
    _check_version(path, table.attrs)
    return table


def write_versioned_json(path: Path, **content: Any) -> None:
    """Write a JSON object atomically, with the format's version."""
    write_json(path, {"format_version": FORMAT_VERSION, **content})


def read_versioned_json(path: Path) -> dict[str, Any]:
    """Read a JSON object, and refuse one from a later version of glucast."""
    try:
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        _check_version(path, content)
    except FileNotFoundError:
        raise InputError(f"{path}: is missing") from None
    except (json.JSONDecodeError, KeyError, TypeError, UnicodeDecodeError):
        raise InputError(f"{path}: is damaged") from None
    return content


def _check_version(path: Path, content: dict[Any, Any]) -> None:
    version = content["format_version"]
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has format {version}. Upgrade glucast to use it")
