"""Read CGM and pump exports, in any known format, into recordings.

Reading has three steps. Each file goes to the first of `READERS` that recognises it, which returns
a `Log` of events. The logs are then grouped by person. Last, each log is put on an even grid.
"""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

import pandas as pd

from glucast.errors import InputError, TooLittleDataError
from glucast.on_demand import Map, OnDemand
from glucast.read_options import ReadOptions
from glucast.readers.assembly.editions import edition_of
from glucast.readers.assembly.grid import to_grid
from glucast.readers.assembly.people import group_by_person, grouping_advice, printable
from glucast.readers.assembly.stored_log import StoredLog
from glucast.readers.formats import (
    apple_health,
    azt1d,
    carelink,
    dexcom,
    glucose_ml,
    hupa,
    libre,
    nightscout,
    ohio,
    plain,
    simglucose,
    tidepool,
    uom,
)
from glucast.readers.formats.described import DESCRIBED
from glucast.readers.formats.lookalikes import LOOKALIKES
from glucast.readers.formats.nightscout.download import download_site
from glucast.readers.formats.nightscout.site import Site, is_url
from glucast.readers.log import DAY_S, Log
from glucast.readers.parsing.containers import UnpackedFiles, list_files, unpack
from glucast.readers.parsing.delimited import check_could_be_table
from glucast.readers.parsing.table import as_table
from glucast.readers.parsing.text import read_start
from glucast.readers.parsing.workbooks import sheet_title, workbook_of
from glucast.recording import Recording

__all__ = ["ReadOptions", "read_recordings"]


class Reader(Protocol):
    """The reader of one format, which is usually a module.

    A reader gets one file, or all the sheets of one workbook, at a time. A reader that needs
    several files together also defines `batch_of(path)`, which returns equal values for them.
    """

    def recognises(self, path: Path, options: ReadOptions) -> bool:
        """Return whether a file is in this reader's format."""
        ...

    def read(self, paths: list[Path], options: ReadOptions) -> list[Log]:
        """Return a log for each person in these files."""
        ...


# These readers open their zips themselves, so nothing is unpacked for them.
ARCHIVE_READERS: tuple[Reader, ...] = (glucose_ml, apple_health)
# The order matters, since a file goes to the first reader that recognises it.
READERS: tuple[Reader, ...] = (
    *ARCHIVE_READERS,
    nightscout,
    tidepool,
    ohio,
    carelink,
    dexcom,
    libre,
    uom,
    azt1d,
    hupa,
    simglucose,
    *DESCRIBED,
    *LOOKALIKES,
    plain,
)
KNOWN_FORMATS = (
    "Dexcom Clarity, LibreView, CareLink, Tandem, Glooko, Diasend, Nightscout, Tidepool, Apple "
    "Health, xDrip, Juggluco, Sibionics, simglucose, several public studies, and tables with a "
    "time and a glucose column. To name those columns, add --read time_column=NAME --read "
    "glucose_column=NAME"
)
MAX_NAMES_IN_WARNING = 8


class Batch(NamedTuple):
    """Files that one reader reads together."""

    reader_index: int
    """The reader's position in `READERS`. A module itself cannot be sent to another process."""
    paths: list[Path]


@dataclass(frozen=True)
class Source:
    """Everything that was read from a file, a folder or a Nightscout site."""

    people: list[StoredLog]
    files: list[Path]
    """The files that were read."""
    unrecognised_files: list[str]
    advice: Sequence[str] = ()
    """How to join files that count as several people's, but look like one person's."""

    @property
    def logs(self) -> Sequence[Log]:
        """Each person's log, loaded when it is needed."""
        return OnDemand(StoredLog.log, self.people)

    @property
    def warnings(self) -> list[str]:
        """The warnings about the source as a whole, rather than about one person."""
        if not self.unrecognised_files:
            return list(self.advice)
        names = printable(", ".join(self.unrecognised_files[:MAX_NAMES_IN_WARNING]))
        if len(self.unrecognised_files) > MAX_NAMES_IN_WARNING:
            names += f" and {len(self.unrecognised_files) - MAX_NAMES_IN_WARNING} more"
        return [f"passed over, as in no known format: {names}", *self.advice]

    def recordings(
        self, warn: Callable[[str], None], join_warnings: bool = False
    ) -> list[Recording]:
        """Put each person on a grid, and skip those who have too little data.

        With `join_warnings`, each person's warnings are joined into one.
        """
        for warning in self.warnings:
            warn(warning)
        recordings = []
        for log in self.logs:
            try:
                recording, faults = to_grid(log)
                recordings.append(recording)
            except TooLittleDataError as error:
                faults = [f"skipped: {error}"]
            if join_warnings and faults:
                faults = ["; ".join(faults)]
            for fault in faults:
                warn(f"{log.subject}: {fault}")
        return recordings


def read_recordings(path: str | Path, options: ReadOptions | None = None) -> list[Recording]:
    """Read a file, a folder or a Nightscout site, and return a recording for each person.

    Faults in the data are reported as Python warnings.
    """
    faults: list[str] = []
    recordings = read_source(path, options).recordings(faults.append)
    for fault in faults:
        warnings.warn(fault, stacklevel=2)
    return recordings


def read_source(
    place: str | Path,
    options: ReadOptions | None = None,
    log_folder: Path | None = None,
    parallel_map: Map = map,
) -> Source:
    """Read a file, a folder or a Nightscout site into a log for each person.

    If `log_folder` is given, the logs are kept there rather than in memory.
    """
    options = options or ReadOptions()
    if is_url(place):
        return _read_site(str(place), options, log_folder)
    path = Path(place)
    with _unpack_into_batches(path, options, log_folder) as (files, batches):
        logs_by_batch = parallel_map(partial(_read_batch, options, log_folder), batches)
        logs = [log for batch_logs in logs_by_batch for log in batch_logs]
        if not logs:
            if path.is_file() and not read_start(path).lstrip().startswith(("[", "{", "<")):
                check_could_be_table(path)  # Its error says more than the one below.
            raise InputError(
                f"{path}: found no glucose data. The known formats are {KNOWN_FORMATS}"
            )
    files_read = {file for batch in batches for file in batch.paths}
    people = group_by_person(_with_display_names(logs, files), path, options, log_folder)
    return Source(
        people,
        files=sorted({files.originals[file] for file in files_read}),
        unrecognised_files=files.names_except(files_read),
        advice=grouping_advice(people, path, options),
    )


def read_frame(frame: pd.DataFrame) -> list[Log]:
    """Read a data frame that has the plain CSV's columns, with the same checks as for a file."""
    name, options = Path("the input"), ReadOptions()
    header = [str(column) for column in frame.columns]
    cells = frame.astype(object).where(frame.notna(), "").astype(str).to_numpy().tolist()
    logs = plain.read_tables([as_table(name, (1, header), enumerate(cells, start=2))], options)
    if not logs:
        raise InputError(f"{name}: has no rows")
    people = group_by_person([StoredLog.of(log, None) for log in logs], name, options)
    return [person.log() for person in people]


def known_files(path: Path, options: ReadOptions) -> list[Path]:
    """List the files that `read_source` would read."""
    return sorted({file for batch in known_batches(path, options) for file in batch})


def known_batches(path: Path, options: ReadOptions) -> list[set[Path]]:
    """List the sets of files that are read together, such as a site's entries and its profile."""
    with _unpack_into_batches(path, options) as (files, batches):
        return [{files.originals[file] for file in batch.paths} for batch in batches]


def _read_site(url: str, options: ReadOptions, log_folder: Path | None) -> Source:
    """Download a Nightscout site's records, and read them as files."""
    download_warnings: list[str] = []
    # A slow clock here, or a fast one on the phone, must not hide the newest readings.
    with download_site(url, options.site_days, download_warnings.append, ahead_s=DAY_S) as folder:
        logs = read_source(folder, options).logs
    site_unit = Site(url, patience_s=0).unit()
    people = []
    for log in logs:
        log = replace(log, unit=site_unit or log.unit, warnings=(*download_warnings, *log.warnings))
        people.append(StoredLog.of(log, log_folder))
    return Source(people, files=[], unrecognised_files=[])


def _read_batch(options: ReadOptions, log_folder: Path | None, batch: Batch) -> list[StoredLog]:
    logs = READERS[batch.reader_index].read(batch.paths, options)
    return [StoredLog.of(log, log_folder) for log in logs]


def _with_display_names(logs: list[StoredLog], files: UnpackedFiles) -> list[StoredLog]:
    """Give each log the path that the user knows, in place of our temporary copy's.

    Sheets that would share a subject get their titles added to it. A log from an archive that has
    no subject is named after the archive.
    """
    name_counts = Counter((files.display_paths[log.file], log.subject) for log in logs)
    renamed_logs = []
    for log in logs:
        display_path, original = files.display_paths[log.file], files.originals[log.file]
        subject = log.subject
        if name_counts[display_path, subject] > 1 and sheet_title(log.file):
            subject = f"{subject} {sheet_title(log.file)}"
        if not subject and original in display_path.parents:
            subject = "/".join([original.stem, *display_path.parent.relative_to(original).parts])
        renamed_logs.append(replace(log, file=display_path, subject=subject))
    return renamed_logs


@contextmanager
def _unpack_into_batches(
    path: Path, options: ReadOptions, scratch_folder: Path | None = None
) -> Iterator[tuple[UnpackedFiles, list[Batch]]]:
    """Unpack the archives under a path, and sort its files by reader, for the length of a block."""

    def stays_packed(archive: Path) -> bool:
        return any(reader.recognises(archive, options) for reader in ARCHIVE_READERS)

    try:
        with unpack(list_files(path), stays_packed, scratch_folder) as files:
            yield files, _sort_into_batches(files, options)
    except MemoryError:
        raise InputError(f"{path}: is too large for the memory. Export shorter periods") from None
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from error


def _sort_into_batches(files: UnpackedFiles, options: ReadOptions) -> list[Batch]:
    """Give each file to the first reader that recognises it."""
    batches: list[Batch] = []
    remaining = list(files.display_paths)
    for reader_index, reader in enumerate(READERS):
        recognised = [file for file in remaining if reader.recognises(file, options)]
        batch_of = getattr(reader, "batch_of", _workbook_or_file)
        groups = defaultdict(list)
        for file in recognised:
            groups[edition_of(files.originals[file]), batch_of(file)].append(file)
        batches += [Batch(reader_index, paths) for paths in groups.values()]
        remaining = sorted(set(remaining) - set(recognised))
    return batches


def _workbook_or_file(path: Path) -> Path:
    return workbook_of(path) or path
