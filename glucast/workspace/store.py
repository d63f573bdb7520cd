"""Reading and writing each person's files: their recording, windows and validation forecasts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.arrays import Ints
from glucast.files import file_stem
from glucast.gaps import GapFiller, GapSettings
from glucast.models.interface.forecasts import Forecasts
from glucast.on_demand import OnDemand
from glucast.recording import OPTIONAL_SIGNALS, SIGNALS, Recording, Stream
from glucast.windows import Split, Windows
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_attrs, read_columns, write_table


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


def subjects_in(folder: Path) -> list[str]:
    """List the people who have a file in a folder, without reading their rows."""
    return sorted(read_attrs(path)["subject"] for path in folder.glob("*.parquet"))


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
    columns, attrs = read_columns(person_file(folder, subject))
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
    columns, attrs = read_columns(person_file(workspace.windows, subject))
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
