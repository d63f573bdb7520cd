"""From files, in any known format, to recordings."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

import pandas as pd

from glucast.errors import InputError, TooLittleDataError
from glucast.on_demand import Map, OnDemand
from glucast.read_options import ReadOptions
from glucast.readers.assembly.editions import edition_of
from glucast.readers.assembly.filing import StoredLog
from glucast.readers.assembly.grid import to_grid
from glucast.readers.assembly.people import advice_on, as_people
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
from glucast.readers.formats.nightscout.download import downloaded
from glucast.readers.formats.nightscout.site import DAY_S, Site, is_url
from glucast.readers.log import Log
from glucast.readers.parsing.containers import Unpacked, unpacked
from glucast.readers.parsing.delimited import count_lines
from glucast.readers.parsing.table import as_table
from glucast.readers.parsing.text import opening
from glucast.readers.parsing.workbooks import sheet_title, workbook_of
from glucast.recording import Recording

__all__ = ["ReadOptions", "read_recordings"]


class Reader(Protocol):
    """It reads a file, or a workbook's sheets, at a time.

    One that needs several files together has `batch_of(path)`, which is equal for all of them.
    """

    def recognises(self, path: Path, options: ReadOptions) -> bool: ...

    def read(self, paths: list[Path], options: ReadOptions) -> list[Log]: ...


OF_ARCHIVES: tuple[Reader, ...] = (glucose_ml, apple_health)
READERS: tuple[Reader, ...] = (
    *(*OF_ARCHIVES, nightscout, tidepool, ohio, carelink, dexcom, libre),
    *(uom, azt1d, hupa, simglucose, *DESCRIBED, *LOOKALIKES, plain),
)
FORMATS = (
    "Dexcom Clarity, LibreView, CareLink, Tandem, Glooko, Diasend, Nightscout, Tidepool, Apple "
    "Health, xDrip, Juggluco, Sibionics, simglucose, several public studies, and tables with a "
    "time and a glucose column. To name those columns, add --read time_column=NAME --read "
    "glucose_column=NAME"
)
MOST_NAMES = 8

Batch = tuple[int, list[Path]]
"""A reader's place in `READERS`, and its files."""


@dataclass(frozen=True)
class Source:
    """What a file or folder holds."""

    people: list[StoredLog]
    files: list[Path]
    passed_over: list[str]
    advice: Sequence[str] = ()

    @property
    def logs(self) -> Sequence[Log]:
        return OnDemand(StoredLog.log, self.people)

    @property
    def warnings(self) -> list[str]:
        names = self.passed_over
        more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
        listed = "".join(c if c.isprintable() else "?" for c in ", ".join(names[:MOST_NAMES]))
        passed_over = [f"passed over, as in no known format: {listed}{more}"] if names else []
        return [*passed_over, *self.advice]

    def recordings(self, warn: Callable[[str], None], briefly: bool = False) -> list[Recording]:
        """Everyone who can be put on a grid. `briefly` joins each person's warnings into one."""
        recordings = []
        for warning in self.warnings:
            warn(warning)
        for log in self.logs:
            try:
                recording, faults = to_grid(log)
                recordings.append(recording)
            except TooLittleDataError as reason:
                faults = [f"skipped: {reason}"]
            for fault in ["; ".join(faults)] if briefly and faults else faults:
                warn(f"{log.subject}: {fault}")
        return recordings


def read_recordings(path: str | Path, options: ReadOptions | None = None) -> list[Recording]:
    """Everyone in a file, folder or site, on their grids. Faults in the data become warnings."""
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
    """Given a folder as a log_folder, it keeps the logs there rather than in memory."""
    options = options or ReadOptions()
    if is_url(place):
        troubles: list[str] = []
        # A slow clock here, or a fast one on the phone, must not hide the newest readings.
        with downloaded(str(place), options.site_days, troubles.append, ahead_s=DAY_S) as folder:
            found = read_source(folder, options).logs
        unit = Site(str(place), patience_s=0).unit()
        troubled = (
            replace(log, unit=unit or log.unit, warnings=(*troubles, *log.warnings))
            for log in found
        )
        return Source([StoredLog.of(log, log_folder) for log in troubled], [], [])
    path = Path(place)
    with _sorted_out(path, options, log_folder) as (files, batches):
        logs = [
            log for own in parallel_map(partial(_read, options, log_folder), batches) for log in own
        ]
        read = {file for _, own in batches for file in own}
        if not logs:
            if path.is_file() and not opening(path).lstrip().startswith(("[", "{", "<")):
                count_lines(path)
            raise InputError(f"{path}: found no glucose data. The known formats are {FORMATS}")
    used = {files.outer[file] for file in read}
    rest = (
        Path(files.name(file)).name if files.outer[file] in used else files.outer[file].name
        for file in files.shown
        if file not in read
    )
    people = as_people(_as_the_user_knows(logs, files), path, options, log_folder)
    return Source(people, sorted(used), list(dict.fromkeys(rest)), advice_on(people, path, options))


def read_frame(frame: pd.DataFrame) -> list[Log]:
    """Rows of plain CSV that are in memory. They are checked and understood as a file's are."""
    name, options = Path("the input"), ReadOptions()
    cells = frame.astype(object).where(frame.notna(), "").astype(str).to_numpy().tolist()
    table = as_table(name, (1, list(map(str, frame))), list(enumerate(cells, start=2)))
    if not (logs := plain.logs_of([table], options)):
        raise InputError(f"{name}: has no rows")
    return [
        own.log() for own in as_people([StoredLog.of(log, None) for log in logs], name, options)
    ]


def known_files(path: Path, options: ReadOptions) -> list[Path]:
    """The files that `read_source` would read."""
    return sorted({file for batch in known_batches(path, options) for file in batch})


def known_batches(path: Path, options: ReadOptions) -> list[set[Path]]:
    """The same, in the sets that are read together, as a site's entries are with its profile."""
    with _sorted_out(path, options) as (files, batches):
        return [{files.outer[file] for file in batch} for _, batch in batches]


def _read(options: ReadOptions, log_folder: Path | None, batch: Batch) -> list[StoredLog]:
    number, paths = batch
    return [StoredLog.of(log, log_folder) for log in READERS[number].read(paths, options)]


def _as_the_user_knows(logs: list[StoredLog], files: Unpacked) -> list[StoredLog]:
    """Where the files inside a container give no name, or several give one, it helps out."""
    names, renamed = Counter((files.shown[log.file], log.subject) for log in logs), []
    for log in logs:
        shown, outer, subject = files.shown[log.file], files.outer[log.file], log.subject
        if names[shown, subject] > 1 and (title := sheet_title(log.file)):
            subject = f"{subject} {title}"
        if not subject and outer in shown.parents:
            subject = "/".join([outer.stem, *shown.parent.relative_to(outer).parts])
        renamed.append(replace(log, file=shown, subject=subject))
    return renamed


@contextmanager
def _sorted_out(
    path: Path, options: ReadOptions, within: Path | None = None
) -> Iterator[tuple[Unpacked, list[Batch]]]:
    """Each file goes to the first reader that recognises it."""

    def is_whole(archive: Path) -> bool:
        return any(reader.recognises(archive, options) for reader in OF_ARCHIVES)

    try:
        with unpacked(_candidates(path), is_whole, within) as files:
            batches, rest = defaultdict(list), list(files.shown)
            for number, reader in enumerate(READERS):
                own = [file for file in rest if reader.recognises(file, options)]
                for file in own:
                    batch = getattr(reader, "batch_of", _book_or_file)(file)
                    batches[number, edition_of(files.outer[file]), batch].append(file)
                rest = sorted(set(rest) - set(own))
            yield files, [(number, paths) for (number, *_), paths in batches.items()]
    except MemoryError:
        raise InputError(f"{path}: is too large for the memory. Export shorter periods") from None
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from error


def _book_or_file(path: Path) -> Path:
    return workbook_of(path) or path


def _candidates(path: Path) -> list[Path]:
    if not path.exists():
        # A mistyped URL may hold a token.
        raise InputError(f"{str(path).partition('?')[0]}: no such file or folder")
    return list(_files_in(path, set())) if path.is_dir() else [path]


def _files_in(folder: Path, above: set[Path]) -> Iterator[Path]:
    if folder.resolve() in above:  # A link back up.
        return
    # A workspace inside the source holds copies of the same people.
    is_workspace = (folder / "dvc.yaml").exists() and (folder / "data" / "raw").exists()
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith((".", "~$", "__MACOSX")) or (
            is_workspace and entry.name in ("data", "mlruns")
        ):
            continue
        if entry.is_dir():
            yield from _files_in(entry, above | {folder.resolve()})
        elif entry.is_file():
            yield entry
