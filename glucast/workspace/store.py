"""Reading and writing the files that stages hand to each other."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet
from numpy.typing import NDArray

from glucast.arrays import Ints
from glucast.errors import InputError
from glucast.files import file_stem, replacing, write_json
from glucast.gaps import GapFiller, GapSettings
from glucast.models.interface.forecasts import Forecasts
from glucast.on_demand import OnDemand
from glucast.recording import OPTIONAL_SIGNALS, SIGNALS, Recording, Stream
from glucast.windows import Split, Windows
from glucast.workspace import Workspace

FORMAT_VERSION = 1
GROUP_ROWS = 100_000


@dataclass(frozen=True, repr=False)
class Person:
    """A person's recording with its gaps filled, and the origins for each period of the split."""

    recording: Recording
    split: Split
    training: Windows
    """The windows that a search fits on. Their recording ends where validation starts."""
    validation_origins: Ints
    final: Windows
    """The windows that the final model fits on. Their recording ends where the test starts."""
    test_origins: Ints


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
        if self.buffered_rows >= GROUP_ROWS:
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
def writing_table(path: Path) -> Iterator[TableWriter]:
    """Write a large Parquet file atomically, in parts."""
    with replacing(path) as draft:
        table = TableWriter(draft)
        try:
            yield table
            table.flush()
        finally:
            if table.writer:
                table.writer.close()


def _read_arrays(path: Path) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """Read a Parquet file's columns and `attrs`, several times faster than pandas does."""
    with pyarrow.parquet.ParquetFile(path) as file:
        table = file.read()
    attrs = _attrs_of(table.schema)
    _check_version(path, attrs)
    return {name: table[name].to_numpy() for name in table.column_names}, attrs


def _attrs_of(schema: pyarrow.Schema) -> dict[str, Any]:
    return json.loads(schema.metadata[b"PANDAS_ATTRS"])


def read_table(path: Path) -> pd.DataFrame:
    """Read a Parquet file, and refuse one from a later version of glucast."""
    table = pd.read_parquet(path)
    _check_version(path, table.attrs)
    return table


def write_record(path: Path, **content: Any) -> None:
    """Write a JSON object atomically, with the format's version."""
    write_json(path, {"format_version": FORMAT_VERSION, **content})


def read_record(path: Path) -> dict[str, Any]:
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


def subjects_in(folder: Path) -> list[str]:
    """List the people who have a file in a folder, without reading their rows."""
    schemas = (pyarrow.parquet.read_schema(path) for path in folder.glob("*.parquet"))
    return sorted(_attrs_of(schema)["subject"] for schema in schemas)


def person_file(folder: Path, subject: str) -> Path:
    """Return the path of a person's Parquet file in a folder."""
    return folder / f"{file_stem(subject)}.parquet"


def write_recording(folder: Path, recording: Recording) -> None:
    """Write a recording as a Parquet file with a row for each slot."""
    table = pd.DataFrame(recording.signals)
    table.insert(0, "time", recording.local_times)
    write_table(
        person_file(folder, recording.subject),
        table,
        subject=recording.subject,
        start=str(recording.start),
        step_min=recording.step_min,
        test_start=recording.test_start,
        zoned=recording.zoned,
    )
    if recording.streams:
        arrays = [array for stream in recording.streams for array in stream]
        np.savez(_streams_file(folder, recording.subject), *arrays, allow_pickle=False)


def read_recording(folder: Path, subject: str) -> Recording:
    """Read a recording that `write_recording` wrote."""
    columns, attrs = _read_arrays(person_file(folder, subject))
    signals = {name: columns[name] for name in (*SIGNALS, *OPTIONAL_SIGNALS) if name in columns}
    return Recording(
        subject,
        start=np.datetime64(attrs["start"], "s"),
        step_min=attrs["step_min"],
        test_start=attrs["test_start"],
        zoned=attrs["zoned"],
        streams=_read_streams(_streams_file(folder, subject)),
        **signals,
    )


def _streams_file(folder: Path, subject: str) -> Path:
    """Return the file for readings that lie off the grid, which has two arrays for each stream."""
    return folder / f"{file_stem(subject)}.streams.npz"


def _read_streams(path: Path) -> tuple[Stream, ...]:
    if not path.exists():
        return ()
    with np.load(path) as file:
        arrays = list(file.values())
    return tuple(map(Stream, arrays[::2], arrays[1::2]))


def write_windows(folder: Path, person: Person) -> None:
    """Write a person's windows. They overlap almost wholly, so only their origins are stored."""
    origins = {
        "training": person.training.origins,
        "validation": person.validation_origins,
        "final": person.final.origins,
        "test": person.test_origins,
    }
    table = pd.concat(pd.DataFrame({"use": use, "slot": slots}) for use, slots in origins.items())
    write_table(
        person_file(folder, person.recording.subject),
        table.assign(origin=person.recording.local_times[table["slot"]]),
        subject=person.recording.subject,
        split=vars(person.split),
        past_min=person.final.past_min,
        future_min=person.final.future_min,
    )


def read_person(workspace: Workspace, subject: str) -> Person:
    """Read a person's filled recording and windows."""
    recording = read_recording(workspace.filled, subject)
    columns, attrs = _read_arrays(person_file(workspace.windows, subject))
    split = Split(**attrs["split"])

    def origins(use: str) -> Ints:
        return np.asarray(columns["slot"][columns["use"] == use], np.int64)

    def windows(use: str, end: int) -> Windows:
        past_min, future_min = attrs["past_min"], attrs["future_min"]
        return Windows(recording.head(end), origins(use), past_min, future_min)

    return Person(
        recording,
        split,
        training=windows("training", split.validation_start),
        validation_origins=origins("validation"),
        final=windows("final", split.test_start),
        test_origins=origins("test"),
    )


def read_gap_filler(workspace: Workspace, subject: str, settings: GapSettings) -> GapFiller:
    """Rebuild the gap filler that filled this person's validation and test periods."""
    return GapFiller.of(read_person(workspace, subject).training.recording, settings)


def read_people(workspace: Workspace, subjects: Sequence[str]) -> OnDemand[Person]:
    """Return the people as a sequence that reads each one only when it is used."""
    return OnDemand(partial(read_person, workspace), subjects)


def write_forecasts(path: Path, forecasts: Forecasts) -> None:
    """Write the arrays of one person's forecasts, without the recording."""
    np.savez(path, allow_pickle=False, **forecasts.arrays)


def write_validation(folder: Path, forecasts: Forecasts) -> None:
    """Write a person's validation forecasts into the folder of a family's search."""
    write_forecasts(folder / f"{file_stem(forecasts.subject)}.npz", forecasts)


def read_validations(
    workspace: Workspace, families: Iterable[str], subject: str
) -> dict[str, Forecasts]:
    """Read a person's validation forecasts by the best trial of each family that has any."""
    recording = read_person(workspace, subject).final.recording
    forecasts = {}
    for name in families:
        path = workspace.family(name).search / f"{file_stem(subject)}.npz"
        if path.exists():
            forecasts[name] = Forecasts(recording, **np.load(path))
    return forecasts
